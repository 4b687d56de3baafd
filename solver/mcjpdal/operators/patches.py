"""The texture of the time average: the cosine transform of each 3 x 3 patch, without its mean."""

import numpy as np
from scipy.fft import dct

from ..arrays import Array, Shape, floats
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator

_COSINES = dct(np.eye(3), norm="ortho", axis=0)
FILTERS = np.kron(_COSINES, _COSINES)[1:].astype(np.float32)


class StillTexture(Operator):
    """[frame, y, x] -> [filter, y - 2, x - 2], of the frames' sum over the square root of their number."""

    def __init__(self, shape: Shape) -> None:
        super().__init__([len(FILTERS), shape[1] - 2, shape[2] - 2], shape)
        self.filters = FILTERS / np.float32(np.sqrt(shape[0]))

    def forward(self, x: Array, out: Array) -> None:
        total = np.empty(floats(x).shape[1:], np.float32)
        split(_sum, len(total), floats(x), total)
        split(_analyse, out.shape[1], total, self.filters, floats(out))

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(_add_synthesis, out.shape[1], floats(z), self.filters, floats(out))

    def add_diagonal(self, weights: Array, out: Array) -> None:
        """As if for one frame, since all move together."""
        out += np.pad(np.float32(0.5) * weights.sum(axis=0), [(1, 1), (2, 2)], "edge")


@kernel
def _sum(start: int, stop: int, frames: Array, total: Array) -> None:
    total[start:stop] = 0
    for t in range(len(frames)):
        for y in range(start, stop):
            for x in range(total.shape[1]):
                total[y, x] += frames[t, y, x]


@kernel
def _analyse(start: int, stop: int, image: Array, filters: Array, out: Array) -> None:
    for y in range(start, stop):
        for k in range(len(filters)):
            row = out[k, y]
            row[:] = 0
            for tap in range(9):
                source, factor = image[y + tap // 3, 2 * (tap % 3) :], filters[k, tap]
                for x in range(len(row)):
                    row[x] += factor * source[x]


@kernel
def _add_synthesis(start: int, stop: int, z: Array, filters: Array, out: Array) -> None:
    total = np.empty(out.shape[2], np.float32)
    for y in range(start, stop):
        total[:] = 0
        for k in range(len(filters)):
            for tap in range(9):
                if 0 <= y - tap // 3 < z.shape[1]:
                    source, row, factor = z[k, y - tap // 3], total[2 * (tap % 3) :], filters[k, tap]
                    for x in range(len(source)):
                        row[x] += factor * source[x]
        for t in range(len(out)):
            for x in range(len(total)):
                out[t, y, x] += total[x]
