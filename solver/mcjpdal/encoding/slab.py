"""Cartesian encoding of a volume: a slice's transform along z, with the coil maps, and again along y in each partition.

The readout stays in image space, so a strip of columns goes through both while it is in the cache.
"""

import numpy as np

from ..arrays import Array, fourier
from ..numerics.kernels import kernel, scratch
from ..numerics.lanes import full
from ..numerics.strips import STRIP, WIDE, get, put, read, write
from .base import Encoding
from .lines import Plan, add_from_lines, plan_for, room_for, strip_maps, to_lines


class SlabEncoding(Encoding):
    """[frame, z, y, x] -> [frame, coil, line, x], for `lines` [frame, line, (kz, ky)]. See `CartesianEncoding`."""

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> None:
        coils, nz, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), nz, ny, nx])
        self.transform_readout = transform_readout
        self.maps = strip_maps(maps.swapaxes(1, 2).reshape(coils, -1, nx))
        self.ones = strip_maps(np.ones((1, ny, STRIP), np.complex64))
        self.plans = [_plans(own, nz, ny, period) for own in lines]

    def _encoded(self, x: Array, part: slice) -> Array:
        samples = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        for volume, plans, out in zip(x[part], self.plans[part], samples, strict=True):
            _encode(volume, self.maps, self.ones, *plans, out)
        return fourier.fft(samples, norm="ortho") if self.transform_readout else samples

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        if self.transform_readout:
            samples = fourier.ifft(samples, norm="ortho")
        for given, plans, volume in zip(samples, self.plans[part], out[part], strict=True):
            _decode(given, self.maps, self.ones, *plans, volume)


def _plans(lines: Array, nz: int, ny: int, period: float) -> tuple[Plan, Plan, Array]:
    """To one frame's partitions, and from each to its own lines; and which of `lines` those are, as they come out."""
    partitions, owners, counts = np.unique(lines[:, 0], return_inverse=True, return_counts=True)
    along_z, measured = plan_for(partitions[None], nz), np.arange(counts.max()) < counts[:, None]
    own = np.zeros(measured.shape, int)
    own[measured] = np.argsort(owners, kind="stable")
    own, measured = own[along_z.order[0]], measured[along_z.order[0]]
    along_y = plan_for(lines[own, 1], ny, period, measured)
    return along_z, along_y, np.take_along_axis(own, along_y.order, 1)


@kernel
def _encode(volume: Array, maps: Array, ones: Array, along_z: Plan, along_y: Plan, places: Array, out: Array) -> None:
    (nz, ny, _), (coils, lines, _), counts = volume.shape, out.shape, along_y.bounds[:, -1]
    pitch = ny | 1  # so that the partitions do not compete for the same places in the cache
    pixels, hybrid = (
        scratch(ny * nz * WIDE).reshape(ny, -1),
        scratch(len(places) * pitch * WIDE).reshape(len(places), -1),
    )
    (z_mixed, partitions), (y_mixed, results) = room_for(along_z), room_for(along_y)
    for s in range(len(maps) - 1, -1, -1):
        for z, y in np.ndindex(nz, ny):
            put(pixels, y * nz + z, read(volume, z * ny + y, s))
        for coil in range(coils):
            for y in range(ny):
                at = ((s * coils + coil) * ny + y) * nz
                to_lines(pixels[y], nz, maps, at, along_z, 0, z_mixed, partitions, maps, (at + nz) * WIDE, 4 * WIDE)
                for kz in range(len(places)):
                    put(hybrid, kz * pitch + y, get(partitions, kz))
            for kz in range(len(places)):
                to_lines(hybrid[kz], ny, ones, 0, along_y, kz, y_mixed, results, maps, 0, 0)
                for line in range(counts[kz]):
                    write(out, coil * lines + places[kz, line], s, get(results, line), False)


@kernel
def _decode(samples: Array, maps: Array, ones: Array, along_z: Plan, along_y: Plan, places: Array, out: Array) -> None:
    (nz, ny, _), (coils, lines, _), counts = out.shape, samples.shape, along_y.bounds[:, -1]
    pitch = ny | 1
    pixels, hybrid = (
        scratch(ny * nz * WIDE).reshape(ny, -1),
        scratch(len(places) * pitch * WIDE).reshape(len(places), -1),
    )
    (z_mixed, partitions), (y_mixed, given) = room_for(along_z), room_for(along_y)
    for s in range(len(maps)):
        for coil in range(coils):
            for kz in range(len(places)):
                for line in range(counts[kz]):
                    put(given, line, read(samples, coil * lines + places[kz, line], s))
                add_from_lines(hybrid[kz], ny, ones, 0, along_y, kz, y_mixed, given, maps, 0, 0)
            for y in range(ny):
                at = ((s * coils + coil) * ny + y) * nz
                for kz in range(len(places)):
                    put(partitions, kz, get(hybrid, kz * pitch + y))
                    put(hybrid, kz * pitch + y, full(WIDE, 0))
                add_from_lines(
                    pixels[y], nz, maps, at, along_z, 0, z_mixed, partitions, maps, (at + nz) * WIDE, 4 * WIDE
                )
        for z, y in np.ndindex(nz, ny):
            write(out, z * ny + y, s, get(pixels, y * nz + z), True)
            put(pixels, y * nz + z, full(WIDE, 0))
