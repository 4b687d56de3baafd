"""Small blocks that follow the motion, each in the temporal basis that makes it sparsest."""

import numpy as np

from ..arrays import Array, Shape
from ..numerics.kernels import kernel
from ..numerics.lanes import complex_sum, load, store, tile
from ..numerics.parallel import split
from .base import Operator

SIDE = 8
ROW = 2 * SIDE  # floats in a block's row
PATCH = SIDE * ROW


class BlockComponents(Operator):
    """[frame, y, x] -> [block, component, 8, 8].

    `tracks` [block, step, (frame, y, x)] holds the corners that each block visits. Real and imaginary parts
    have their own orthonormal `bases` [block, component, step, 2], so this is linear over the reals only.
    """

    def __init__(self, shape: Shape, tracks: Array) -> None:
        blocks, steps, _ = tracks.shape
        super().__init__([blocks, steps, SIDE, SIDE], shape)
        self.corners = np.ascontiguousarray(np.ravel_multi_index(tuple(np.moveaxis(tracks, -1, 0)), shape))
        self.bases: Array = np.zeros((blocks, steps, steps, 2), np.float32)

    def learn(self, images: Array) -> Array:
        """Take the principal components of `images` as bases. Returns their variances [block, component, 2]."""
        variances = np.empty((*self.corners.shape, 2), np.float32)
        split(_learn, len(variances), images, self.corners, self.bases, variances)
        return variances

    def forward(self, x: Array, out: Array) -> None:
        split(_analyse, len(out), x, self.corners, self.bases, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(_add_synthesis, len(out), z, self.corners, self.bases, out)


@kernel
def _gather(images: Array, corners: Array, patches: Array) -> None:
    for step in range(len(corners)):
        for y in range(SIDE):
            store(patches, step * PATCH + y * ROW, load(images, corners[step] + y * images.shape[2], ROW))


@kernel
def _learn(start: int, stop: int, images: Array, corners: Array, bases: Array, variances: Array) -> None:
    steps = corners.shape[1]
    patches, covariance = np.empty(steps * PATCH, np.float32), np.zeros((steps, steps, 2), np.float32)
    for block in range(start, stop):
        _gather(images, corners[block], patches)
        for i in range(steps):
            for j in range(i + 1):
                row = load(patches, i * PATCH, ROW) * load(patches, j * PATCH, ROW)
                for at in range(ROW, PATCH, ROW):
                    row += load(patches, i * PATCH + at, ROW) * load(patches, j * PATCH + at, ROW)
                store(covariance, 2 * (i * steps + j), complex_sum(row))
        for part in range(2):
            values, vectors = np.linalg.eigh(covariance[:, :, part])
            for k in range(steps):
                variances[block, k, part] = max(values[k], 0) / SIDE**2
                for step in range(steps):
                    bases[block, k, step, part] = vectors[step, k]


@kernel
def _analyse(start: int, stop: int, images: Array, corners: Array, bases: Array, out: Array) -> None:
    steps = corners.shape[1]
    patches = np.empty(steps * PATCH, np.float32)
    for block in range(start, stop):
        _gather(images, corners[block], patches)
        for k in range(block * steps, (block + 1) * steps):
            total = load(patches, 0, PATCH) * tile(load(bases, 2 * k * steps, 2), 64)
            for step in range(1, steps):
                total += load(patches, step * PATCH, PATCH) * tile(load(bases, 2 * (k * steps + step), 2), 64)
            store(out, k * SIDE**2, total)


@kernel
def _add_synthesis(start: int, stop: int, z: Array, corners: Array, bases: Array, out: Array) -> None:
    """Blocks overlap, so threads share out the frames."""
    blocks, steps = corners.shape
    _, ny, nx = out.shape
    patch = np.empty(PATCH, np.float32)
    for block in range(blocks):
        first = block * steps
        for step in range(steps):
            if not start * ny * nx <= corners[block, step] < stop * ny * nx:
                continue
            total = load(z, first * SIDE**2, PATCH) * tile(load(bases, 2 * (first * steps + step), 2), 64)
            for k in range(first + 1, first + steps):
                total += load(z, k * SIDE**2, PATCH) * tile(load(bases, 2 * (k * steps + step), 2), 64)
            store(patch, 0, total)
            for y in range(SIDE):
                at = corners[block, step] + y * nx
                store(out, at, load(out, at, ROW) + load(patch, y * ROW, ROW))
