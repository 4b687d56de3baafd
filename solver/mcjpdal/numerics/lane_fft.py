"""An FFT of eight sequences at once, one in each pair of lanes. scipy's wheels use far narrower vectors.

It is Stockham's: each stage goes from one buffer to the other, and the result comes out in order.
"""

from itertools import count
from typing import Any

import numpy as np

from ..arrays import Array
from .kernels import kernel
from .lanes import full, load, store, tile, times_i

SEQUENCES, LANES = 8, 16
SIN_3 = np.sin(2 * np.pi / 3)
COS_5, SIN_5, COS_25, SIN_25 = (part(turns * 2 * np.pi / 5) for turns in (1, 2) for part in (np.cos, np.sin))

Plan = tuple[Array, Array]  # the radices, and the floats of exp(-2 pi i k / n)


def next_length(least: int) -> int:
    """The first that has no prime factors but 2, 3 and 5."""
    return next(length for length in count(least) if 30 ** length.bit_length() % length == 0)


def plan_for(length: int) -> Plan:
    radices, left = [], length
    for radix in 4, 2, 3, 5:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    assert left == 1
    return np.array(radices), np.exp(-2j * np.pi * np.arange(length) / length).astype("F").view(np.float32)


@kernel
def get(line: Array, index: int) -> Any:
    return load(line, index * LANES, LANES)


@kernel
def put(line: Array, index: int, value: Any) -> None:
    store(line, index * LANES, value)


@kernel
def _turned(value: Any, twiddles: Array, k: int) -> Any:
    if k == 0:
        return value
    return value * tile(load(twiddles, 2 * k, 1), LANES) + times_i(value) * tile(load(twiddles, 2 * k + 1, 1), LANES)


@kernel
def transform(x: Array, y: Array, plan: Plan) -> Array:
    """Of `x`, without normalisation. It overwrites both buffers, and returns the one with the result."""
    radices, twiddles = plan
    length, stride = len(twiddles) // 2, 1
    for radix in radices:
        gap = length // radix
        for turn in range(0, gap, stride):
            for i in range(turn, turn + stride):
                at, a, b = i + (radix - 1) * turn, get(x, i), get(x, i + gap)
                if radix == 4:
                    c, d = get(x, i + 2 * gap), get(x, i + 3 * gap)
                    odd = times_i(d - b)
                    put(y, at, (a + c) + (b + d))
                    put(y, at + stride, _turned((a - c) + odd, twiddles, turn))
                    put(y, at + 2 * stride, _turned((a + c) - (b + d), twiddles, 2 * turn))
                    put(y, at + 3 * stride, _turned((a - c) - odd, twiddles, 3 * turn))
                elif radix == 2:
                    put(y, at, a + b)
                    put(y, at + stride, _turned(a - b, twiddles, turn))
                elif radix == 3:
                    c = get(x, i + 2 * gap)
                    even, odd = a - full(LANES, 0.5) * (b + c), full(LANES, SIN_3) * times_i(c - b)
                    put(y, at, a + b + c)
                    put(y, at + stride, _turned(even + odd, twiddles, turn))
                    put(y, at + 2 * stride, _turned(even - odd, twiddles, 2 * turn))
                else:
                    c, d, e = get(x, i + 2 * gap), get(x, i + 3 * gap), get(x, i + 4 * gap)
                    near, far, near_odd, far_odd = b + e, c + d, times_i(e - b), times_i(d - c)
                    put(y, at, a + near + far)
                    even = a + full(LANES, COS_5) * near + full(LANES, COS_25) * far
                    odd = full(LANES, SIN_5) * near_odd + full(LANES, SIN_25) * far_odd
                    put(y, at + stride, _turned(even + odd, twiddles, turn))
                    put(y, at + 4 * stride, _turned(even - odd, twiddles, 4 * turn))
                    even = a + full(LANES, COS_25) * near + full(LANES, COS_5) * far
                    odd = full(LANES, SIN_25) * near_odd - full(LANES, SIN_5) * far_odd
                    put(y, at + 2 * stride, _turned(even + odd, twiddles, 2 * turn))
                    put(y, at + 3 * stride, _turned(even - odd, twiddles, 3 * turn))
        x, y, stride = y, x, stride * radix
    return x
