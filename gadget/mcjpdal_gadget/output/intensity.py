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
    peak = max(float(abs(frames.images).max()) for frames in series)
    noise = max(series[0].noise, 1e-6 * peak)
    if not series[0].noise_was_measured:  # estimates vary a little from slice to slice, so round them coarsely
        noise = WHITENED_NOISE * 4.0 ** round(math.log(noise / WHITENED_NOISE, 4))
    scale = (ceiling + 1) / BRIGHTEST_SNR / noise
    if scale * peak > ceiling:  # step down coarsely, and leave room for brighter slices
        scale /= 4 ** math.ceil(math.log(4 * scale * peak / ceiling, 4))
    return scale
