"""An orthonormal Daubechies-4 wavelet transform of each frame or slice, with periodic borders."""

import numpy as np
import pywt

from ..arrays import Array, Shape, floats, planes
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator

LEVELS = 3
FILTERS = np.array([pywt.Wavelet("db2").rec_lo, pywt.Wavelet("db2").rec_hi], np.float32)


class Wavelet(Operator):
    """[..., y, x] -> coefficients, coarsest first, of the planes zero-padded to a multiple of 8."""

    def __init__(self, shape: Shape) -> None:
        super().__init__([*shape[:-2], *(n + -n % 2**LEVELS for n in shape[-2:])], shape)

    def forward(self, x: Array, out: Array) -> None:
        x, out = planes(x), planes(out)

        def analyse(start: int, stop: int) -> None:
            for frame, coefficients in zip(x[start:stop], out[start:stop], strict=True):
                coefficients[...] = 0
                coefficients[: x.shape[1], : x.shape[2]] = frame
                for level in range(LEVELS):
                    _level(coefficients, level, inverse=False)

        split(analyse, len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        z, out = planes(z), planes(out)

        def synthesise(start: int, stop: int) -> None:
            for t in range(start, stop):
                frame = z[t].copy()
                for level in reversed(range(LEVELS)):
                    _level(frame, level, inverse=True)
                out[t] += frame[: out.shape[1], : out.shape[2]]

        split(synthesise, len(z))


def _level(plane: Array, level: int, inverse: bool) -> None:
    corner = part = plane[: len(plane) >> level, : plane.shape[1] >> level]
    for _ in "xy":
        part = _filter_rows(floats(np.ascontiguousarray(part.T)), FILTERS, inverse).view(np.complex64)
    corner[...] = part


@kernel
def _filter_rows(rows: Array, filters: Array, inverse: bool) -> Array:
    out, half = np.zeros_like(rows), len(rows) // 2
    for i, band, tap in np.ndindex(half, 2, 4):
        fine, coarse = (2 * i + tap - 1) % len(rows), band * half + i
        source, target = (rows[coarse], out[fine]) if inverse else (rows[fine], out[coarse])
        for x in range(len(target)):
            target[x] += filters[band, tap] * source[x]
    return out
