"""The texture of the time average: the cosine transform of each 3 x 3 patch, without its mean."""

import numpy as np

from ..arrays import Array, Shape, floats
from ..numerics.kernels import kernel
from .base import Operator

_COSINES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
FILTERS = np.kron(_COSINES, _COSINES)[1:].astype(np.float32)
REACH = 4  # floats from a patch's first column to its last


class StillTexture(Operator):
    """[frame, y, x] -> [filter, y - 2, x - 2], of the frames' sum over the square root of their number."""

    def __init__(self, shape: Shape) -> None:
        super().__init__([len(FILTERS), shape[1] - 2, shape[2] - 2], shape)
        self.filters = FILTERS / np.float32(np.sqrt(shape[0]))

    def forward(self, x: Array, out: Array) -> None:
        _analyse(_sum(floats(x)), self.filters, floats(out))

    def add_adjoint(self, z: Array, out: Array) -> None:
        _add_synthesis(np.pad(floats(z), [(0, 0), (0, 0), (REACH, REACH)]), self.filters, floats(out))

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        assert target is None
        cost = _add_normal(_sum(floats(x)), self.filters, weights, floats(out[part]))
        return np.full(len(out[part]), cost / len(x))

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """As if for one frame, since all move together."""
        out[part] += np.pad(np.float32(0.5) * weights.sum(axis=0), [(1, 1), (2, 2)], "edge")


@kernel
def _sum(frames: Array) -> Array:
    total = np.zeros_like(frames[0])
    for t in range(len(frames)):
        for y in range(len(total)):
            for x in range(total.shape[1]):
                total[y, x] += frames[t, y, x]
    return total


@kernel
def _add_to_all(image: Array, frames: Array) -> None:
    for t in range(len(frames)):
        for y in range(len(image)):
            for x in range(image.shape[1]):
                frames[t, y, x] += image[y, x]


@kernel
def _filter(image: Array, y: int, taps: Array, row: Array) -> None:
    row[:] = 0
    for i in range(3):
        a, b, c = taps[3 * i], taps[3 * i + 1], taps[3 * i + 2]
        for x in range(len(row)):
            row[x] += a * image[y + i, x] + b * image[y + i, x + 2] + c * image[y + i, x + 4]


@kernel
def _spread(padded: Array, taps: Array, y: int, image: Array) -> None:
    """The adjoint of `_filter`, for a row with `REACH` zeros at each end."""
    for i in range(3):
        a, b, c = taps[3 * i], taps[3 * i + 1], taps[3 * i + 2]
        for x in range(image.shape[1]):
            image[y + i, x] += a * padded[x + 4] + b * padded[x + 2] + c * padded[x]


@kernel
def _analyse(image: Array, filters: Array, out: Array) -> None:
    for k, y in np.ndindex(out.shape[:2]):
        _filter(image, y, filters[k], out[k, y])


@kernel
def _add_synthesis(padded: Array, filters: Array, out: Array) -> None:
    total = np.zeros(out.shape[1:], np.float32)
    for k, y in np.ndindex(padded.shape[:2]):
        _spread(padded[k, y], filters[k], y, total)
    _add_to_all(total, out)


@kernel
def _add_normal(image: Array, filters: Array, weights: Array, out: Array) -> float:
    total, padded, cost = np.zeros_like(image), np.zeros(image.shape[1] + REACH, np.float32), np.float32(0)
    row = padded[REACH:-REACH]
    for y in range(weights.shape[1]):
        for k in range(len(filters)):
            _filter(image, y, filters[k], row)
            for x in range(len(row)):
                cost += weights[k, y, x] * row[x] * row[x]
                row[x] *= weights[k, y, x]
            _spread(padded, filters[k], y, total)
    _add_to_all(total, out)
    return float(cost)
