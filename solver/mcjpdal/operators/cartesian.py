"""Cartesian encoding: coil maps, then the Fourier transform along y at the measured lines only.

The few lines of a frame are cheaper as a real matrix product than as an FFT, at any size. With p = (1 - i)/2 g and
h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y]. One step of an FFT
halves that sum: even lines see the sum of rows that are n / 2 apart, and odd lines their difference.
"""

import numpy as np

from ..arrays import Array, centred, fourier
from ..numerics.kernels import kernel, scratch
from ..numerics.lane_fft import LANES, get
from ..numerics.lanes import full, imaginary_parts, load, real_parts, store, tile, times_i
from .encoding import Encoding

STRIP = LANES // 2  # columns that go through all steps together
GROUP = 6  # rows of a product that are summed at once; more would not fit the registers of AVX2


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
        halves = period % 2 == 0
        self.span = int(period // 2) if halves else ny  # the rows that are left
        odd = lines % 2 * halves
        self.order, self.evens = np.argsort(odd, axis=1, kind="stable"), np.sum(odd == 0, axis=1)
        distinct, places = np.unique(np.take_along_axis(lines, self.order, 1), return_inverse=True)
        angles = 2 * np.pi * np.outer(distinct, centred(self.span | 1)) / period
        waves = ((np.cos(angles) + np.sin(angles)) / np.sqrt(period)).astype(np.float32)
        self.hartley = np.pad(waves[places.reshape(lines.shape)], [(0, 0), (0, GROUP), (0, GROUP)])
        self.strips = _strips(maps * np.complex64(0.5 - 0.5j))

    def _encoded(self, x: Array, part: slice) -> Array:
        lines = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        _encode(x[part], self.strips, self.span, self.hartley[part], self.order[part], self.evens[part], lines)
        return fourier.fft(lines, norm="ortho") if self.transform_readout else lines

    def _add_decoded(self, lines: Array, part: slice, out: Array) -> None:
        if self.transform_readout:
            lines = fourier.ifft(lines, norm="ortho")
        _decode(lines, self.strips, self.span, self.hartley[part], self.order[part], self.evens[part], out[part])


def _strips(maps: Array) -> Array:
    """[strip, coil, y, lane]. The last strip ends at the edge, and is zero where it overlaps the one before."""
    coils, ny, nx = maps.shape
    whole = nx // STRIP * STRIP
    padded = np.concatenate([maps[..., :whole], np.zeros((coils, ny, -nx % STRIP), "F"), maps[..., whole:]], axis=-1)
    strips = scratch(2 * padded.size).reshape(-1, coils, ny, LANES)
    strips.view(np.complex64)[...] = padded.reshape(coils, ny, -1, STRIP).transpose(2, 0, 1, 3)
    return strips


@kernel
def _product(matrix: Array, at: int, down: int, along: int, rows: int, terms: int, vectors: Array, out: Array) -> None:
    """out[i] = sum_k matrix[at + i down + k along] vectors[k], for whole groups of rows."""
    for row in range(0, rows, GROUP):
        a = b = c = d = e = f = full(LANES, 0)
        for k in range(terms):
            vector, i = load(vectors, k * LANES, LANES), at + row * down + k * along
            a += vector * tile(load(matrix, i, 1), LANES)
            b += vector * tile(load(matrix, i + down, 1), LANES)
            c += vector * tile(load(matrix, i + 2 * down, 1), LANES)
            d += vector * tile(load(matrix, i + 3 * down, 1), LANES)
            e += vector * tile(load(matrix, i + 4 * down, 1), LANES)
            f += vector * tile(load(matrix, i + 5 * down, 1), LANES)
        for i, total in enumerate((a, b, c, d, e, f)):
            store(out, (row + i) * LANES, total)


@kernel
def _encode(images: Array, strips: Array, span: int, hartley: Array, order: Array, evens: Array, out: Array) -> None:
    frames, coils, lines, nx = out.shape
    ny, length, width = images.shape[1], span | 1, hartley.shape[2]
    first, turns = (span // 2 - ny // 2) % span, (span // 2 - ny // 2) // span
    frame, sums = scratch(len(strips) * (ny | 1) * LANES), scratch(2 * length * LANES)
    mixed, mixed_odd = scratch(length * LANES), scratch(length * LANES)
    results, results_odd = scratch((lines + GROUP) * LANES), scratch((lines + GROUP) * LANES)
    for t in range(frames):
        at, even = t * (lines + GROUP) * width, evens[t]
        for y in range(ny):
            for s in range(len(strips)):
                pixels = load(images, (t * ny + y) * nx + min(s * STRIP, nx - STRIP), LANES)
                store(frame, (s * (ny | 1) + y) * LANES, pixels)
        for s in range(len(strips) - 1, -1, -1):
            x = min(s * STRIP, nx - STRIP)
            for c in range(coils):
                row, side = first, turns % 2 * length
                for y in range(ny):
                    factors, pixels = get(strips, (s * coils + c) * ny + y), get(frame, s * (ny | 1) + y)
                    seen = get(sums, side + row) + real_parts(factors) * pixels
                    store(sums, (side + row) * LANES, seen + imaginary_parts(factors) * times_i(pixels))
                    row, side = (row + 1, side) if row + 1 < span else (0, length - side)
                for y in range(length):
                    near = get(sums, y) + times_i(get(sums, length - 1 - y))
                    far = get(sums, length + y) + times_i(get(sums, 2 * length - 1 - y))
                    store(mixed, y * LANES, near + far)
                    store(mixed_odd, y * LANES, near - far)
                sums[:] = 0
                _product(hartley, at, width, 1, even, length, mixed, results)
                _product(hartley, at + even * width, width, 1, lines - even, length, mixed_odd, results_odd)
                for line in range(lines):
                    result = get(results, line) if line < even else get(results_odd, line - even)
                    store(out, ((t * coils + c) * lines + order[t, line]) * nx + x, result)


@kernel
def _decode(samples: Array, strips: Array, span: int, hartley: Array, order: Array, evens: Array, out: Array) -> None:
    frames, coils, lines, nx = samples.shape
    ny, length, width = out.shape[1], span | 1, hartley.shape[2]
    first, turns = (span // 2 - ny // 2) % span, (span // 2 - ny // 2) // span
    frame, sums = scratch(len(strips) * (ny | 1) * LANES), scratch(2 * length * LANES)
    mixed, mixed_odd, given = scratch(width * LANES), scratch(width * LANES), scratch(lines * LANES)
    for t in range(frames):
        at, even = t * (lines + GROUP) * width, evens[t]
        given_odd = given[even * LANES :]
        for s in range(len(strips)):
            x = min(s * STRIP, nx - STRIP)
            for c in range(coils):
                for line in range(lines):
                    place = ((t * coils + c) * lines + order[t, line]) * nx + x
                    store(given, line * LANES, load(samples, place, LANES))
                _product(hartley, at, 1, width, length, even, given, mixed)
                _product(hartley, at + even * width, 1, width, length, lines - even, given_odd, mixed_odd)
                for y in range(length):
                    common = get(mixed, y) - times_i(get(mixed, length - 1 - y))
                    opposed = get(mixed_odd, y) - times_i(get(mixed_odd, length - 1 - y))
                    store(sums, y * LANES, common + opposed)
                    store(sums, (length + y) * LANES, common - opposed)
                row, side = first, turns % 2 * length
                for y in range(ny):
                    factors, seen = get(strips, (s * coils + c) * ny + y), get(sums, side + row)
                    total = get(frame, s * (ny | 1) + y) + real_parts(factors) * seen
                    store(frame, (s * (ny | 1) + y) * LANES, total - imaginary_parts(factors) * times_i(seen))
                    row, side = (row + 1, side) if row + 1 < span else (0, length - side)
        for y in range(ny):
            for s in range(len(strips)):
                place = (t * ny + y) * nx + min(s * STRIP, nx - STRIP)
                store(out, place, load(out, place, LANES) + get(frame, s * (ny | 1) + y))
        frame[:] = 0
