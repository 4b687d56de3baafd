"""Short float32 vectors for kernels whose loops the compiler cannot vectorise by itself.

They are LLVM's portable vectors, so they compile for any processor. Arrays must be C-contiguous, and
are indexed flat, by element, without bounds checks. A complex number takes two lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its type hints keep the first argument, which callers do not pass


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count, self.llvm = count, ir.VectorType(ir.FloatType(), count)
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` floats, from element `index` on."""
    lanes = Lanes(count.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, lanes.llvm), align=4)

    return lanes(array, types.intp, count), build


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, lanes.llvm), align=4)

    return types.void(array, types.intp, lanes), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an element that is needed soon. The index may lie beyond the array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, number = _address(context, builder, signature, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, number(0), number(2), number(1)])  # to be read, in the second level, data

    return types.void(array, types.intp), build


def _rearrangement(order: Callable[[int, int], list[int]]) -> Any:
    @intrinsic(prefer_literal=True)
    def rearrange(_: Any, lanes: Any, number: Any) -> Any:
        indices = order(lanes.count, number.literal_value)
        return Lanes(len(indices))(lanes, number), lambda _, builder, __, values: _shuffle(builder, values[0], indices)

    return rearrange


# As numpy's functions of the same names.
tile = _rearrangement(lambda count, times: list(range(count)) * times)
repeat = _rearrangement(lambda count, times: sorted(list(range(count)) * times))
# The columns, one after the other, of a matrix whose rows hold `number` lanes.
transpose = _rearrangement(lambda count, number: sorted(range(count), key=lambda lane: lane % number))
half = _rearrangement(lambda count, which: list(range(count))[which * count // 2 :][: count // 2])


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), 2 * a.count), list(range(2 * a.count)))
    return Lanes(2 * a.count)(a, a), lambda _, builder, __, values: builder.shuffle_vector(*values, order)


@intrinsic
def real_parts(_: Any, lanes: Any) -> Any:
    """Each complex number's real part, in both its lanes."""
    return lanes(lanes), lambda _, builder, __, values: _shuffle(
        builder, values[0], [i & ~1 for i in range(lanes.count)]
    )


@intrinsic
def imaginary_parts(_: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, values: _shuffle(
        builder, values[0], [i | 1 for i in range(lanes.count)]
    )


@intrinsic
def times_i(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], [i ^ 1 for i in range(lanes.count)])
        return builder.fmul(swapped, ir.Constant(lanes.llvm, [-1.0, 1.0] * (lanes.count // 2)), flags=["contract"])

    return lanes(lanes), build


@intrinsic
def complex_sum(_: Any, lanes: Any) -> Any:
    """The sum of a power of two of complex numbers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (count := vector.type.count) > 2:
            halves = (_shuffle(builder, vector, list(range(at, at + count // 2))) for at in (0, count // 2))
            vector = builder.fadd(*halves)
        return vector

    return Lanes(2)(lanes), build


@intrinsic(prefer_literal=True)
def full(_: Any, count: Any, value: Any) -> Any:
    lanes = Lanes(count.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.cast(builder, values[1], signature.args[1], types.float32)
        first = builder.insert_element(ir.Constant(lanes.llvm, None), number, ir.Constant(ir.IntType(32), 0))
        return _shuffle(builder, first, [0] * lanes.count)

    return lanes(count, value), build


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, values: builder.select(builder.fcmp_ordered(">", *values), *values)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=["contract"])

    @overload(symbol)
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) and a == b else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
