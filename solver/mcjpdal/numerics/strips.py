"""Sixteen complex columns as one vector: their real parts, then their imaginary ones. So no product needs a shuffle.

A row has eight columns at least. No half of a strip reaches past its end; it overlaps earlier ones instead.
"""

from typing import Any

import numpy as np

from ..arrays import Array, aligned
from .kernels import kernel
from .lanes import half, join, load, store, tile, transpose

STRIP = 16
HALF, WIDE = STRIP // 2, 2 * STRIP


def in_strips(maps: Array) -> Array:
    """[strip, coil, y, lane]. It is zero where it overlaps."""
    coils, ny, nx = maps.shape
    whole, strips = nx // HALF * HALF, -(-nx // STRIP)
    padded = np.zeros((coils, ny, strips, STRIP), np.complex64)
    columns, shift = padded.reshape(coils, ny, -1), -nx % HALF
    columns[..., :whole], columns[..., whole + shift : nx + shift] = maps[..., :whole], maps[..., whole:]
    lanes = aligned((strips, coils, ny, WIDE), np.float32)
    lanes[..., :STRIP], lanes[..., STRIP:] = np.moveaxis(padded.real, 2, 0), np.moveaxis(padded.imag, 2, 0)
    return lanes


@kernel
def get(vectors: Array, index: int) -> Any:
    return load(vectors, index * WIDE, WIDE)


@kernel
def put(vectors: Array, index: int, value: Any) -> None:
    store(vectors, index * WIDE, value)


@kernel
def read(array: Array, row: int, strip: int) -> Any:
    nx = array.shape[-1]
    left, right = min(strip * STRIP, nx - HALF), min(strip * STRIP + HALF, nx - HALF)
    return transpose(join(load(array, row * nx + left, STRIP), load(array, row * nx + right, STRIP)), 2)


@kernel
def write(array: Array, row: int, strip: int, value: Any, add: bool) -> None:
    """Unless they `add`, strips must come from right to left, so that no column is left with an overlap's zeros."""
    nx, pairs = array.shape[-1], transpose(value, STRIP)
    for x, values in (strip * STRIP + HALF, half(pairs, 1)), (strip * STRIP, half(pairs, 0)):
        at = row * nx + min(x, nx - HALF)
        store(array, at, load(array, at, STRIP) + values if add else values)


@kernel
def plus_i(a: Any, b: Any) -> Any:
    """a + i b"""
    return join(half(a, 0) - half(b, 1), half(a, 1) + half(b, 0))


@kernel
def minus_i(a: Any, b: Any) -> Any:
    return join(half(a, 0) + half(b, 1), half(a, 1) - half(b, 0))


@kernel
def add_product(total: Any, a: Any, b: Any) -> Any:
    return plus_i(total + tile(half(a, 0), 2) * b, tile(half(a, 1), 2) * b)


@kernel
def add_conjugate_product(total: Any, a: Any, b: Any) -> Any:
    """total + conj(a) b"""
    return minus_i(total + tile(half(a, 0), 2) * b, tile(half(a, 1), 2) * b)
