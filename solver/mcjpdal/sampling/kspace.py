"""Measured k-t data, Cartesian or not, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Shape
from ..operators.base import Operator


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
