"""Algorithm 1: the primal-dual algorithm with linesearch (Malitsky and Pock, 2018).

It minimises sum_l g_l(C_l y). Each variable and each term has its own relative step, which is a
diagonal preconditioner; with all of them 1 this is the printed algorithm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, rows
from ..numerics._sigpy import Alg
from ..numerics.kernels import kernel, squared_distance
from ..numerics.parallel import split
from ..operators.base import Operator
from .penalties import Penalty

LINESEARCH_MARGIN = 0.99  # the paper's epsilon
SHRINK = 0.8  # the paper's rho
GROWTH = 0.02  # of the allowed step growth; all of it would cost two trials an iteration


class Variable:
    """A block of y, updated in place, with its block of C* z."""

    def __init__(self, value: Array, step: float | Array = 1.0) -> None:
        self.value, self.step = value, step
        self.gradient, self.trial_gradient = np.zeros_like(value), np.zeros_like(value)

    def descend(self, sigma: float) -> None:
        if isinstance(self.step, np.ndarray):
            self.value -= np.float32(sigma) * self.step * self.gradient
        else:
            split(_descend, len(self.value), rows(self.value), rows(self.gradient), np.float32(sigma * self.step))

    def gradient_change(self) -> float:
        if isinstance(self.step, np.ndarray):
            return float(np.sum(self.step * abs(self.trial_gradient - self.gradient) ** 2))
        return self.step * squared_distance(self.trial_gradient, self.gradient)


class Term:
    """One g_l(C_l y), where C_l y is a sum of operators applied to variables, with its dual z_l."""

    def __init__(self, parts: dict[Variable, Operator], penalty: Penalty, step: float = 1.0) -> None:
        self.parts, self.penalty, self.step = parts, penalty, step
        operator = next(iter(parts.values()))
        self.dual, self.trial_dual, self.image, self.last_image = np.zeros((4, *operator.oshape), operator.output_type)

    def transform(self) -> None:
        """Keep C_l y and its predecessor: each linesearch trial then needs no new forward transform."""
        self.image, self.last_image = self.last_image, self.image
        (variable, operator), *others = self.parts.items()
        operator.forward(variable.value, self.image)
        for variable, operator in others:
            operator.add_forward(variable.value, self.image)


@dataclass(frozen=True)
class Steps:
    sigma: float  # the first primal step
    alpha: float  # dual step / primal step


class PDAL(Alg):
    """Stops when the cost changes by less than `tolerance`, relatively, or after `max_iter` iterations."""

    def __init__(self, terms: Sequence[Term], steps: Steps, max_iter: int, tolerance: float = 1e-4) -> None:
        super().__init__(max_iter)
        self.terms, self.tolerance = terms, tolerance
        self.variables = list({variable: None for term in terms for variable in term.parts})
        self.sigma, self.alpha, self.theta = steps.sigma, steps.alpha, 1.0
        self.costs: list[float] = []
        self.trials = 0

    def _update(self) -> None:
        if self.iter == 0:
            self._start()
        for variable in self.variables:
            variable.descend(self.sigma)
        for term in self.terms:
            term.transform()

        sigma = self.sigma * (1 + GROWTH * (math.sqrt(1 + self.theta) - 1))
        while True:
            self.theta = sigma / self.sigma
            dual_change, cost = self._try_duals(self.alpha * sigma)
            gradient_change = self._try_gradients()
            if not math.isfinite(gradient_change + dual_change):
                raise FloatingPointError("The solver diverged. Check the data and any custom prior for NaN.")
            if self.alpha * sigma**2 * gradient_change <= LINESEARCH_MARGIN**2 * dual_change:
                break
            sigma *= SHRINK
        self.sigma = sigma
        self._accept()
        self.costs.append(cost)

    def _done(self) -> bool:
        # The cost is not monotone, so one small change may be a turning point: ask for three in a row.
        recent = np.array(self.costs[-4:])
        settled = len(recent) == 4 and bool(np.all(abs(np.diff(recent)) <= self.tolerance * recent[:-1]))
        return settled or self.iter >= self.max_iter

    def renew(self, changed: Term, variable: Variable) -> None:
        """Catch up after the operator from `variable` to the term `changed` was replaced."""
        changed.transform()
        variable.gradient[...] = 0
        for term in self.terms:
            if variable in term.parts:
                term.parts[variable].add_adjoint(term.dual, variable.gradient)

    def _start(self) -> None:
        for term in self.terms:
            term.transform()
            term.trial_dual, term.dual = term.dual, term.trial_dual
        self._try_gradients()
        self._accept()

    def _try_duals(self, step: float) -> tuple[float, float]:
        """z = prox(z + step C ybar). Returns the squared change of z, and the cost at y."""
        self.trials += 1
        change = cost = 0.0
        for term in self.terms:
            moved, value = term.penalty.ascend(
                term.dual, step * term.step, term.image, term.last_image, self.theta, term.trial_dual
            )
            change, cost = change + float(moved) / term.step, cost + float(value)
        return change, cost

    def _try_gradients(self) -> float:
        """C* z. Returns its squared change."""
        for variable in self.variables:
            split(_clear, len(variable.value), variable.trial_gradient)
        for term in self.terms:
            for variable, operator in term.parts.items():
                operator.add_adjoint(term.trial_dual, variable.trial_gradient)
        return sum(variable.gradient_change() for variable in self.variables)

    def _accept(self) -> None:
        for term in self.terms:
            term.dual, term.trial_dual = term.trial_dual, term.dual
        for variable in self.variables:
            variable.gradient, variable.trial_gradient = variable.trial_gradient, variable.gradient


def _clear(start: int, stop: int, array: Array) -> None:
    array[start:stop].view(np.uint8).fill(0)


@kernel
def _descend(start: int, stop: int, value: Array, gradient: Array, step: float) -> None:
    for row in range(start, stop):
        for i in range(value.shape[1]):
            value[row, i] -= step * gradient[row, i]
