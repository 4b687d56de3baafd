"""k-t data of a stack of stars or spirals: the readouts of a slice, repeated at even steps of kz."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Shape, fft, ifft
from ..encoding.stack import StackEncoding
from .gridding import least_squares_images, sample_density
from .kspace import KSpace, Measurement


@dataclass(frozen=True)
class StackKSpace(KSpace):
    """`samples` [frame, coil, kz, line, sample] has a partition for each slice; what is missing has count 0."""

    trajectory: Array  # [frame, line, sample, (ky, kx)], in cycles per pixel
    effort = 4

    def cropped(self, shape: Shape) -> KSpace:
        trajectory = self.trajectory * (np.array(self.shape[1:]) / shape[1:]).astype(np.float32)
        inside = np.linalg.norm(trajectory, axis=-1) <= 0.5
        kept, first = inside.any(axis=(0, 1)), self.shape[0] // 2 - shape[0] // 2
        partitions = slice(first, first + shape[0])
        samples = np.ascontiguousarray(self.samples[:, :, partitions][..., kept] * self._gain(shape))
        return StackKSpace(
            samples, (self.counts[:, partitions] * inside[:, None])[..., kept], shape, trajectory[:, :, kept]
        )

    def centre(self) -> tuple[Array, Array]:
        near = np.linalg.norm(self.trajectory * self.shape[1:], axis=-1) < 0.6
        kept = near.any(axis=(0, 1))
        counts = (self.counts * near[:, None])[..., kept]
        return np.einsum("tczls,tzls->tcz", self.samples[..., kept], counts), counts.sum(axis=(2, 3))

    def widened(self, shape: Shape) -> KSpace:
        return self if shape == self.shape else replace(self, samples=self.samples / self._gain(shape), shape=shape)

    def sampled(self, coil_images: Array) -> Array:
        return self.predicted(coil_images, np.ones((len(self.samples), *self.shape), np.complex64))

    def plus_still(self, coil_images: Array) -> KSpace:
        """Without a further copy of the samples."""
        samples = self.sampled(coil_images)
        samples *= self.counts[:, None] > 0
        samples += self.samples
        return replace(self, samples=samples)

    def predicted(self, maps: Array, images: Array) -> Array:
        return StackEncoding(maps, self.trajectory.reshape(len(images), -1, 2))(images).reshape(self.samples.shape)

    def average_images(self) -> Array:
        return ifft(self._averages(), (1,))

    def time_average(self) -> tuple[Array, Array]:
        measured = np.asarray(self.counts.any(axis=(0, 2, 3)))
        return fft(self._averages()), np.broadcast_to(measured[:, None, None], self.shape)

    def measurement(self, maps: Array, mean: Array) -> Measurement:
        frames, coils, nz = self.samples.shape[:3]
        trajectory, counts = self.trajectory.reshape(frames, -1, 2), self.counts.reshape(frames, nz, -1)
        values, is_whole = self.samples.reshape(frames, coils, nz, -1), bool(np.all(counts == counts[:, :1]))
        if is_whole:
            values = ifft(np.eye(nz), (0,)) @ values
        density = np.ones(counts.shape, np.float32)
        for partitions in _alike(counts):
            density[:, partitions] = sample_density(trajectory, counts[:, partitions[0]] > 0, self.shape[1:])[:, None]
        encoding = StackEncoding(maps, trajectory, transform_z=not is_whole)
        return Measurement(encoding, values, counts[:, None], density[:, None])

    def _averages(self) -> Array:
        """[coil, kz, y, x]. Partitions with the same readouts are fitted together, as if they were further coils."""
        coils, plane, points = self.samples.shape[1], self.shape[1:], self.trajectory.reshape(-1, 2)
        averages = np.zeros((coils, *self.shape), np.complex64)
        for partitions in _alike(self.counts):
            samples = np.stack([self.samples[:, :, z].swapaxes(0, 1) for z in partitions], axis=1).reshape(
                -1, len(points)
            )
            images = least_squares_images(samples, self.counts[:, partitions[0]].ravel(), points, plane)
            averages[:, partitions] = images.reshape(coils, -1, *plane)
        return averages


def _alike(counts: Array) -> list[list[int]]:
    """The measured partitions of `counts` [frame, kz, ...], in groups that have the same."""
    groups = defaultdict(list)
    for z, own in enumerate(counts.swapaxes(0, 1)):
        if own.any():
            groups[own.tobytes()].append(z)
    return list(groups.values())
