"""Cartesian encoding: coil maps, then the Fourier transform along y at the measured lines only.

The few lines of a frame are cheaper as a real matrix product than as an FFT, at any size. With p = (1 - i)/2 g and
h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y]. Two steps of an FFT
quarter that sum: each class of lines, k mod 4, sees its own mixture of the rows that are n / 4 apart.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, centred, fourier
from ..numerics.kernels import kernel, prefetch_run, scratch
from ..numerics.lanes import full, load, tile
from ..numerics.strips import (
    STRIP,
    WIDE,
    add_conjugate_product,
    add_product,
    get,
    in_strips,
    minus_i,
    plus_i,
    put,
    read,
    write,
)
from .base import Encoding

GROUP = 3  # rows of a product that are summed at once; more would not fit the registers of AVX2
ALL = slice(None)


class Folding(NamedTuple):
    """Rows that the transform adds up. `firsts` [row, quarter] is the first of each sum, and `period` its step."""

    firsts: Array
    period: int
    classes: int  # 4, or fewer if 4 does not divide the period


class CartesianEncoding(Encoding):
    """[frame, y, x] -> [frame, coil, line, x].

    `lines` [frame, line] holds each line's distance from the centre of k-space, in cycles per `period` rows. Rows
    that are `period` apart fold onto each other. The readout stays in image space, unless `transform_readout` is
    set because some of its samples were not measured. That transform is not centred: sample 0 is the echo.
    """

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> None:
        coils, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), ny, nx])
        self.transform_readout, self.maps, self.along_y = (
            transform_readout,
            pass_maps(maps),
            LinePass(lines, ny, period),
        )

    def _encoded(self, x: Array, part: slice) -> Array:
        lines = self.along_y.encode(x[part], self.maps, part)
        return fourier.fft(lines, norm="ortho") if self.transform_readout else lines

    def _add_decoded(self, lines: Array, part: slice, out: Array) -> None:
        if self.transform_readout:
            lines = fourier.ifft(lines, norm="ortho")
        self.along_y.add_decoded(lines, self.maps, out[part], part)


class LinePass:
    """The Fourier transform of `ny` rows, at `lines` [frame, line]. It skips those that are not `measured`."""

    def __init__(self, lines: Array, ny: int, period: float = 0, measured: Array | bool = True) -> None:
        period = period or ny
        self.folding = _folding(ny, period)
        classes = np.where(measured, lines % self.folding.classes, 4)
        self.order = np.argsort(classes, axis=1, kind="stable")
        self.bounds = np.sum(classes[:, None] < np.arange(5)[:, None], axis=-1)  # of each class in that order
        distinct, places = np.unique(np.take_along_axis(lines, self.order, 1), return_inverse=True)
        angles = 2 * np.pi * np.outer(distinct, centred(len(self.folding.firsts))) / period
        waves = ((np.cos(angles) + np.sin(angles)) / np.sqrt(period)).astype(np.float32)
        self.hartley = np.pad(waves[places.reshape(lines.shape)], [(0, 0), (0, GROUP), (0, GROUP)])

    def encode(self, images: Array, maps: Array, part: slice = ALL) -> Array:
        """[frame, coil, line, x] of the `images` of a `part` of the frames, times `pass_maps`."""
        lines = np.empty((len(images), maps.shape[1], self.order.shape[1], images.shape[2]), np.complex64)
        _encode(images, maps, *self.folding, self.hartley[part], self.order[part], self.bounds[part], lines)
        return lines

    def add_decoded(self, lines: Array, maps: Array, out: Array, part: slice = ALL) -> None:
        """The adjoint of `encode`."""
        _decode(lines, maps, *self.folding, self.hartley[part], self.order[part], self.bounds[part], out)


def pass_maps(maps: Array) -> Array:
    """Maps [coil, y, x] as a `LinePass` takes them."""
    return in_strips(maps * np.complex64(0.5 - 0.5j))


def _folding(ny: int, period: float) -> Folding:
    classes = next((count for count in (4, 2) if period % count == 0), 1)
    step = int(period) if period % 1 == 0 else ny
    span = step // classes
    turns, rows = np.divmod(centred(ny) + span // 2, span)
    firsts = np.full((span | 1, 4), ny)
    np.minimum.at(firsts, (rows, turns % classes * (4 // classes)), np.arange(ny))
    return Folding(firsts, step, classes)


@kernel
def _product(matrix: Array, at: int, down: int, along: int, rows: int, terms: int, vectors: Array, out: Array) -> None:
    """out[i] = sum_k matrix[at + i down + k along] vectors[k], for whole groups of rows."""
    for row in range(0, rows, GROUP):
        a = b = c = full(WIDE, 0)
        for k in range(terms):
            vector, i = get(vectors, k), at + row * down + k * along
            a += vector * tile(load(matrix, i, 1), WIDE)
            b += vector * tile(load(matrix, i + down, 1), WIDE)
            c += vector * tile(load(matrix, i + 2 * down, 1), WIDE)
        for i, total in enumerate((a, b, c)):
            put(out, row + i, total)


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


@kernel
def _encode(
    images: Array, strips: Array, firsts: Array, period: int, classes: int,
    hartley: Array, order: Array, bounds: Array, out: Array,
) -> None:  # fmt: skip
    frames, coils, lines, nx = out.shape
    ny, length, width = images.shape[1], len(firsts), hartley.shape[2]
    pixels, mixed, results = scratch(ny * WIDE), scratch(4 * width * WIDE), scratch((lines + GROUP) * WIDE)
    pace = ny * STRIP // (coils * length) + 1  # at which the next frame is fetched
    for t in range(frames):
        ahead = (t + 1) * ny * nx
        for s in range(len(strips) - 1, -1, -1):
            for y in range(ny):
                put(pixels, y, read(images, t * ny + y, s))
            for coil in range(coils):
                at = (s * coils + coil) * ny
                for row in range(length):
                    ahead = prefetch_run(images, ahead, pace)
                    a = _seen(pixels, strips, at, firsts[row, 0], ny, period)
                    b = _seen(pixels, strips, at, firsts[row, 1], ny, period)
                    c = _seen(pixels, strips, at, firsts[row, 2], ny, period)
                    d = _seen(pixels, strips, at, firsts[row, 3], ny, period)
                    put(mixed, row, (a + c) + (b + d))
                    put(mixed, width + row, minus_i(a - c, b - d))
                    if classes == 4:
                        put(mixed, 2 * width + row, (a + c) - (b + d))
                        put(mixed, 3 * width + row, plus_i(a - c, b - d))
                for k in range(classes):
                    first, own = bounds[t, k], mixed[k * width * WIDE :]
                    for row in range(length // 2 + 1):
                        near, far = get(own, row), get(own, length - 1 - row)
                        put(own, row, plus_i(near, far))
                        put(own, length - 1 - row, plus_i(far, near))
                    place = (t * (lines + GROUP) + first) * width
                    _product(hartley, place, width, 1, bounds[t, k + 1] - first, length, own, results[first * WIDE :])
                for line in range(bounds[t, 4]):
                    write(out, (t * coils + coil) * lines + order[t, line], s, get(results, line), False)


@kernel
def _decode(
    samples: Array, strips: Array, firsts: Array, period: int, classes: int,
    hartley: Array, order: Array, bounds: Array, out: Array,
) -> None:  # fmt: skip
    frames, coils, lines, nx = samples.shape
    ny, length, width = out.shape[1], len(firsts), hartley.shape[2]
    pixels, mixed, given = scratch(ny * WIDE), scratch(4 * width * WIDE), scratch(lines * WIDE)
    pace = ny * STRIP // (coils * length) + 1
    for t in range(frames):
        ahead = (t + 1) * ny * nx
        for s in range(len(strips)):
            for coil in range(coils):
                for line in range(bounds[t, 4]):
                    put(given, line, read(samples, (t * coils + coil) * lines + order[t, line], s))
                for k in range(classes):
                    first, own = bounds[t, k], mixed[k * width * WIDE :]
                    place = (t * (lines + GROUP) + first) * width
                    _product(hartley, place, 1, width, length, bounds[t, k + 1] - first, given[first * WIDE :], own)
                    for row in range(length // 2 + 1):
                        near, far = get(own, row), get(own, length - 1 - row)
                        put(own, row, minus_i(near, far))
                        put(own, length - 1 - row, minus_i(far, near))
                at = (s * coils + coil) * ny
                for row in range(length):
                    ahead = prefetch_run(out, ahead, pace)
                    a, b = get(mixed, row), get(mixed, width + row)
                    c, d = get(mixed, 2 * width + row), get(mixed, 3 * width + row)
                    _add_seen((a + c) + (b + d), pixels, strips, at, firsts[row, 0], ny, period)
                    _add_seen(plus_i(a - c, b - d), pixels, strips, at, firsts[row, 1], ny, period)
                    _add_seen((a + c) - (b + d), pixels, strips, at, firsts[row, 2], ny, period)
                    _add_seen(minus_i(a - c, b - d), pixels, strips, at, firsts[row, 3], ny, period)
            for y in range(ny):
                write(out, t * ny + y, s, get(pixels, y), True)
                put(pixels, y, full(WIDE, 0))
