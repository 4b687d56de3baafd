"""Cubic B-splines over an image or a volume. They carry a field, and are the windows that compare brightness."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Array, Shape

LEAST_INTERVAL = 3.5  # between knots, in pixels of the finest axis
MOST_INTERVALS = 64  # along an axis: a finer matrix shows the same organs

Spacing = tuple[float, ...]  # the size of a pixel along each axis, in any unit


class Splines:
    """Between pixels [..., *shape] and values at the knots [..., *knots], which lie equally far apart in all axes."""

    def __init__(self, shape: Shape, spacing: Spacing) -> None:
        self.aspect = np.array(spacing) / min(spacing)
        interval = max(LEAST_INTERVAL, max(shape * self.aspect) / MOST_INTERVALS)
        counts = [math.ceil((n - 1) / max(interval / size, 1)) for n, size in zip(shape, self.aspect, strict=True)]
        self.intervals = (np.array(shape) - 1) / counts  # in each axis's own pixels
        self._bases = list(map(_basis, shape, counts))
        self._inverses = list(map(_inverse, self._bases))
        self._areas = self.pool(np.ones(shape, np.float32))
        self.knots: Shape = self._areas.shape

    def expand(self, values: Array) -> Array:
        return _along_axes(self._bases, values)

    def pool(self, pixels: Array) -> Array:
        """The adjoint of `expand`: the sum under each window."""
        return _along_axes([basis.T for basis in self._bases], pixels)

    def mean(self, pixels: Array) -> Array:
        return self.pool(pixels) / self._areas

    def fit(self, pixels: Array) -> Array:
        """The values that `expand` most nearly to `pixels`."""
        return _along_axes(self._inverses, pixels)


splines_over = lru_cache(maxsize=16)(Splines)


def _along_axes(matrices: Sequence[Array], array: Array) -> Array:
    """Apply one matrix along each of the last axes."""
    array = array @ matrices[-1].T
    for axis, matrix in enumerate(matrices[:-1], -len(matrices)):
        array = (matrix @ array.swapaxes(axis, -2)).swapaxes(axis, -2)
    return array


def _basis(length: int, intervals: int) -> Array:
    distance = abs(np.linspace(0, intervals, length)[:, None] - np.arange(-1, intervals + 2))
    return ((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6).astype(np.float32)


def _inverse(basis: Array) -> Array:
    # The outermost knots lie beyond the image. A little stiffness holds them.
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    return np.linalg.solve(basis.T @ basis + 1e-3 * bends.T @ bends, basis.T).astype(np.float32)
