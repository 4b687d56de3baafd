"""Algorithm 1: the primal-dual algorithm with linesearch (Malitsky and Pock, 2018).

It minimises sum_l g_l(C_l y). Variables and terms have their own relative steps, which are a diagonal
preconditioner; with all of them 1 this is the printed algorithm, begun at its dual step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, rows
from ..numerics._sigpy import Alg
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .duals import ImpliedDuals, StoredDuals
from .terms import AnyTerm, Term, Variable

LINESEARCH_MARGIN = 0.99  # the paper's epsilon
SHRINK = 0.8  # the paper's rho
GROWTH = 0.02  # of the allowed step growth; all of it would cost two trials an iteration


@dataclass(frozen=True)
class Steps:
    sigma: float  # the first primal step
    alpha: float  # dual step / primal step


class PDAL(Alg):
    """Stops when the cost changes by less than `tolerance`, relatively, or after `max_iter` iterations."""

    def __init__(self, terms: Sequence[AnyTerm], steps: Steps, max_iter: int, tolerance: float = 1e-4) -> None:
        super().__init__(max_iter)
        self.stored = StoredDuals([term for term in terms if isinstance(term, Term)])
        self.implied = ImpliedDuals([term for term in terms if not isinstance(term, Term)])
        self.sigma, self.alpha, self.tolerance = steps.sigma, steps.alpha, tolerance
        self.theta = 1.0
        self.costs: list[float] = []
        self._adjoints: dict[Variable, Array] = {}  # C* z of all terms

    def _update(self) -> None:
        self._ascend()
        self._descend()

    def _ascend(self) -> None:
        """z = prox(z + alpha sigma C ybar), where ybar = y + theta (y - last y), with the largest sigma that passes."""
        self.stored.transform()
        curvature = self.implied.transform(self._adjoints, self.sigma)
        sigma = self.sigma * (1 + GROWTH * (math.sqrt(1 + self.theta) - 1))
        while True:
            self.theta = sigma / self.sigma
            ratio = curvature + self.stored.attempt(self.alpha * sigma, self.theta)
            if not math.isfinite(ratio + self.stored.cost + self.implied.cost):
                raise FloatingPointError("The solver diverged. Check the data and any custom prior for NaN.")
            if self.alpha * sigma**2 * ratio <= LINESEARCH_MARGIN**2:
                break
            sigma *= SHRINK
        self.sigma = sigma
        self.stored.accept()
        self.costs.append(self.stored.cost + self.implied.cost)

    def _descend(self) -> None:
        """y = y - sigma C* z. The implied duals take their step here, in the same sweep."""
        stored, implied = self.stored.adjoints, self.implied.adjoints
        self._adjoints = stored | implied | {one: np.empty_like(one.value) for one in stored if one in implied}

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            self.implied.accept(self.alpha * self.sigma, self.theta if self.iter else 0, part)
            for variable, adjoint in self._adjoints.items():
                if variable in stored and variable in implied:
                    np.add(stored[variable][part], implied[variable][part], out=adjoint[part])
                _descend(start, stop, *map(rows, (variable.value, variable.steps, adjoint)), np.float32(self.sigma))

        split(work, len(next(iter(self._adjoints)).value))

    def _done(self) -> bool:
        # The cost is not monotone, so one small change may be a turning point: ask for three in a row.
        recent = np.array(self.costs[-4:])
        settled = len(recent) == 4 and bool(np.all(abs(np.diff(recent)) <= self.tolerance * recent[:-1]))
        return settled or self.iter >= self.max_iter


@kernel
def _descend(start: int, stop: int, value: Array, steps: Array, adjoint: Array, sigma: float) -> None:
    for row in range(start, stop):
        for i in range(value.shape[1]):
            value[row, i] -= sigma * steps[row, i] * adjoint[row, i]
