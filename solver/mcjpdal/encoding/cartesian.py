"""Cartesian encoding of a slice: coil maps, then the Fourier transform along y at the measured lines only."""

import numpy as np

from ..arrays import Array, fourier
from ..numerics.kernels import kernel, scratch
from ..numerics.lanes import full
from ..numerics.strips import STRIP, WIDE, get, put, read, write
from .base import Encoding
from .lines import Plan, add_from_lines, plan_for, room_for, strip_maps, to_lines


class CartesianEncoding(Encoding):
    """[frame, y, x] -> [frame, coil, line, x].

    `lines` [frame, line] holds each line's distance from the centre of k-space, in cycles per `period` rows. Rows
    that are `period` apart fold onto each other. The readout stays in image space, unless `transform_readout` is
    set because some of its samples were not measured. That transform is not centred: sample 0 is the echo.
    """

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> None:
        coils, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), ny, nx])
        self.transform_readout, self.maps, self.plan = transform_readout, strip_maps(maps), plan_for(lines, ny, period)

    def _encoded(self, x: Array, part: slice) -> Array:
        lines = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        _encode(x[part], self.maps, self.plan, part.start, lines)
        return fourier.fft(lines, norm="ortho") if self.transform_readout else lines

    def _add_decoded(self, lines: Array, part: slice, out: Array) -> None:
        if self.transform_readout:
            lines = fourier.ifft(lines, norm="ortho")
        _decode(lines, self.maps, self.plan, part.start, out[part])


@kernel
def _encode(images: Array, maps: Array, plan: Plan, first: int, out: Array) -> None:
    (frames, coils, lines, nx), ny, rows = out.shape, images.shape[1], len(plan.firsts)
    pixels, (mixed, results), order = scratch(ny * WIDE), room_for(plan), plan.order
    pace = ny * STRIP // (coils * rows) + 1  # at which the next frame is fetched
    for t in range(frames):
        ahead = (t + 1) * ny * nx
        for s in range(len(maps) - 1, -1, -1):
            for y in range(ny):
                put(pixels, y, read(images, t * ny + y, s))
            for coil in range(coils):
                to_lines(
                    pixels, ny, maps, (s * coils + coil) * ny, plan, first + t, mixed, results, images, ahead, pace
                )
                ahead += rows * pace
                for line in range(lines):
                    write(out, (t * coils + coil) * lines + order[first + t, line], s, get(results, line), False)


@kernel
def _decode(samples: Array, maps: Array, plan: Plan, first: int, out: Array) -> None:
    (frames, coils, lines, nx), ny, rows = samples.shape, out.shape[1], len(plan.firsts)
    pixels, (mixed, given), order = scratch(ny * WIDE), room_for(plan), plan.order
    pace = ny * STRIP // (coils * rows) + 1
    for t in range(frames):
        ahead = (t + 1) * ny * nx
        for s in range(len(maps)):
            for coil in range(coils):
                for line in range(lines):
                    put(given, line, read(samples, (t * coils + coil) * lines + order[first + t, line], s))
                add_from_lines(
                    pixels, ny, maps, (s * coils + coil) * ny, plan, first + t, mixed, given, out, ahead, pace
                )
                ahead += rows * pace
            for y in range(ny):
                write(out, t * ny + y, s, get(pixels, y), True)
                put(pixels, y, full(WIDE, 0))
