"""Measured k-t data, Cartesian or not, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array, Shape, along_first
from ..numerics.parallel import split
from ..operators.base import Operator


@dataclass(frozen=True)
class Measurement:
    """The data term sum(weights |encoding f - values|^2) / 2, and what its preconditioners need."""

    encoding: Operator
    values: Array
    weights: Array
    density: Array  # how many samples crowd about each, itself included
    curvature: Array | float = 1  # of a line among its neighbours, if the coils spread it so that it is less than 1

    def backproject(self, samples: Array) -> Array:
        """The density-compensated, coil-combined images of `samples`."""
        return self.encoding.H((self.weights > 0) / self.density * samples)


@dataclass(frozen=True)
class KSpace(ABC):
    """`samples` [frame, coil, line, sample]; `counts` [frame, line, sample] says how often each was measured.

    `shape` is that of an image, (y, x), or of a volume, (z, y, x). Below, [y, x] stands for either.
    """

    samples: Array
    counts: Array
    shape: Shape
    effort: ClassVar[int] = 1  # of an iteration, for each pixel

    def frames(self, start: int, stop: int | None = None) -> "KSpace":
        """A view. Each array of a k-space begins with the frame."""
        values: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {name: value[start:stop] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **values)

    def measured_lines(self) -> Array:
        """[frame, line]. A line of a stack has all its partitions."""
        return np.asarray(self.counts.any(axis=(*range(1, self.counts.ndim - 2), -1)))

    def mixed(self, matrix: Array) -> "KSpace":
        """The data of the virtual coils `matrix` [new, old]."""
        frames, coils, *plane = self.samples.shape
        samples = matrix.astype(np.complex64) @ self.samples.reshape(frames, coils, -1)
        return replace(self, samples=samples.reshape(frames, -1, *plane))

    def scaled(self, factor: float) -> "KSpace":
        return replace(self, samples=self.samples * np.float32(factor))

    def plus_still(self, coil_images: Array) -> "KSpace":
        still, samples = self.sampled(coil_images), np.empty_like(self.samples)

        def add(start: int, stop: int) -> None:
            for t in range(start, stop):
                np.add(self.samples[t], still[t] * (self.counts[t] > 0), out=samples[t])

        split(add, len(samples))
        return replace(self, samples=samples)

    def levelled(self, course: Array) -> "KSpace":
        """Frame t divided by `course[t]`, and trusted accordingly."""
        course = course.astype(np.complex64)
        course = along_first(course, self.counts.ndim - 1)
        return replace(self, samples=self.samples / course[:, None], counts=self.counts * abs(course) ** 2)

    def coverage(self) -> float:
        """How many times as much of k-space all frames cover as one does. If 1, the average has gaps but no ghosts."""
        return min(len(self.samples), 4)  # a typical value

    def ghosting(self) -> float:
        """How far the frames that make up the time average's centre stray from it, relatively."""
        return 0.15  # spokes do not repeat, so this is a typical value

    def _gain(self, shape: Shape) -> np.float32:
        return np.float32(np.sqrt(np.prod(shape) / np.prod(self.shape)))

    @abstractmethod
    def cropped(self, shape: Shape) -> "KSpace":
        """The centre of k-space: the same field of view and intensities on a smaller grid."""

    @abstractmethod
    def centre(self) -> tuple[Array, Array]:
        """Sums of samples [frame, coil, place] and their counts [frame, place], at places that frames share."""

    @abstractmethod
    def widened(self, shape: Shape) -> "KSpace":
        """The same samples, pixels and intensities, of a larger field of view."""

    @abstractmethod
    def sampled(self, coil_images: Array) -> Array:
        """The samples that a still object [coil, y, x] would give."""

    @abstractmethod
    def predicted(self, maps: Array, images: Array) -> Array:
        """The samples that `images` [frame, y, x] would give."""

    @abstractmethod
    def average_images(self) -> Array:
        """The count-weighted mean over frames, as coil images [coil, y, x]."""

    @abstractmethod
    def time_average(self) -> tuple[Array, Array]:
        """The count-weighted mean over frames on a Cartesian grid [coil, y, x], and where it is known."""

    @abstractmethod
    def measurement(self, maps: Array, mean: Array) -> Measurement:
        """`mean`, a static image, says where the maps matter."""
