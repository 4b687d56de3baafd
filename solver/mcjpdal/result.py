"""What a reconstruction returns."""

import math
from dataclasses import dataclass

from .arrays import Array
from .problem import Stage


@dataclass(frozen=True)
class Result:
    images: Array  # complex64 [frame, y, x], in the units of the centred, orthonormal Fourier transform
    motion: Array  # float32 [frame, (dy, dx), y, x] in pixels: images[t](x) is about images[t - 1](x - motion[t](x))
    maps: Array  # complex64 [coil, y, x]
    history: list[Stage]
    noise: float  # the complex standard deviation of one sample, as measured or estimated
    cyclic: bool  # whether the last frame was taken to join the first
    misfit: float = math.nan  # the residual of the data over its noise: about 1 if the images explain the data
    warnings: tuple[str, ...] = ()  # what the operator should know
