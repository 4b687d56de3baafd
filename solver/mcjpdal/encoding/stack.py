"""The encoding of a stack of stars or spirals: each slice's own, and then the Fourier transform along z."""

from itertools import product

import numpy as np

from ..arrays import Array, fft, floats
from .base import Encoding
from .nonuniform import Gridding, frames_together


class StackEncoding(Encoding):
    """[frame, z, y, x] -> [frame, coil, z, sample], at `trajectory` [frame, sample, (ky, kx)] in cycles per pixel.

    z stays in image space, unless `transform_z` is set because some partitions were not measured.
    """

    def __init__(self, maps: Array, trajectory: Array, transform_z: bool = True, oversampling: float = 1.25) -> None:
        (frames, samples, _), (coils, nz, _, _) = trajectory.shape, maps.shape
        super().__init__([frames, coils, nz, samples], [frames, *maps.shape[1:]])
        self.gridding = Gridding(maps.shape[2:], trajectory, oversampling)
        self.maps = [self.gridding.in_lanes(maps[:, z]) for z in range(nz)]
        self.together = frames_together(len(maps))
        self.waves = fft(np.eye(nz), (0,)) if transform_z else None

    def _encoded(self, x: Array, part: slice) -> Array:
        samples, grid = np.empty((len(x[part]), *self.oshape[1:]), np.complex64), self.gridding.room()
        for z, maps in enumerate(self.maps):
            images = np.ascontiguousarray(x[part, z])
            samples[:, :, z] = self.gridding.sample(maps, self.oshape[1], images, part, grid)
        return samples if self.waves is None else self.waves @ samples

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        samples, grid = samples if self.waves is None else self.waves.conj().T @ samples, self.gridding.room()
        for z, maps in enumerate(self.maps):
            images = np.ascontiguousarray(out[part, z])
            self.gridding.add_images(maps, np.ascontiguousarray(samples[:, :, z]), part, images, grid)
            out[part, z] = images

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        """Slice by slice, if they do not mix: the samples of a whole frame would leave the cache."""
        if self.waves is not None or target is None:
            return super().add_normal(x, weights, target, out, part)
        sums, grid = np.zeros(len(x)), self.gridding.room()
        for start, (z, maps) in product(range(part.start, part.stop, self.together), enumerate(self.maps)):
            few = slice(start, min(start + self.together, part.stop))
            residual = self.gridding.sample(maps, self.oshape[1], np.ascontiguousarray(x[few, z]), few, grid)
            residual -= target[few, :, z]
            weighted, images = floats(residual) * weights[few, :, z], np.ascontiguousarray(out[few, z])
            sums[few] += list(map(np.vdot, weighted, floats(residual)))
            self.gridding.add_images(maps, weighted.view(np.complex64), few, images, grid)
            out[few, z] = images
        return sums[part]
