"""Measured k-t data, Cartesian or not, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array, Shape, centred, fft, ifft, resize
from .gridding import least_squares_images, sample_density
from .operators.base import Operator
from .operators.cartesian import CartesianEncoding
from .operators.nonuniform import NonuniformEncoding

COLUMN_LOSS = 3e-4  # of the signal's energy


@dataclass(frozen=True)
class Measurement:
    """The data term sum(weights |encoding f - values|^2) / 2, and a dual preconditioner for it."""

    encoding: Operator
    values: Array
    weights: Array
    density_compensation: Array

    def backproject(self, samples: Array) -> Array:
        """The density-compensated, coil-combined images of `samples`."""
        return self.encoding.H(self.density_compensation * (self.weights > 0) * samples)


@dataclass(frozen=True)
class KSpace(ABC):
    """`samples` [frame, coil, line, sample]; `counts` [frame, line, sample] says how often each was measured."""

    samples: Array
    counts: Array
    shape: Shape

    def mixed(self, matrix: Array) -> "KSpace":
        """The data of the virtual coils `matrix` [new, old]."""
        frames, coils, *plane = self.samples.shape
        samples = matrix.astype(np.complex64) @ self.samples.reshape(frames, coils, -1)
        return replace(self, samples=samples.reshape(frames, -1, *plane))

    def scaled(self, factor: float) -> "KSpace":
        return replace(self, samples=self.samples * np.float32(factor))

    def plus_still(self, coil_images: Array) -> "KSpace":
        return replace(self, samples=self.samples + self.sampled(coil_images) * (self.counts[:, None] > 0))

    def repeats_lines(self) -> bool:
        """Whether all frames measure the same lines. The time average then has gaps, but no ghosts of the motion."""
        return False

    def ghosting(self) -> float:
        """How far the frames that make up the time average's centre stray from it, relatively."""
        return 0.15  # spokes do not repeat, so this is a typical value

    def _gain(self, shape: Shape) -> np.float32:
        return np.float32(np.sqrt(np.prod(shape) / np.prod(self.shape)))

    @abstractmethod
    def cropped(self, shape: Shape) -> "KSpace":
        """The centre of k-space: the same field of view and intensities on a smaller grid."""

    @abstractmethod
    def sampled(self, coil_images: Array) -> Array:
        """The samples that a still object [coil, y, x] would give."""

    @abstractmethod
    def time_average(self) -> tuple[Array, Array]:
        """The count-weighted mean over frames on a Cartesian grid [coil, y, x], and where it is known."""

    @abstractmethod
    def measurement(self, maps: Array, mean: Array) -> Measurement:
        """`mean`, a static image, says where the maps matter."""


@dataclass(frozen=True)
class CartesianKSpace(KSpace):
    lines: Array  # [frame, line]: distance from the centre; frames with fewer lines end in lines of count 0

    @classmethod
    def from_lines(cls, samples: Array, counts: Array, lines: Array, ny: int) -> "CartesianKSpace":
        """Keep the measured lines only."""
        measured = counts.any(axis=-1)
        order = np.argsort(~measured, axis=1, kind="stable")[:, : max(measured.sum(axis=1).max(), 1)]
        counts = np.take_along_axis(counts, order[..., None], 1).astype(np.float32)
        samples = np.stack([frame[:, kept] for frame, kept in zip(samples, order, strict=True)])
        samples = np.ascontiguousarray(np.where(counts[:, None] > 0, samples, 0), np.complex64)
        return cls(samples, counts, (ny, samples.shape[-1]), np.take_along_axis(lines, order, 1))

    def repeats_lines(self) -> bool:
        measured = (
            frozenset(lines[counts.any(axis=-1)]) for lines, counts in zip(self.lines, self.counts, strict=True)
        )
        return len(set(measured)) == 1

    def ghosting(self) -> float:
        centre = self.cropped((min(self.shape[0], 20), min(self.shape[1], 20)))
        if centre.repeats_lines():
            return 0
        strays = centre.plus_still(-ifft(centre.time_average()[0]))
        return float(np.linalg.norm(strays.samples) / (np.linalg.norm(centre.samples) + 1e-30))

    def cropped(self, shape: Shape) -> "CartesianKSpace":
        ny, nx = shape
        counts = resize(self.counts, (nx,)) * np.isin(self.lines, centred(ny))[..., None]
        return self.from_lines(resize(self.samples, (nx,)) * self._gain(shape), counts, self.lines, ny)

    def sampled(self, coil_images: Array) -> Array:
        return fft(coil_images)[:, (self.lines + self.shape[0] // 2) % self.shape[0]].swapaxes(0, 1)

    def time_average(self) -> tuple[Array, Array]:
        total: Array = np.zeros((self.samples.shape[1], *self.shape), np.complex64)
        count: Array = np.zeros(self.shape, np.float32)
        for samples, counts, lines in zip(self.samples, self.counts, self.lines, strict=True):
            kept = counts.any(axis=-1)
            rows = lines[kept] + self.shape[0] // 2
            total[:, rows] += samples[:, kept] * counts[kept]
            count[rows] += counts[kept]
        return total / np.where(count > 0, count, 1), count > 0

    def measurement(self, maps: Array, mean: Array) -> Measurement:
        whole_readouts = bool(np.all(self.counts == self.counts[..., :1]))
        values = self.samples
        if whole_readouts:
            values, maps = _compressed_by_column(ifft(values, (-1,)), maps, mean)
        encoding = CartesianEncoding(maps, self.lines, transform_readout=not whole_readouts)
        return Measurement(encoding, values, self.counts[:, None], np.ones(1, np.float32))


@dataclass(frozen=True)
class NonuniformKSpace(KSpace):
    trajectory: Array  # [frame, line, sample, (ky, kx)], in cycles per pixel

    def cropped(self, shape: Shape) -> KSpace:
        trajectory = self.trajectory * (np.array(self.shape) / shape).astype(np.float32)
        counts = self.counts * (np.linalg.norm(trajectory, axis=-1) <= 0.5)
        kept = counts.any(axis=(0, 1))
        samples = np.ascontiguousarray(self.samples[..., kept] * self._gain(shape))
        return NonuniformKSpace(samples, counts[..., kept], shape, trajectory[:, :, kept])

    def sampled(self, coil_images: Array) -> Array:
        samples = NonuniformEncoding(coil_images, self.trajectory.reshape(1, -1, 2))(np.ones((1, *self.shape), "F"))
        return samples.reshape(-1, *self.counts.shape).swapaxes(0, 1)

    def time_average(self) -> tuple[Array, Array]:
        samples = np.moveaxis(self.samples, 1, 0).reshape(self.samples.shape[1], -1)
        images = least_squares_images(samples, self.counts.ravel(), self.trajectory.reshape(-1, 2), self.shape)
        return fft(images), np.ones(self.shape, bool)

    def measurement(self, maps: Array, mean: Array) -> Measurement:
        frames, coils = self.samples.shape[:2]
        trajectory, counts = self.trajectory.reshape(frames, -1, 2), self.counts.reshape(frames, -1)
        density = sample_density(trajectory, counts > 0, self.shape)
        return Measurement(
            NonuniformEncoding(maps, trajectory),
            self.samples.reshape(frames, coils, -1),
            counts[:, None],
            1 / density[:, None],
        )


def _compressed_by_column(values: Array, maps: Array, mean: Array) -> tuple[Array, ...]:
    """Each image column is a problem of its own, and few coils see it. So each gets its own virtual coils."""
    columns = np.ascontiguousarray((maps * np.sqrt(abs(mean) ** 2 + np.float32(0.01))).transpose(2, 0, 1))
    powers, directions = np.linalg.eigh(columns @ columns.conj().swapaxes(1, 2))
    kept = np.cumsum(powers.sum(axis=0)) > COLUMN_LOSS * powers.sum()
    mixing = directions[..., kept].conj()  # [x, coil, virtual coil]

    return tuple(np.einsum("...cyx,xcv->...vyx", array, mixing, order="C", optimize=True) for array in (values, maps))
