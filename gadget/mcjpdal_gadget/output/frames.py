"""A reconstructed series, or the frames that one of its windows finishes."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array

from ..mrd.header import Space
from ..readouts.series import Key


@dataclass(frozen=True)
class Frames:
    key: Key
    images: Array  # complex [frame, y, x] on the recon matrix, in the data's units
    motion: Array | None  # [frame, (y, x), y, x]: mm moved since the frame before
    heads: Array  # [frame]: acquisition heads, with each frame's geometry and time
    space: Space
    noise: float  # complex standard deviation of the data
    noise_was_measured: bool
    notes: list[str]  # what the operator should know
    misfit: float  # the residual of the data over its noise
    beat_ms: float | None = None  # the mean heartbeat, if the scan shows it
    white: float = 0.0  # the top of the display window, for the whole series; 0 takes it from these images
    first: int = 0  # the place of these frames in the series
    is_last: bool = True
    expected: int = 0  # frames in the whole series; 0 if that is unknown
    proton_density: int = 0  # frames at the start of the series
    reference: int | None = None  # the frame that the images were warped to, in a motion-corrected series


def white_of(images: Array) -> float:
    return float(np.percentile(abs(images[:, ::2, ::2]), 99.8))
