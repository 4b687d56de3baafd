"""The smoothness of a field, and the Gauss-Newton step that weighs it against the images."""

from functools import lru_cache

import numpy as np
import scipy

from ..arrays import Array, Shape
from .splines import Splines

STIFFNESS = 4300.0  # against residuals in units of their own variance
YIELD = 0.0012  # the curvature, per pixel, beyond which its cost grows linearly: a heart wall bends sharply
TENSION = 0.1  # on the slopes, so that a field levels off where nothing is seen
DAMPING = 0.01  # keeps the step finite in an empty image


class Bending:
    """A quadratic bound on the cost of bending, which touches it at the knots' `values` [(dy, dx), row, column]."""

    def __init__(self, splines: Splines, values: Array) -> None:
        slopes, bends = _differences(splines.knots)
        area, columns = splines.spacing**2, splines.knots[1]
        curvature = np.linalg.norm(bends @ _by_knot(values), axis=1) / area
        weights = STIFFNESS / area / np.hypot(1, curvature / YIELD)
        self.matrix = bends.T @ scipy.sparse.diags(weights) @ bends + TENSION * slopes.T @ slopes
        # With dy and dx of a knot side by side, the system is banded.
        self._bands = np.zeros((4 * columns + 1, values.size), order="F")
        for offset in 0, 1, 2, columns - 1, columns, columns + 1, 2 * columns:
            self._bands[2 * offset, : values.size - 2 * offset] = np.repeat(self.matrix.diagonal(offset), 2)

    def step(self, values: Array, gradient: Array, hessian: Array) -> Array:
        """The change of `values`, given the images' gradient [(y, x), ...] and Hessian [(yy, xx, yx), ...]."""
        bands = self._bands.copy("F")
        # The extra thousandth outweighs rounding, which could make the Hessian of a straight edge indefinite.
        bands[0] += 1.001 * _by_knot(hessian[:2]).ravel() + DAMPING
        bands[1, ::2] += hessian[2].ravel()
        slope = _by_knot(gradient) + self.matrix @ _by_knot(values)
        change = scipy.linalg.solveh_banded(bands, -slope.ravel(), lower=True, overwrite_ab=True, check_finite=False)
        return change.reshape(-1, 2).T.reshape(values.shape).astype(np.float32)


def _by_knot(values: Array) -> Array:
    return values.reshape(2, -1).T


@lru_cache(maxsize=16)
def _differences(knots: Shape) -> "tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix]":
    """All first and all second differences between knots."""

    def along(*orders: int) -> scipy.sparse.csr_matrix:
        y, x = (
            scipy.sparse.csr_matrix(np.diff(np.eye(n), order, axis=0)) for n, order in zip(knots, orders, strict=True)
        )
        return scipy.sparse.kron(y, x, "csr")

    slopes, bends = [along(1, 0), along(0, 1)], [along(2, 0), 2**0.5 * along(1, 1), along(0, 2)]
    return scipy.sparse.vstack(slopes), scipy.sparse.vstack(bends)
