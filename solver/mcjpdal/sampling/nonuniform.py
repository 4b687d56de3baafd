"""k-t data along any trajectory."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Shape, fft
from ..encoding.nonuniform import Gridding, NonuniformEncoding
from .gridding import least_squares_images, sample_density
from .kspace import KSpace, Measurement


@dataclass(frozen=True)
class NonuniformKSpace(KSpace):
    trajectory: Array  # [frame, line, sample, (ky, kx)], in cycles per pixel
    effort = 4

    def cropped(self, shape: Shape) -> KSpace:
        trajectory = self.trajectory * (np.array(self.shape) / shape).astype(np.float32)
        counts = self.counts * (np.linalg.norm(trajectory, axis=-1) <= 0.5)
        kept = counts.any(axis=(0, 1))
        samples = np.ascontiguousarray(self.samples[..., kept] * self._gain(shape))
        return NonuniformKSpace(samples, counts[..., kept], shape, trajectory[:, :, kept])

    def centre(self) -> tuple[Array, Array]:
        counts = self.counts * (np.linalg.norm(self.trajectory * self.shape, axis=-1) < 0.6)
        return np.einsum("tcls,tls->tc", self.samples, counts)[..., None], counts.sum(axis=(1, 2))[:, None]

    def widened(self, shape: Shape) -> KSpace:
        return self if shape == self.shape else replace(self, samples=self.samples / self._gain(shape), shape=shape)

    def sampled(self, coil_images: Array) -> Array:
        samples = Gridding(self.shape, self.trajectory.reshape(1, -1, 2)).samples_of(coil_images)
        return samples.reshape(-1, *self.counts.shape).swapaxes(0, 1)

    def predicted(self, maps: Array, images: Array) -> Array:
        return NonuniformEncoding(maps, self.trajectory.reshape(len(images), -1, 2))(images).reshape(self.samples.shape)

    def average_images(self) -> Array:
        samples = np.moveaxis(self.samples, 1, 0).reshape(self.samples.shape[1], -1)
        return least_squares_images(samples, self.counts.ravel(), self.trajectory.reshape(-1, 2), self.shape)

    def time_average(self) -> tuple[Array, Array]:
        return fft(self.average_images()), np.ones(self.shape, bool)

    def measurement(self, maps: Array, mean: Array) -> Measurement:
        frames, coils = self.samples.shape[:2]
        trajectory, counts = self.trajectory.reshape(frames, -1, 2), self.counts.reshape(frames, -1)
        density = sample_density(trajectory, counts > 0, self.shape)
        return Measurement(
            NonuniformEncoding(maps, trajectory),
            self.samples.reshape(frames, coils, -1),
            counts[:, None],
            density[:, None],
        )
