"""The encodings and the warp as sigpy Linops, for your own sigpy programs. They work in complex64, on the CPU.

Images are [frame, y, x], and the centre of an axis of length n is index n // 2, as in `reconstruct`.
"""

import numpy as np

from .arrays import Array, centred, fft, ifft
from .encoding import cartesian, nonuniform
from .operators.base import Operator
from .operators.blocks import SIDE
from .operators.warp import WarpedDifference
from .sampling.inputs import complex_array
from .settings import InputError

__all__ = ["CartesianEncoding", "NonuniformEncoding", "Warp"]


class CartesianEncoding(Operator):
    """[frame, y, x] -> [frame, coil, y, x]: `maps` [coil, y, x], the orthonormal Fourier transform, and `mask`.

    `mask` is [frame, y, x], or [frame, y, 1] for whole lines. Only its lines are transformed.
    """

    def __init__(self, maps: Array, mask: Array) -> None:
        maps = _maps(maps)
        coils, ny, nx = maps.shape
        if np.ndim(mask) != 3 or np.shape(mask)[1:] not in ((ny, nx), (ny, 1)) or not np.any(mask):
            raise InputError(f"mask has shape {np.shape(mask)} or is empty. Give it as [frame, {ny}, {nx} or 1].")
        super().__init__([len(mask), coils, ny, nx], [len(mask), ny, nx])
        measured = np.any(mask, axis=-1)
        rows = np.argsort(~measured, axis=1, kind="stable")[:, : measured.sum(axis=1).max()]
        self._lines = cartesian.CartesianEncoding(maps, centred(ny)[rows])
        self._rows = rows[:, None, :, None]
        self._mask = np.take_along_axis(np.asarray(mask, np.float32)[:, None], self._rows, 2)

    def forward(self, x: Array, out: Array) -> None:
        out[...] = 0
        np.put_along_axis(out, self._rows, fft(self._lines(x), (-1,)) * self._mask, 2)

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += self._lines.H(ifft(np.take_along_axis(z, self._rows, 2) * self._mask, (-1,)))


class NonuniformEncoding(Operator):
    """[frame, y, x] -> [frame, coil, spoke, sample]: `maps` [coil, y, x], then the Fourier transform off the grid.

    `trajectory` is [frame, spoke, sample, (ky, kx)], in cycles per pixel. The error is below 1e-3.
    """

    def __init__(self, maps: Array, trajectory: Array) -> None:
        maps, points = _maps(maps), complex_array("trajectory", trajectory, "frame", "spoke", "sample", 2).real
        if abs(points).max() > 0.55:
            raise InputError(f"trajectory reaches {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
        super().__init__([len(points), len(maps), *points.shape[1:3]], [len(points), *maps.shape[1:]])
        self._samples = nonuniform.NonuniformEncoding(maps, points.reshape(len(points), -1, 2))

    def forward(self, x: Array, out: Array) -> None:
        self._samples.forward(x, out.reshape(self._samples.oshape))

    def add_adjoint(self, z: Array, out: Array) -> None:
        self._samples.add_adjoint(z.reshape(self._samples.oshape), out)


class Warp(Operator):
    """[frame, y, x] -> f_t(x - motion_t(x)), by cubic interpolation. Beyond its edges an image repeats them.

    `motion` is [frame, (dy, dx), y, x] in pixels. `Result.motion[t]` warps frame t - 1 onto frame t.
    """

    def __init__(self, motion: Array) -> None:
        self._change = WarpedDifference(complex_array("motion", motion, "frame", 2, "y", "x").real, cyclic=True, lag=0)
        super().__init__(self._change.oshape, self._change.ishape)

    def forward(self, x: Array, out: Array) -> None:
        np.subtract(x, self._change(x), out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += z - self._change.H(z)


def _maps(maps: Array) -> Array:
    maps = complex_array("maps", maps, "coil", "y", "x")
    if min(maps.shape[1:]) < SIDE:
        raise InputError(f"maps has shape {maps.shape}, which is too small. Give at least {SIDE} pixels each way.")
    return maps
