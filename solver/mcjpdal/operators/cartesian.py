"""Cartesian encoding: coil maps, then the Fourier transform along y at the measured lines only.

The few lines of a frame are cheaper as a real matrix product than as an FFT, at any size. With p = (1 - i)/2 g and
h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y]. Two steps of an FFT
quarter that sum: each class of lines, k mod 4, sees its own mixture of the rows that are n / 4 apart.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, centred, fourier
from ..numerics.kernels import kernel, prefetch_run, scratch
from ..numerics.lanes import full, half, join, load, store, tile, transpose
from .encoding import Encoding

STRIP = 16  # columns that go through all steps together: their real parts, then their imaginary ones
HALF, WIDE = STRIP // 2, 2 * STRIP
GROUP = 3  # rows of a product that are summed at once; more would not fit the registers of AVX2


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
        period, self.transform_readout = period or ny, transform_readout
        self.folding, self.strips = _folding(ny, period), _strips(maps * np.complex64(0.5 - 0.5j))
        classes = lines % self.folding.classes
        self.order = np.argsort(classes, axis=1, kind="stable")
        self.bounds = np.sum(classes[:, None] < np.arange(5)[:, None], axis=-1)  # of each class in that order
        distinct, places = np.unique(np.take_along_axis(lines, self.order, 1), return_inverse=True)
        angles = 2 * np.pi * np.outer(distinct, centred(len(self.folding.firsts))) / period
        waves = ((np.cos(angles) + np.sin(angles)) / np.sqrt(period)).astype(np.float32)
        self.hartley = np.pad(waves[places.reshape(lines.shape)], [(0, 0), (0, GROUP), (0, GROUP)])

    def _encoded(self, x: Array, part: slice) -> Array:
        lines = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        _encode(x[part], self.strips, *self.folding, self.hartley[part], self.order[part], self.bounds[part], lines)
        return fourier.fft(lines, norm="ortho") if self.transform_readout else lines

    def _add_decoded(self, lines: Array, part: slice, out: Array) -> None:
        if self.transform_readout:
            lines = fourier.ifft(lines, norm="ortho")
        _decode(lines, self.strips, *self.folding, self.hartley[part], self.order[part], self.bounds[part], out[part])


def _folding(ny: int, period: float) -> Folding:
    classes = next((count for count in (4, 2) if period % count == 0), 1)
    step = int(period) if period % 1 == 0 else ny
    span = step // classes
    turns, rows = np.divmod(centred(ny) + span // 2, span)
    firsts = np.full((span | 1, 4), ny)
    np.minimum.at(firsts, (rows, turns % classes * (4 // classes)), np.arange(ny))
    return Folding(firsts, step, classes)


def _strips(maps: Array) -> Array:
    """[strip, coil, y, lane]. No half of a strip reaches past the edge; it is zero where it overlaps an earlier one."""
    coils, ny, nx = maps.shape
    whole, strips = nx // HALF * HALF, -(-nx // STRIP)
    padded = np.zeros((coils, ny, strips, STRIP), np.complex64)
    columns, shift = padded.reshape(coils, ny, -1), -nx % HALF
    columns[..., :whole], columns[..., whole + shift : nx + shift] = maps[..., :whole], maps[..., whole:]
    lanes = scratch(2 * padded.size).reshape(strips, coils, ny, WIDE)
    lanes[..., :STRIP], lanes[..., STRIP:] = np.moveaxis(padded.real, 2, 0), np.moveaxis(padded.imag, 2, 0)
    return lanes


@kernel
def _get(vectors: Array, index: int) -> Any:
    return load(vectors, index * WIDE, WIDE)


@kernel
def _put(vectors: Array, index: int, value: Any) -> None:
    store(vectors, index * WIDE, value)


@kernel
def _read(array: Array, row: int, strip: int) -> Any:
    nx = array.shape[-1]
    left, right = min(strip * STRIP, nx - HALF), min(strip * STRIP + HALF, nx - HALF)
    return transpose(join(load(array, row * nx + left, STRIP), load(array, row * nx + right, STRIP)), 2)


@kernel
def _write(array: Array, row: int, strip: int, value: Any, add: bool) -> None:
    """From right to left, so that columns are written after the zeros that overlap them."""
    nx, pairs = array.shape[-1], transpose(value, STRIP)
    for x, values in (strip * STRIP + HALF, half(pairs, 1)), (strip * STRIP, half(pairs, 0)):
        at = row * nx + min(x, nx - HALF)
        store(array, at, load(array, at, STRIP) + values if add else values)


@kernel
def _plus_i(a: Any, b: Any) -> Any:
    return join(half(a, 0) - half(b, 1), half(a, 1) + half(b, 0))


@kernel
def _minus_i(a: Any, b: Any) -> Any:
    return join(half(a, 0) + half(b, 1), half(a, 1) - half(b, 0))


@kernel
def _product(matrix: Array, at: int, down: int, along: int, rows: int, terms: int, vectors: Array, out: Array) -> None:
    """out[i] = sum_k matrix[at + i down + k along] vectors[k], for whole groups of rows."""
    for row in range(0, rows, GROUP):
        a = b = c = full(WIDE, 0)
        for k in range(terms):
            vector, i = _get(vectors, k), at + row * down + k * along
            a += vector * tile(load(matrix, i, 1), WIDE)
            b += vector * tile(load(matrix, i + down, 1), WIDE)
            c += vector * tile(load(matrix, i + 2 * down, 1), WIDE)
        for i, total in enumerate((a, b, c)):
            _put(out, row + i, total)


@kernel
def _seen(pixels: Array, strips: Array, at: int, y: int, ny: int, period: int) -> Any:
    """The sum of the rows from `y` on, times the maps that begin `at`."""
    total = full(WIDE, 0)
    while y < ny:
        factors, values = _get(strips, at + y), _get(pixels, y)
        total = _plus_i(total + tile(half(factors, 0), 2) * values, tile(half(factors, 1), 2) * values)
        y += period
    return total


@kernel
def _add_seen(value: Any, pixels: Array, strips: Array, at: int, y: int, ny: int, period: int) -> None:
    """The adjoint of `_seen`."""
    while y < ny:
        factors = _get(strips, at + y)
        _put(
            pixels, y, _minus_i(_get(pixels, y) + tile(half(factors, 0), 2) * value, tile(half(factors, 1), 2) * value)
        )
        y += period


@kernel
def _encode(
    images: Array, strips: Array, firsts: Array, period: int, classes: int,
    hartley: Array, order: Array, bounds: Array, out: Array,
) -> None:  # fmt: skip
    frames, coils, lines, nx = out.shape
    ny, length, width = images.shape[1], len(firsts), hartley.shape[2]
    pixels, mixed, results = scratch(ny * WIDE), scratch(4 * width * WIDE), scratch((lines + GROUP) * WIDE)
    pace = ny * STRIP // (coils * length) + 1
    for t in range(frames):
        ahead = (t + 1) * ny * nx
        for s in range(len(strips) - 1, -1, -1):
            for y in range(ny):
                _put(pixels, y, _read(images, t * ny + y, s))
            for coil in range(coils):
                at = (s * coils + coil) * ny
                for row in range(length):
                    ahead = prefetch_run(images, ahead, pace)
                    a = _seen(pixels, strips, at, firsts[row, 0], ny, period)
                    b = _seen(pixels, strips, at, firsts[row, 1], ny, period)
                    c = _seen(pixels, strips, at, firsts[row, 2], ny, period)
                    d = _seen(pixels, strips, at, firsts[row, 3], ny, period)
                    _put(mixed, row, (a + c) + (b + d))
                    _put(mixed, width + row, _minus_i(a - c, b - d))
                    if classes == 4:
                        _put(mixed, 2 * width + row, (a + c) - (b + d))
                        _put(mixed, 3 * width + row, _plus_i(a - c, b - d))
                for k in range(classes):
                    first, own = bounds[t, k], mixed[k * width * WIDE :]
                    for row in range(length // 2 + 1):
                        near, far = _get(own, row), _get(own, length - 1 - row)
                        _put(own, row, _plus_i(near, far))
                        _put(own, length - 1 - row, _plus_i(far, near))
                    place = (t * (lines + GROUP) + first) * width
                    _product(hartley, place, width, 1, bounds[t, k + 1] - first, length, own, results[first * WIDE :])
                for line in range(lines):
                    _write(out, (t * coils + coil) * lines + order[t, line], s, _get(results, line), False)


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
                for line in range(lines):
                    _put(given, line, _read(samples, (t * coils + coil) * lines + order[t, line], s))
                for k in range(classes):
                    first, own = bounds[t, k], mixed[k * width * WIDE :]
                    place = (t * (lines + GROUP) + first) * width
                    _product(hartley, place, 1, width, length, bounds[t, k + 1] - first, given[first * WIDE :], own)
                    for row in range(length // 2 + 1):
                        near, far = _get(own, row), _get(own, length - 1 - row)
                        _put(own, row, _minus_i(near, far))
                        _put(own, length - 1 - row, _minus_i(far, near))
                at = (s * coils + coil) * ny
                for row in range(length):
                    ahead = prefetch_run(out, ahead, pace)
                    a, b = _get(mixed, row), _get(mixed, width + row)
                    c, d = _get(mixed, 2 * width + row), _get(mixed, 3 * width + row)
                    _add_seen((a + c) + (b + d), pixels, strips, at, firsts[row, 0], ny, period)
                    _add_seen(_plus_i(a - c, b - d), pixels, strips, at, firsts[row, 1], ny, period)
                    _add_seen((a + c) - (b + d), pixels, strips, at, firsts[row, 2], ny, period)
                    _add_seen(_minus_i(a - c, b - d), pixels, strips, at, firsts[row, 3], ny, period)
            for y in range(ny):
                _write(out, t * ny + y, s, _get(pixels, y), True)
                _put(pixels, y, full(WIDE, 0))
