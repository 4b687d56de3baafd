"""The two ways in which PDAL holds dual variables. Each offers C* z for each variable, as its `adjoints`."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, rows
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .terms import SumOfSquares, Term, Variable


class StoredDuals:
    """Each term has its z_l, as in the paper."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms, self.cost = terms, 0.0
        self.adjoints = {variable: np.empty_like(variable.value) for term in terms for variable in term.parts}
        self._trial_adjoints = {variable: np.empty_like(adjoint) for variable, adjoint in self.adjoints.items()}
        self.restart(terms)

    def restart(self, changed: Sequence[Term]) -> None:
        """Catch up with terms whose operators were replaced."""
        for term in changed:
            term.transform()
        self._gather([term.dual for term in self.terms], self.adjoints)

    def transform(self) -> None:
        for term in self.terms:
            term.transform()

    def attempt(self, step: float, theta: float) -> float:
        """z = prox(z + step C ybar). Returns |change of C* z|^2 / |change of z|^2."""
        dual_change = self.cost = 0.0
        for term in self.terms:
            moved, value = term.penalty.ascend(
                term.dual, step * term.step, term.image, term.last_image, theta, term.trial_dual
            )
            dual_change, self.cost = dual_change + float(moved) / term.step, self.cost + float(value)
        self._gather([term.trial_dual for term in self.terms], self._trial_adjoints)
        change = sum(_squared_change(one, self._trial_adjoints[one], adjoint) for one, adjoint in self.adjoints.items())
        return change / dual_change if dual_change else 0.0

    def accept(self) -> None:
        for term in self.terms:
            term.dual, term.trial_dual = term.trial_dual, term.dual
        self.adjoints, self._trial_adjoints = self._trial_adjoints, self.adjoints

    def _gather(self, duals: Sequence[Array], adjoints: dict[Variable, Array]) -> None:
        for adjoint in adjoints.values():
            split(_clear, len(adjoint), adjoint)
        for term, dual in zip(self.terms, duals, strict=True):
            for variable, operator in term.parts.items():
                operator.add_adjoint(dual, adjoints[variable])


class ImpliedDuals:
    """Of all sums of squares together only C* z is held, which is as small as y.

    With dual steps s W, their prox is z = (z + s W (C ybar - target)) / (1 + s). So C* z follows from the gradient.
    """

    def __init__(self, terms: Sequence[SumOfSquares]) -> None:
        self.terms, self.cost = terms, 0.0
        self.adjoints = {variable: variable.adjoint for term in terms for variable in term.variables}
        self.frames = max(map(len, self.adjoints.values()), default=0)
        self.squares = np.zeros((len(terms), self.frames))  # <r, W r> of each term

    def transform(self, adjoints: dict[Variable, Array], sigma: float) -> float:
        """Returns the linesearch's ratio, measured along the last primal step, which was `sigma` times `adjoints`."""
        secants = np.zeros((self.frames, 2))

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            for variable in self.adjoints:
                _clear(start, stop, variable.slopes[0])
            for term, squares in zip(self.terms, self.squares, strict=True):
                squares[part] = term.add_gradient(part, *(one.slopes[0] for one in term.variables))
            for one in self.adjoints if adjoints else ():
                _add_secants(start, stop, *map(rows, (one.steps, adjoints[one], *one.slopes)), secants)

        for variable in self.adjoints:
            variable.slopes.reverse()
        split(work, self.frames)
        self.cost, (change, along) = float(self.squares.sum()) / 2, secants.sum(axis=0)
        return change / (sigma * -along) if along < 0 else 0.0

    def accept(self, step: float, theta: float, part: slice) -> None:
        for variable, adjoint in self.adjoints.items():
            slope, last = variable.slopes if theta else variable.slopes[:1] * 2
            _relax(part.start, part.stop, np.float32(step), np.float32(theta), *map(rows, (slope, last, adjoint)))


def _squared_change(variable: Variable, new: Array, old: Array) -> float:
    sums = np.zeros((len(new), 2))
    split(_add_secants, len(sums), *map(rows, (variable.steps, old, new, old)), sums)
    return float(sums[:, 0].sum())


def _clear(start: int, stop: int, array: Array) -> None:
    array[start:stop].view(np.uint8).fill(0)


@kernel
def _add_secants(start: int, stop: int, steps: Array, direction: Array, new: Array, old: Array, sums: Array) -> None:
    """<d, d> and <direction, d> for d = new - old, weighted by the steps. Sums by row do not depend on the threads."""
    for row in range(start, stop):
        change = along = np.float32(0)
        for i in range(new.shape[1]):
            difference = new[row, i] - old[row, i]
            change += steps[row, i] * difference * difference
            along += steps[row, i] * difference * direction[row, i]
        sums[row, 0] += change
        sums[row, 1] += along


@kernel
def _relax(start: int, stop: int, step: float, theta: float, slope: Array, last: Array, adjoint: Array) -> None:
    share = step / (np.float32(1) + step)
    for row in range(start, stop):
        for i in range(adjoint.shape[1]):
            adjoint[row, i] += share * (slope[row, i] + theta * (slope[row, i] - last[row, i]) - adjoint[row, i])
