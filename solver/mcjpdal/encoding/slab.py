"""Cartesian encoding of volumes: the pass of a slice along z, with the coil maps, and then again along y.

The readout stays in image space, so a few columns at a time go through both passes while they are in the cache.
"""

from itertools import pairwise

import numpy as np

from ..arrays import Array, fourier
from ..numerics.strips import HALF, STRIP
from .base import Encoding
from .cartesian import LinePass, pass_maps

AT_ONCE = 50_000  # voxels, at least


class SlabEncoding(Encoding):
    """[frame, z, y, x] -> [frame, coil, line, x], for `lines` [frame, line, (kz, ky)]. See `CartesianEncoding`."""

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> None:
        coils, nz, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), nz, ny, nx])
        self.transform_readout = transform_readout
        edges = range(0, max(nx - HALF, 0) + 1, STRIP * -(-AT_ONCE // (nz * ny * STRIP)))
        self.columns = [slice(*ends) for ends in pairwise([*edges, nx])]
        self.maps = [pass_maps(maps[..., columns].reshape(coils, nz, -1)) for columns in self.columns]
        self.ones = [pass_maps(np.ones((1, ny, columns.stop - columns.start), "F")) for columns in self.columns]
        self.passes = [_passes(own, nz, ny, period) for own in lines]

    def _encoded(self, x: Array, part: slice) -> Array:
        _, coils, _, _ = self.oshape
        samples = np.empty((len(x[part]), *self.oshape[1:]), np.complex64)
        for volume, out, (along_z, along_y, places) in zip(x[part], samples, self.passes[part], strict=True):
            for columns, maps, ones in zip(self.columns, self.maps, self.ones, strict=True):
                few = np.ascontiguousarray(volume[..., columns])
                planes = along_z.encode(few.reshape(1, len(few), -1), maps).reshape(coils, -1, *few.shape[1:])
                for coil in range(coils):
                    out[coil, :, columns] = along_y.encode(planes[coil], ones).reshape(-1, few.shape[-1])[places]
        return fourier.fft(samples, norm="ortho") if self.transform_readout else samples

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        _, coils, _, _ = self.oshape
        if self.transform_readout:
            samples = fourier.ifft(samples, norm="ortho")
        for volume, given, (along_z, along_y, places) in zip(out[part], samples, self.passes[part], strict=True):
            partitions, most = along_y.order.shape
            for columns, maps, ones in zip(self.columns, self.maps, self.ones, strict=True):
                few = np.ascontiguousarray(volume[..., columns])
                lines = np.empty((partitions, 1, most, few.shape[-1]), np.complex64)
                planes = np.zeros((coils, partitions, *few.shape[1:]), np.complex64)
                for coil in range(coils):
                    lines.reshape(-1, few.shape[-1])[places] = given[coil, :, columns]
                    along_y.add_decoded(lines, ones, planes[coil])
                along_z.add_decoded(planes.reshape(1, coils, partitions, -1), maps, few.reshape(1, len(few), -1))
                volume[..., columns] = few


def _passes(lines: Array, nz: int, ny: int, period: float) -> tuple[LinePass, LinePass, Array]:
    """To one frame's partitions, and from each to its own lines; and where that leaves each of `lines`."""
    partitions, owners, counts = np.unique(lines[:, 0], return_inverse=True, return_counts=True)
    measured = np.arange(counts.max()) < counts[:, None]
    places, rows = np.empty(len(lines), int), np.zeros(measured.shape, int)
    places[np.argsort(owners, kind="stable")] = np.flatnonzero(measured)
    rows.flat[places] = lines[:, 1]
    return LinePass(partitions[None], nz), LinePass(rows, ny, period, measured), places
