"""What a field's change from one frame to the next costs, and the Gauss-Newton step that weighs it against the images.

Only the change pays. If the whole field did, a contraction would cost more the further it went, and fall short.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from ..arrays import Array
from ..numerics._sigpy import ConjugateGradient
from .splines import Splines

Matrix = Any  # one of scipy's sparse matrices


@dataclass(frozen=True)
class Penalty:
    stiffness: float  # against residuals in units of their own variance
    limit: float  # beyond this, the cost grows only linearly
    forgets: bool = False  # whether the whole field pays where the contrast has changed


BENDING = Penalty(stiffness=3000, limit=0.0003, forgets=True)  # a heart wall bends sharply
CURL = Penalty(stiffness=100, limit=0.015)  # an edge does not show whether tissue slides along it; a breath does shear
TENSION = Penalty(stiffness=0.1, limit=np.inf)  # on the slopes, so that a field levels off where nothing is seen
CAUTION = 2.0  # the further stiffness where the contrast is changing: a bolus seems to move the edges that it reaches
DAMPING = 0.01  # keeps the step finite in an empty image
ITERATIONS = 50  # of conjugate gradients


class Smoothness:
    """The penalties on the knots' values [axis, *knots], about those of the `previous` frame.

    Where the contrast has `changed` [*knots], a bolus may have bent the previous field, so its bends are not kept.
    The field is stiffer there, and more so where the contrast is still `changing`.
    """

    def __init__(self, splines: Splines, previous: Array, changed: Array, changing: Array) -> None:
        self.rows = rows = _rows(splines)
        forgotten, uptake = (
            rows.forgetting @ np.broadcast_to(one, previous.shape).ravel() for one in (changed, changing)
        )
        self.stiffness = rows.stiffness * (1 + forgotten) * (1 + CAUTION * uptake)
        self.expected = (1 - forgotten) * (rows.derivatives @ previous.ravel())

    def step(self, values: Array, gradient: Array, hessian: Array) -> Array:
        """The change of `values`, given the images' gradient [axis, *knots] and Hessian [axis, axis, *knots]."""
        rows, axes = self.rows, len(values)
        excess = rows.derivatives @ values.ravel() - self.expected
        weights = self.stiffness / np.hypot(1, excess / rows.limit)  # a quadratic bound that touches the cost here
        blocks = hessian.reshape(axes, axes, -1)
        own = np.einsum("iik->ik", blocks).ravel()
        # The extra thousandth outweighs rounding, which could make the Hessian of a straight edge indefinite.
        damping = DAMPING + 0.001 * own
        diagonal = own + damping + rows.squares @ weights

        def curvature(change: Array) -> Array:
            of_images = (blocks * change.reshape(axes, -1)).sum(axis=1).ravel()
            return of_images + damping * change + rows.adjoint @ (weights * (rows.derivatives @ change))

        slope = gradient.ravel() + rows.adjoint @ (weights * excess)
        solver = ConjugateGradient(curvature, -slope, np.zeros_like(slope), lambda left: left / diagonal, ITERATIONS)
        while not solver.done():
            solver.update()
        return solver.x.reshape(values.shape)


class _Rows:
    """All derivatives that are penalised as one matrix, with the constants of each row."""

    def __init__(self, splines: Splines) -> None:
        matrices = _derivatives(splines)

        def by_row(name: str) -> Array:
            values = np.array([getattr(penalty, name) for penalty in matrices], np.float32)
            return np.repeat(values, [matrix.shape[0] for matrix in matrices.values()])

        self.derivatives = scipy.sparse.vstack(list(matrices.values()), "csr", np.float32)
        self.adjoint = self.derivatives.T.tocsr()
        self.squares = self.adjoint.power(2)
        self.stiffness, self.limit = by_row("stiffness") * float(splines.intervals.prod()), by_row("limit")
        reach = abs(self.derivatives)
        self.forgetting = scipy.sparse.diags(by_row("forgets") / (reach @ np.ones(reach.shape[1], np.float32))) @ reach


_rows = lru_cache(maxsize=8)(_Rows)


def _derivatives(splines: Splines) -> dict[Penalty, Matrix]:
    """Lengths are in pixels of the finest axis."""
    sparse, axes, sizes = scipy.sparse, range(len(splines.knots)), splines.aspect
    unit, distances = np.eye(len(axes), dtype=int), splines.intervals * sizes

    def derivative(orders: Array, between: Array | int = 0) -> Matrix:
        """Of one component. Along the axes of `between`, it is taken half way between knots."""
        factors = []
        for n, distance, order, halfway in np.broadcast(splines.knots, distances, orders, between):
            factor = abs(np.diff(np.eye(n), axis=0)) / 2 if halfway else np.diff(np.eye(n), order, axis=0)
            factors.append(sparse.csr_matrix(factor / distance**order))
        return reduce(lambda left, right: sparse.kron(left, right, "csr"), factors)

    def of_each(derivatives: list[Matrix]) -> Matrix:
        return sparse.kron(sparse.diags(sizes), sparse.vstack(derivatives), "csr")

    def shear(component: int, axis: int) -> Matrix:
        return sparse.kron(sizes * unit[[component]], derivative(unit[axis], between=unit[component]), "csr")

    pairs = list(combinations(axes, 2))
    mixed = [2**0.5 * derivative(unit[i] + unit[j]) for i, j in pairs]
    return {
        BENDING: of_each([derivative(2 * unit[i]) for i in axes] + mixed),
        CURL: sparse.vstack([shear(i, j) - shear(j, i) for i, j in pairs]),
        TENSION: of_each([derivative(unit[i]) for i in axes]),
    }
