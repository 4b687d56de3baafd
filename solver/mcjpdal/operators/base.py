"""sigpy Linops that can also work without allocating."""

import numpy as np

from ..arrays import Array
from ..numerics._sigpy import Linop


class Operator(Linop):
    """A Linop that writes into arrays it is given. Adjoints hold for the inner product Re<a, b>."""

    input_type: type = np.complex64
    output_type: type = np.complex64

    def forward(self, x: Array, out: Array) -> None:
        """out = C x"""
        raise NotImplementedError

    def add_forward(self, x: Array, out: Array) -> None:
        """out += C x"""
        out += self._apply(x)

    def add_adjoint(self, z: Array, out: Array) -> None:
        """out += C* z"""
        raise NotImplementedError

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        """out += C* W r, for r = C x - target, in one sweep and only for a `part` of the frames.

        Returns those frames' shares of <r, W r>. `weights` broadcast against the `floats` of r.
        """
        raise NotImplementedError

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """out += about the diagonal of C* W C, laid out like the `floats` of x. It serves as a preconditioner."""
        raise NotImplementedError

    def _apply(self, input: Array) -> Array:
        out: Array = np.empty(self.oshape, self.output_type)
        self.forward(np.ascontiguousarray(input, self.input_type), out)
        return out

    @property
    def H(self) -> Linop:
        """sigpy would cache it, and that reference cycle would keep a solved slice's arrays alive."""
        return _Adjoint(self)


class _Adjoint(Linop):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.ishape, operator.oshape, f"{operator.repr_str}.H")
        self.operator = operator

    def _apply(self, input: Array) -> Array:
        out: Array = np.zeros(self.oshape, self.operator.input_type)
        self.operator.add_adjoint(np.ascontiguousarray(input, self.operator.output_type), out)
        return out

    def _adjoint_linop(self) -> Linop:
        return self.operator


class Stock(Operator):
    """Any sigpy Linop on complex arrays, as an Operator."""

    def __init__(self, linop: Linop) -> None:
        super().__init__(linop.oshape, linop.ishape, linop.repr_str)
        self.linop = linop

    def forward(self, x: Array, out: Array) -> None:
        out[...] = self.linop(x)

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += self.linop.H(z)
