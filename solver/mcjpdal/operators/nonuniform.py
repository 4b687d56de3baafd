"""Non-uniform encoding: coil maps, an FFT on a slightly larger grid, and interpolation to each frame's samples.

The interpolation kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..arrays import Array, centred
from ..kernels import kernel
from ..lanes import half, load, repeat, store, tile
from ..parallel import split
from .base import Operator

WIDTH = 6  # grid points; with an oversampling of 1.25 the error is below 1e-3, a tenth of a very good scan's noise


class NonuniformEncoding(Operator):
    """[frame, y, x] -> [frame, coil, sample], at `trajectory` [frame, sample, (ky, kx)] in cycles per pixel."""

    def __init__(self, maps: Array, trajectory: Array, oversampling: float = 1.25) -> None:
        coils, *shape = maps.shape
        frames, samples, _ = trajectory.shape
        super().__init__([frames, coils, samples], [frames, *shape])
        self.grid = [2 * fft.next_fast_len(int(np.ceil(n * oversampling / 2)), real=True) for n in shape]
        self.inside = [slice(m // 2 - n // 2, m // 2 - n // 2 + n) for m, n in zip(self.grid, shape, strict=True)]
        sharpness = 0.97 * np.pi * WIDTH * (1 - 0.5 / oversampling)

        self.corners, self.taps = np.empty((frames, samples, 2), np.int32), np.empty((frames, samples, 2, 8), "f")
        positions = np.ascontiguousarray(trajectory * self.grid)
        split(_taps, frames, positions, np.array(self.grid), np.float32(sharpness), self.corners, self.taps)
        z = np.linspace(-1, 1, 201)
        profile = np.exp(sharpness * (np.sqrt(1 - z**2) - 1)) * WIDTH / 200
        shading = (np.cos(np.pi * WIDTH / m * np.outer(centred(n), z)) @ profile for m, n in zip(self.grid, shape, strict=True))
        self.maps = np.ascontiguousarray(maps / (np.outer(*shading) * np.sqrt(np.prod(shape))), np.complex64)

    def forward(self, x: Array, out: Array) -> None:
        split(self._forward, len(x), x, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(self._add_adjoint, len(z), z, out)

    def _forward(self, start: int, stop: int, x: Array, out: Array) -> None:
        padded, grid, (rows, columns) = *self._workspace(), self.inside
        for t in range(start, stop):
            for coil, sensitivity in enumerate(self.maps):
                padded.view(np.uint8).fill(0)
                np.multiply(sensitivity, x[t], out=grid[rows, columns])
                _transform(fft.fft, grid[:, columns], 0)
                _transform(fft.fft, grid, 1)
                _interpolate(padded, self.corners[t], self.taps[t], out[t, coil])

    def _add_adjoint(self, start: int, stop: int, z: Array, out: Array) -> None:
        padded, grid, (rows, columns) = *self._workspace(), self.inside
        for t in range(start, stop):
            for coil, sensitivity in enumerate(self.maps):
                _spread(z[t, coil], self.corners[t], self.taps[t], padded)
                _transform(fft.ifft, grid, 1)
                _transform(fft.ifft, grid[:, columns], 0)
                _add_product(sensitivity, padded, rows.start, columns.start, out[t])

    def _workspace(self) -> tuple[Array, Array]:
        """The grid, within a margin into which k-space wraps around."""
        padded = np.empty((self.grid[0] + 8, self.grid[1] + 8), np.complex64)
        return padded, padded[:-8, :-8]


def _transform(function: Callable[..., Array], array: Array, axis: int) -> None:
    """In place, and without normalisation."""
    result = function(array, axis=axis, norm="backward" if function is fft.fft else "forward", overwrite_x=True)
    if not np.may_share_memory(result, array):
        array[...] = result


@kernel
def _taps(start: int, stop: int, positions: Array, grid: Array, sharpness: float, corners: Array, taps: Array) -> None:
    for t in range(start, stop):
        for i, axis in np.ndindex(positions.shape[1:]):
            first = int(np.ceil(positions[t, i, axis] - WIDTH / 2))
            corners[t, i, axis], taps[t, i, axis] = first % grid[axis], 0
            for j in range(WIDTH):
                z = np.float32((first + j - positions[t, i, axis]) / (WIDTH / 2))
                weight = np.exp(sharpness * (np.sqrt(max(np.float32(1) - z * z, np.float32(0))) - np.float32(1)))
                taps[t, i, axis, j] = -weight if (first + j) % 2 else weight  # the image lies in mid-grid


@kernel
def _interpolate(padded: Array, corners: Array, taps: Array, out: Array) -> None:
    height, width = padded.shape
    for y in range(height):
        for x in range(width - 8 if y < height - 8 else 0, width):
            padded[y, x] = padded[y % (height - 8), x if x < width - 8 else x - width + 8]
    for i in range(len(out)):
        at = corners[i, 0] * width + corners[i, 1]
        columns = load(padded, at, 16) * tile(load(taps, 16 * i, 1), 16)
        for j in range(1, WIDTH):
            columns += load(padded, at + j * width, 16) * tile(load(taps, 16 * i + j, 1), 16)
        eight = columns * repeat(load(taps, 16 * i + 8, 8), 2)
        four = half(eight, 0) + half(eight, 1)
        two = half(four, 0) + half(four, 1)
        store(out, i, half(two, 0) + half(two, 1))


@kernel
def _spread(samples: Array, corners: Array, taps: Array, padded: Array) -> None:
    height, width = padded.shape
    padded[:] = 0
    for offset in range(16):  # neighbours' stores overlap, which would stall the processor
        for i in range(offset, len(samples), 16):
            row = tile(load(samples, i, 2), 8) * repeat(load(taps, 16 * i + 8, 8), 2)
            for j in range(WIDTH):
                at = (corners[i, 0] + j) * width + corners[i, 1]
                store(padded, at, load(padded, at, 16) + row * tile(load(taps, 16 * i + j, 1), 16))
    for y in range(height):
        for x in range(width - 8 if y < height - 8 else 0, width):
            padded[y % (height - 8), x if x < width - 8 else x - width + 8] += padded[y, x]


@kernel
def _add_product(sensitivity: Array, padded: Array, top: int, left: int, out: Array) -> None:
    for y in range(len(out)):
        row = padded[top + y, left:]
        for x in range(out.shape[1]):
            out[y, x] += sensitivity[y, x].conjugate() * row[x]
