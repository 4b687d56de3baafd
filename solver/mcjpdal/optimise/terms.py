"""The parts of a problem: blocks of the variable y, and the terms g_l(C_l y)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Array, aligned_like, floats
from ..numerics.parallel import split
from ..operators.base import Operator
from .penalties import Penalty


class Variable:
    """A block of y [frame, ...], updated in place. `steps`, laid out like its `floats`, precondition it."""

    def __init__(self, value: Array) -> None:
        self.value, self.steps = aligned_like(value), aligned_like(floats(value))
        self.value[...], self.steps[...] = value, 1

    @cached_property
    def adjoint(self) -> Array:
        """C* z of all sums of squares. It lasts from one run to the next, as the duals of other terms do."""
        return aligned_like(self.value)

    @cached_property
    def slopes(self) -> list[Array]:
        """Room for the gradient of all sums of squares, at y and at its predecessor."""
        return [aligned_like(self.value) for _ in range(2)]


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


class SumOfSquares(Protocol):
    """A term <r, W r> / 2, with r = C_l y - target. It needs no dual of its own; see `PDAL`.

    It works on a part of the frames, so that a thread takes its own through all terms without waiting for others.
    """

    @property
    def variables(self) -> tuple[Variable, ...]: ...

    def add_gradient(self, part: slice, *out: Array) -> Array:
        """Add C_l* W r, with an array for each variable. Returns each frame's share of <r, W r>."""

    def add_diagonal(self, part: slice, *out: Array) -> None:
        """Add about the diagonal of C_l* W C_l."""


@dataclass(frozen=True)
class Squares:
    """The sum of squares of one operator on one variable."""

    variable: Variable
    operator: Operator
    weights: Array
    target: Array | None = None

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.variable,)

    def add_gradient(self, part: slice, *out: Array) -> Array:
        return self.operator.add_normal(self.variable.value, self.weights, self.target, out[0], part)

    def add_diagonal(self, part: slice, *out: Array) -> None:
        self.operator.add_diagonal(self.weights, out[0], part)


AnyTerm = Term | SumOfSquares


def precondition(terms: Sequence[AnyTerm], least: Mapping[Variable, Array | float]) -> None:
    """Make the steps of each variable the inverse of its curvature: `least`, plus that of the sums of squares."""

    def work(start: int, stop: int) -> None:
        part = slice(start, stop)
        for variable, curvature in least.items():
            variable.steps[part] = curvature
        for term in terms:
            if not isinstance(term, Term):
                term.add_diagonal(part, *(variable.steps for variable in term.variables))
        for variable in least:
            np.reciprocal(variable.steps[part], out=variable.steps[part])

    split(work, len(next(iter(least)).value))
