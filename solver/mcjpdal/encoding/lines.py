"""The Fourier transform of a strip of columns, at the measured lines only.

A few lines are cheaper as a real matrix product than as an FFT, at any size. With p = (1 - i)/2 g and
h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y]. Two steps of an FFT
quarter that sum: each class of lines, k mod 4, sees its own mixture of the rows that are n / 4 apart.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, centred
from ..numerics.kernels import kernel, prefetch_run, scratch
from ..numerics.lanes import full, load, tile
from ..numerics.strips import WIDE, add_conjugate_product, add_product, get, in_strips, minus_i, plus_i, put

GROUP = 3  # rows of a product that are summed at once; more would not fit the registers of AVX2


class Plan(NamedTuple):
    """For several sets of lines. Rows that are `period` apart fold onto each other."""

    firsts: Array  # [row, quarter]: the first row of each sum that the transform takes
    period: int
    classes: int  # 4, or fewer if 4 does not divide the period
    hartley: Array  # [set, line, row]
    order: Array  # [set, line]: the lines come out class by class
    bounds: Array  # [set, 5]: of the classes in that order


def plan_for(lines: Array, ny: int, period: float = 0, measured: Array | bool = True) -> Plan:
    """`lines` [set, line] are distances from the centre, in cycles per `period`. Only the `measured` are computed."""
    period = period or ny
    classes = next((count for count in (4, 2) if period % count == 0), 1)
    step = int(period) if period % 1 == 0 else ny
    span = step // classes
    turns, rows = np.divmod(centred(ny) + span // 2, span)
    firsts = np.full((span | 1, 4), ny)
    np.minimum.at(firsts, (rows, turns % classes * (4 // classes)), np.arange(ny))

    own = np.where(measured, lines % classes, 4)
    order, bounds = np.argsort(own, axis=1, kind="stable"), np.sum(own[:, None] < np.arange(5)[:, None], axis=-1)
    distinct, places = np.unique(np.take_along_axis(lines, order, 1), return_inverse=True)
    angles = 2 * np.pi * np.outer(distinct, centred(len(firsts))) / period
    waves = ((np.cos(angles) + np.sin(angles)) / np.sqrt(period)).astype(np.float32)
    hartley = np.pad(waves[places.reshape(lines.shape)], [(0, 0), (0, GROUP), (0, GROUP)])
    return Plan(firsts, step, classes, hartley, order, bounds)


def strip_maps(maps: Array) -> Array:
    """Maps [coil, row, x], as `to_lines` takes them."""
    return in_strips(maps * np.complex64(0.5 - 0.5j))


@kernel
def room_for(plan: Plan) -> tuple[Array, Array]:
    """For the mixtures of rows, and for the lines."""
    _, lines, width = plan.hartley.shape
    return scratch(4 * width * WIDE), scratch(lines * WIDE)


@kernel
def to_lines(
    pixels: Array, ny: int, maps: Array, at: int, plan: Plan, t: int, mixed: Array, out: Array,
    wanted: Array, ahead: int, pace: int,
) -> None:  # fmt: skip
    """Set `t` of the lines, of `pixels` times the `maps` that begin `at`.

    Meanwhile it fetches what is `wanted` next, from element `ahead` on, at a `pace` for each of the plan's rows.
    """
    firsts, period, classes, hartley, _, bounds = plan
    length, (_, lines, width) = len(firsts), hartley.shape
    for row in range(length):
        prefetch_run(wanted, ahead + row * pace, pace)
        a = _seen(pixels, maps, at, firsts[row, 0], ny, period)
        b = _seen(pixels, maps, at, firsts[row, 1], ny, period)
        c = _seen(pixels, maps, at, firsts[row, 2], ny, period)
        d = _seen(pixels, maps, at, firsts[row, 3], ny, period)
        put(mixed, row, (a + c) + (b + d))
        put(mixed, width + row, minus_i(a - c, b - d))
        if classes == 4:
            put(mixed, 2 * width + row, (a + c) - (b + d))
            put(mixed, 3 * width + row, plus_i(a - c, b - d))
    for k in range(classes):
        first, own = bounds[t, k], k * width
        for row in range(length // 2 + 1):
            near, far = get(mixed, own + row), get(mixed, own + length - 1 - row)
            put(mixed, own + row, plus_i(near, far))
            put(mixed, own + length - 1 - row, plus_i(far, near))
        _product(
            hartley, (t * lines + first) * width, width, 1, bounds[t, k + 1] - first, length, mixed, own, out, first
        )


@kernel
def add_from_lines(
    pixels: Array, ny: int, maps: Array, at: int, plan: Plan, t: int, mixed: Array, given: Array,
    wanted: Array, ahead: int, pace: int,
) -> None:  # fmt: skip
    """The adjoint of `to_lines`."""
    firsts, period, classes, hartley, _, bounds = plan
    length, (_, lines, width) = len(firsts), hartley.shape
    for k in range(classes):
        first, own = bounds[t, k], k * width
        _product(
            hartley, (t * lines + first) * width, 1, width, length, bounds[t, k + 1] - first, given, first, mixed, own
        )
        for row in range(length // 2 + 1):
            near, far = get(mixed, own + row), get(mixed, own + length - 1 - row)
            put(mixed, own + row, minus_i(near, far))
            put(mixed, own + length - 1 - row, minus_i(far, near))
    for row in range(length):
        prefetch_run(wanted, ahead + row * pace, pace)
        a, b = get(mixed, row), get(mixed, width + row)
        c, d = get(mixed, 2 * width + row), get(mixed, 3 * width + row)
        _add_seen((a + c) + (b + d), pixels, maps, at, firsts[row, 0], ny, period)
        _add_seen(plus_i(a - c, b - d), pixels, maps, at, firsts[row, 1], ny, period)
        _add_seen((a + c) - (b + d), pixels, maps, at, firsts[row, 2], ny, period)
        _add_seen(minus_i(a - c, b - d), pixels, maps, at, firsts[row, 3], ny, period)


@kernel
def _product(
    matrix: Array,
    at: int,
    down: int,
    along: int,
    rows: int,
    terms: int,
    vectors: Array,
    first: int,
    out: Array,
    to: int,
) -> None:
    """out[to + i] = sum_k matrix[at + i down + k along] vectors[first + k], for whole groups of rows."""
    for row in range(0, rows, GROUP):
        a = b = c = full(WIDE, 0)
        for k in range(terms):
            vector, i = get(vectors, first + k), at + row * down + k * along
            a += vector * tile(load(matrix, i, 1), WIDE)
            b += vector * tile(load(matrix, i + down, 1), WIDE)
            c += vector * tile(load(matrix, i + 2 * down, 1), WIDE)
        for i, total in enumerate((a, b, c)):
            put(out, to + row + i, total)


@kernel
def _seen(pixels: Array, strips: Array, at: int, y: int, ny: int, period: int) -> Any:
    """The sum of the rows from `y` on, times the maps that begin `at`."""
    total = full(WIDE, 0)
    while y < ny:
        total = add_product(total, get(strips, at + y), get(pixels, y))
        y += period
    return total


@kernel
def _add_seen(value: Any, pixels: Array, strips: Array, at: int, y: int, ny: int, period: int) -> None:
    """The adjoint of `_seen`."""
    while y < ny:
        put(pixels, y, add_conjugate_product(get(pixels, y), get(strips, at + y), value))
        y += period
