"""Small blocks through time, and how their frames vary together."""

import numpy as np

from ..arrays import Array, Shape
from ..numerics.kernels import kernel, scratch
from ..numerics.lanes import complex_sum, load, prefetch, store, tile
from ..numerics.parallel import split
from .base import Operator

SIDE = 8
ROW = 2 * SIDE  # floats in a block's row
PATCH = SIDE * ROW
ROUNDING = 2e-7  # of a covariance's trace, in single precision


class Blocks(Operator):
    """[frame, y, x] -> [block, step, 8, 8]. `tracks` [block, step, (frame, y, x)] holds the corners of each block.

    A block of volumes lies in one slice, and its corners are (frame, z, y, x).
    The weights of `add_normal` are matrices over the steps, [block, step, step, (real, imaginary)].
    """

    def __init__(self, shape: Shape, tracks: Array) -> None:
        blocks, steps, _ = tracks.shape
        super().__init__([blocks, steps, SIDE, SIDE], shape)
        self.corners = np.ascontiguousarray(tracks @ np.cumprod([1, *shape[:0:-1]])[::-1])

    def forward(self, x: Array, out: Array) -> None:
        np.take(x, self._pixels(), out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        np.add.at(out.reshape(-1), self._pixels(), z)

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        assert target is None
        sums = np.zeros((len(x), ROW), np.float32)
        _add_normal(part.start, part.stop, _tall(x), self.corners, weights, _tall(out), sums)
        return sums[part].sum(axis=1)

    def precisions(self, x: Array, floor: float, gain: float) -> Array:
        """gain (covariance + floor)^-1 for each block."""
        blocks, steps = self.corners.shape
        inverses = np.empty((blocks, steps, steps, 2), np.float32)
        split(_precisions, blocks, _tall(x), self.corners, floor, gain, inverses)
        return inverses

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        _add_diagonal(part.start, part.stop, self.corners, weights, _tall(out.view(np.complex64)))

    def _pixels(self) -> Array:
        return self.corners[..., None, None] + np.arange(SIDE)[:, None] * self.ishape[-1] + np.arange(SIDE)


def _tall(series: Array) -> Array:
    """A view in which a volume's slices lie below each other."""
    return series.reshape(len(series), -1, series.shape[-1])


@kernel
def _gather(images: Array, corners: Array, patches: Array) -> None:
    for step in range(len(corners)):
        for y in range(SIDE):
            store(patches, step * PATCH + y * ROW, load(images, corners[step] + y * images.shape[2], ROW))


@kernel
def _prefetch_patch(images: Array, corner: int) -> None:
    """Its left end shares a cache line with the block before."""
    for y in range(SIDE):
        prefetch(images, corner + y * images.shape[2] + SIDE - 1)


@kernel
def _precisions(start: int, stop: int, images: Array, corners: Array, floor: float, gain: float, out: Array) -> None:
    steps = corners.shape[1]
    patches, covariance = scratch(steps * PATCH), np.empty((steps, steps, 2), np.float32)
    wide = (steps + 15) // 16 * 16
    matrix, pivots = scratch(2 * steps * wide).view(np.float64).reshape(steps, wide), scratch(2 * wide).view(np.float64)
    for block in range(start, stop):
        _gather(images, corners[block], patches)
        for i in range(steps):
            _prefetch_patch(images, corners[min(block + 1, stop - 1), i])
            for j in range(i + 1):
                row = load(patches, i * PATCH, ROW) * load(patches, j * PATCH, ROW)
                for at in range(ROW, PATCH, ROW):
                    row += load(patches, i * PATCH + at, ROW) * load(patches, j * PATCH + at, ROW)
                total = complex_sum(row)
                store(covariance, 2 * (i * steps + j), total)
                store(covariance, 2 * (j * steps + i), total)
        for part in range(2):
            trace = 0.0
            for i in range(steps):
                for j in range(steps):
                    matrix[i, j] = covariance[i, j, part] / SIDE**2
                trace += matrix[i, i]
            for i in range(steps):
                matrix[i, i] += floor + ROUNDING * trace
            for k in range(steps):  # Gauss-Jordan, in place; a positive definite matrix needs no pivoting
                inverse = 1 / matrix[k, k]
                matrix[k, k] = 1
                for j in range(len(pivots)):
                    pivots[j] = matrix[k, j] * inverse
                pivots[k] += 1  # clears the column without a store, which would stall the processor
                for i in range(steps):
                    factor = matrix[i, k]
                    for j in range(len(pivots)):
                        matrix[i, j] -= factor * pivots[j]
                pivots[k] = inverse
                for j in range(len(pivots)):
                    matrix[k, j] = pivots[j]
            for i in range(steps):
                for j in range(steps):
                    out[block, i, j, part] = gain * matrix[i, j]


@kernel
def _add_normal(start: int, stop: int, images: Array, corners: Array, weights: Array, out: Array, sums: Array) -> None:
    """Blocks overlap, so threads share out the frames."""
    blocks, steps = corners.shape
    _, ny, nx = out.shape
    patches, patch = scratch(steps * PATCH), scratch(PATCH)
    for block in range(blocks):
        _gather(images, corners[block], patches)
        for step in range(steps):
            following = corners[min(block + 1, blocks - 1), step]
            _prefetch_patch(images, following)
            if not start * ny * nx <= corners[block, step] < stop * ny * nx:
                continue
            _prefetch_patch(out, following)
            first = 2 * (block * steps + step) * steps
            total = load(patches, 0, PATCH) * tile(load(weights, first, 2), 64)
            for other in range(1, steps):
                total += load(patches, other * PATCH, PATCH) * tile(load(weights, first + 2 * other, 2), 64)
            store(patch, 0, total)
            corner = corners[block, step]
            frame = corners[block, 0] // (ny * nx) + step
            cost = load(sums, frame * ROW, ROW)
            for y in range(SIDE):
                row = load(patch, y * ROW, ROW)
                cost += row * load(patches, step * PATCH + y * ROW, ROW)
                store(out, corner + y * nx, load(out, corner + y * nx, ROW) + row)
            store(sums, frame * ROW, cost)


@kernel
def _add_diagonal(start: int, stop: int, corners: Array, weights: Array, out: Array) -> None:
    blocks, steps = corners.shape
    _, ny, nx = out.shape
    for block in range(blocks):
        for step in range(steps):
            if start * ny * nx <= corners[block, step] < stop * ny * nx:
                row = tile(load(weights, 2 * ((block * steps + step) * steps + step), 2), 8)
                for y in range(SIDE):
                    store(out, corners[block, step] + y * nx, load(out, corners[block, step] + y * nx, ROW) + row)
