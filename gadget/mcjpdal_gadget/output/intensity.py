"""One factor from the data's units to pixel values, for all frames and slices of a scan.

It follows from the noise, not from the anatomy, so slices agree even when different machines make them.
"""

import math
from collections.abc import Sequence

from .frames import Frames

WHITENED_NOISE = math.sqrt(2)  # what Gadgetron's NoiseAdjustGadget leaves
BRIGHTEST_SNR = 512


def looks_whitened(frames: Frames) -> bool:
    """Raw data is mostly off by orders of magnitude. Strong signal inflates the estimate, which the misfit shows."""
    level = frames.noise / WHITENED_NOISE
    return level > 1 / 3 and level * min(frames.misfit, 1) < 8


def intensity_scale(series: Sequence[Frames], ceiling: int, setting: float) -> float:
    if setting:
        return setting
    # A further series must not change the others.
    series = [frames for frames in series if frames.reference is None and not frames.is_beside]
    peaks = [float(abs(frames.images).max()) for frames in series]
    noise = max(series[0].noise, 1e-6 * max(peaks))
    if not series[0].noise_was_measured:  # estimates vary a little from slice to slice, so round them coarsely
        noise = WHITENED_NOISE * 4.0 ** round(math.log(noise / WHITENED_NOISE, 4))
    scale = (ceiling + 1) / BRIGHTEST_SNR / noise
    return scale / 4 ** max(_steps(scale * peak / ceiling, frames) for peak, frames in zip(peaks, series, strict=True))


def _steps(share: float, frames: Frames) -> int:
    """Down by 4 each, leaving room for brighter slices. The first window of several needs it for a bolus, too."""
    room = 4 if not frames.first and not frames.is_last else 1
    return math.ceil(math.log(4 * share, 4)) if share * room > 1 else 0
