"""How far the angle of spokes without a stored trajectory has turned."""

import numpy as np

from mcjpdal.arrays import Array

from ..settings import ScanSettings
from .timing import Timing

COUNTER_RANGE = 1 << 16  # a spoke counter that runs on overflows within minutes


def spoke_numbers(heads: Array, timing: Timing, settings: ScanSettings) -> Array:
    """[line]: how often the angle has stepped on."""
    start, shift = (timing.part.start, timing.part.spoke_shift) if timing.part else (0, 0)
    steps = heads["idx"]["kspace_encode_step_1"].astype(int)
    if not steps.any():  # an unused counter
        steps = np.arange(len(steps))
    steps = steps + COUNTER_RANGE * np.append(0, np.cumsum(np.diff(steps) == 1 - COUNTER_RANGE))
    if settings.spoke_order == "restart":
        first = np.full(timing.count + 1, steps.max())  # the last is for rejected lines
        np.minimum.at(first, timing.frames, steps)
        return steps - first[timing.frames]
    if settings.spokes_per_frame:
        return shift + steps + (steps.max() + 1) * np.append(0, np.cumsum(np.diff(steps) < 0))
    restarts = len(np.unique(steps)) < len(np.unique(timing.frames * (steps.max() + 1) + steps))
    return shift + steps + restarts * (start + timing.frames.clip(0)) * (steps.max() + 1)
