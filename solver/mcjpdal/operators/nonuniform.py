"""Non-uniform encoding: coil maps, an FFT on a slightly larger grid, and interpolation to each frame's samples.

The interpolation kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..arrays import Array, centred
from ..numerics.kernels import kernel
from ..numerics.lanes import complex_sum, load, repeat, store, tile
from ..numerics.parallel import split
from .encoding import Encoding

WIDTH = 6  # grid points; with an oversampling of 1.25 the error is below 1e-3, a tenth of a very good scan's noise
MARGIN = 8  # the kernels work on rows of 8 taps, of which the last two are zero


class NonuniformEncoding(Encoding):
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
        shading = (
            np.cos(np.pi * WIDTH / m * np.outer(centred(n), z)) @ profile for m, n in zip(self.grid, shape, strict=True)
        )
        self.maps = np.ascontiguousarray(maps / (np.outer(*shading) * np.sqrt(np.prod(shape))), np.complex64)

    def _encoded(self, x: Array, part: slice) -> Array:
        padded, grid, (rows, columns) = *self._workspace(), self.inside
        samples = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        for t, frame in enumerate(samples, part.start):
            _place(x[t], self.maps, rows.start, columns.start, padded)
            _transform(fft.fft, grid[..., columns], 1)
            _transform(fft.fft, grid, 2)
            _interpolate(padded, self.corners[t], self.taps[t], frame)
        return samples

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        padded, grid, (rows, columns) = *self._workspace(), self.inside
        for t, frame in enumerate(samples, part.start):
            _spread(frame, self.corners[t], self.taps[t], padded)
            _transform(fft.ifft, grid, 2)
            _transform(fft.ifft, grid[..., columns], 1)
            _add_combined(padded, self.maps, rows.start, columns.start, out[t])

    def _workspace(self) -> tuple[Array, Array]:
        """The coils' grids, within a margin into which k-space wraps around."""
        padded = np.empty((len(self.maps), self.grid[0] + MARGIN, self.grid[1] + MARGIN), np.complex64)
        return padded, padded[:, :-MARGIN, :-MARGIN]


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
def _place(image: Array, maps: Array, top: int, left: int, padded: Array) -> None:
    padded[:] = 0
    for coil, y in np.ndindex(maps.shape[:2]):
        row = padded[coil, top + y, left:]
        for x in range(maps.shape[2]):
            row[x] = maps[coil, y, x] * image[y, x]


@kernel
def _add_combined(padded: Array, maps: Array, top: int, left: int, out: Array) -> None:
    for coil, y in np.ndindex(maps.shape[:2]):
        row = padded[coil, top + y, left:]
        for x in range(maps.shape[2]):
            out[y, x] += maps[coil, y, x].conjugate() * row[x]


@kernel
def _wrap(plane: Array, adjoint: bool) -> None:
    """Repeat the grid's first rows and columns in its margin."""
    height, width = len(plane) - MARGIN, plane.shape[1] - MARGIN
    for y in range(height + MARGIN):
        for x in range(width if y < height else 0, width + MARGIN):
            source = y if y < height else y - height, x if x < width else x - width
            if adjoint:
                plane[source] += plane[y, x]
            else:
                plane[y, x] = plane[source]


@kernel
def _interpolate(padded: Array, corners: Array, taps: Array, out: Array) -> None:
    width = padded.shape[2]
    for coil in range(len(padded)):
        plane, samples = padded[coil], out[coil]
        _wrap(plane, False)
        for i in range(len(samples)):
            at = corners[i, 0] * width + corners[i, 1]
            columns = load(plane, at, 16) * tile(load(taps, 16 * i, 1), 16)
            for j in range(1, WIDTH):
                columns += load(plane, at + j * width, 16) * tile(load(taps, 16 * i + j, 1), 16)
            store(samples, i, complex_sum(columns * repeat(load(taps, 16 * i + 8, 8), 2)))


@kernel
def _spread(z: Array, corners: Array, taps: Array, padded: Array) -> None:
    width = padded.shape[2]
    for coil in range(len(padded)):
        plane, samples = padded[coil], z[coil]
        plane[:] = 0
        for offset in range(16):  # neighbours' stores overlap, which would stall the processor
            for i in range(offset, len(samples), 16):
                row = tile(load(samples, i, 2), 8) * repeat(load(taps, 16 * i + 8, 8), 2)
                for j in range(WIDTH):
                    at = (corners[i, 0] + j) * width + corners[i, 1]
                    store(plane, at, load(plane, at, 16) + row * tile(load(taps, 16 * i + j, 1), 16))
        _wrap(plane, True)
