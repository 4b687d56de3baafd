"""Cubic B-splines over an image. They carry a field, and are the windows in which brightness is compared."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array, Shape

LEAST_SPACING = 3.0  # pixels
MOST_INTERVALS = 64  # along an axis: a finer matrix shows the same organs, and a step costs this to the fourth power


class Splines:
    """Between pixels [..., y, x] and values at the knots [..., row, column]."""

    def __init__(self, shape: Shape) -> None:
        self.spacing = max(LEAST_SPACING, max(shape) / MOST_INTERVALS)
        self._y, self._x = (_basis(length, self.spacing) for length in shape)
        self._fit_y, self._fit_x = _inverse(self._y), _inverse(self._x)
        self._areas = self.pool(np.ones(shape, np.float32))
        self.knots: Shape = self._areas.shape

    def expand(self, values: Array) -> Array:
        return self._y @ values @ self._x.T

    def pool(self, pixels: Array) -> Array:
        """The adjoint of `expand`: the sum under each window."""
        return self._y.T @ pixels @ self._x

    def mean(self, pixels: Array) -> Array:
        return self.pool(pixels) / self._areas

    def fit(self, pixels: Array) -> Array:
        """The values that `expand` most nearly to `pixels`."""
        return self._fit_y @ pixels @ self._fit_x.T


splines_over = lru_cache(maxsize=16)(Splines)


def _basis(length: int, spacing: float) -> Array:
    intervals = math.ceil((length - 1) / spacing)
    distance = abs(np.linspace(0, intervals, length)[:, None] - np.arange(-1, intervals + 2))
    return ((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6).astype(np.float32)


def _inverse(basis: Array) -> Array:
    # The outermost knots lie beyond the image. A little stiffness holds them.
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    return np.linalg.solve(basis.T @ basis + 1e-3 * bends.T @ bends, basis.T).astype(np.float32)
