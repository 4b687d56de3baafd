"""What every method starts from, and the bookkeeping that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Shape, along_first
from .model.priors import Prior, PriorTerms, named_priors
from .numerics.resampling import fourier_resample, linear_resample
from .optimise.pdal import PDAL, Steps
from .optimise.penalties import Quadratic, per_part
from .optimise.terms import AnyTerm, Squares, Term, Variable
from .sampling.kspace import KSpace, Measurement
from .settings import Settings

SMALLEST_GRID, SMALLEST_REDUCED = 24, 96  # a smaller image is reduced less
FINE_VOLUME = 128  # pixels along the longest side
MOST_WEIGHT = 2
CONVEX_STEPS = Steps(sigma=10, alpha=0.002)  # for images of about 1 and penalties of about the noise


@dataclass(frozen=True)
class Stage:
    """The cost after each iteration of one run of a solver. Costs of different stages do not compare."""

    name: str
    costs: list[float]


@dataclass
class Monitor:
    """Keeps the history, and reports progress as the fraction of the planned work that is done."""

    report: Callable[[float], None]
    history: list[Stage] = field(default_factory=list)
    planned: float = 1.0
    done: float = 0.0

    def advance(self, work: float) -> None:
        self.done += work
        self.report(min(self.done / self.planned, 1.0))

    def run(self, name: str, pdal: PDAL, work: float = 1.0) -> None:
        while not pdal.done():
            pdal.update()
            self.advance(work)
        self.advance(work * (pdal.max_iter - pdal.iter))
        self.history.append(Stage(name, pdal.costs))

    def minimise(self, name: str, terms: Sequence[AnyTerm], steps: Steps, iterations: int) -> Steps:
        """Run PDAL. Returns the steps that the linesearch arrived at."""
        pdal = PDAL(terms, steps, iterations)
        self.run(name, pdal)
        return replace(steps, sigma=pdal.sigma)


@dataclass(frozen=True)
class Problem:
    """Whitened data, scaled so that the time-average image `mean` is about 1 in bright tissue."""

    kspace: KSpace
    maps: Array
    mean: Array
    course: Array  # [frame]: the factor on `mean` that comes nearest to each frame
    noise: float  # complex standard deviation of one sample
    field_of_view: Shape  # in pixels; the grid may be larger, to hold tissue beyond it
    spacing: tuple[float, ...]  # of the pixels along each axis, in the finest of the scan's own
    settings: Settings
    priors: Sequence[Prior]
    monitor: Monitor
    cyclic: bool = False

    @property
    def shape(self) -> Shape:
        return (len(self.kspace.samples), *self.kspace.shape)

    @property
    def aspect(self) -> tuple[float, ...]:
        """The sides of a voxel, in its shortest. A slice's pixels count as square."""
        return (1, 1) if len(self.spacing) == 2 else tuple(side / min(self.spacing) for side in self.spacing)

    @property
    def reduction(self) -> float:
        """Pixels for each sample."""
        return float(self.shape[0] * np.prod(self.field_of_view) / np.count_nonzero(self.kspace.counts))

    @property
    def coverage(self) -> float:
        return self.kspace.coverage()

    @cached_property
    def measurement(self) -> Measurement:
        return self.kspace.measurement(self.maps, self.mean)

    def still(self) -> Array:
        """The series, if nothing moved."""
        return self.mean * along_first(self.course, self.mean.ndim)

    def first_guess(self) -> Array:
        """The time average, plus each frame's own samples."""
        guess = self.still()
        residual = self.measurement.encoding(guess)
        return guess + self.measurement.backproject(np.subtract(self.measurement.values, residual, out=residual))

    def start(self, guess: Array | None = None) -> tuple[Variable, Term]:
        """The images, and the data term."""
        images = Variable(self.first_guess() if guess is None else guess)
        return images, data_term(self.measurement, images)

    def data_squares(self, images: Variable) -> tuple[Squares, float]:
        """The data term as a sum of squares, and its greatest curvature.

        Where samples crowd, they are known far better than any prior needs. More weight would only shorten the steps.
        """
        counts, density = self.measurement.weights, self.measurement.density
        curvature = np.broadcast_to(np.float32(self.measurement.curvature), counts.shape)
        weights = np.minimum(counts, np.float32(MOST_WEIGHT) * np.median(counts[counts > 0]) / density)
        weights *= np.minimum(1, np.median(curvature[counts > 0]) / curvature)
        squares = Squares(images, self.measurement.encoding, per_part(weights, counts.shape), self.measurement.values)
        return squares, float(np.max(weights * density * curvature))

    def prior_terms(self, images: Variable) -> list[PriorTerms]:
        named = named_priors(self.settings, images, self.noise, self.coverage, self.aspect)
        return named + [prior.on(images, (len(images.value), *self.field_of_view)) for prior in self.priors]

    def iterations(self, balanced: int) -> int:
        return round(balanced * {"fast": 0.4, "balanced": 1, "best": 3}[self.settings.quality])

    def window_spacing(self, scale: int) -> tuple[float, ...]:
        """In pixels along each axis, of windows that lie 2^scale of the scan's finest pixels apart.

        A coarse volume has as many windows as a finer one: the same organs slide in it.
        """
        length = max(np.multiply(self.kspace.shape, self.spacing))
        zoom = min(length / FINE_VOLUME, 1) if len(self.spacing) == 3 else 1
        return tuple(float(zoom * 2**scale / side) for side in self.spacing)

    def reduced_grid(self, reduction: int) -> Shape:
        """Of pixels `reduction` times as long as the shortest side. Thick slices are reduced less, or not at all."""
        wanted = (
            math.ceil(max(n * side, SMALLEST_REDUCED) / reduction)
            for n, side in zip(self.kspace.shape, self.aspect, strict=True)
        )
        return tuple(min(n, max(length, SMALLEST_GRID)) for n, length in zip(self.kspace.shape, wanted, strict=True))

    def on_grid(self, grid: Shape) -> "Problem":
        """The same problem at a lower resolution. Custom priors have a fixed shape, so they stay behind."""
        if grid == self.kspace.shape:
            return self
        maps = linear_resample(self.maps, grid)
        mean = fourier_resample(self.mean, grid)
        # A small grid cannot hold tissue at the very edge, and would ring. So only what changes is cropped.
        changes = self.kspace.plus_still(-self.maps * self.mean).cropped(grid)
        spacing = tuple(np.multiply(self.spacing, self.kspace.shape) / grid)
        return replace(self, kspace=changes.plus_still(maps * mean), maps=maps, mean=mean, spacing=spacing, priors=())


def data_term(measurement: Measurement, images: Variable) -> Term:
    """|A f - b|^2 / 2, with each sample counted as often as it was measured."""
    shape = measurement.values.shape
    steps = per_part(1 / measurement.density, shape) if measurement.density.size > 1 else None
    penalty = Quadratic(shape, per_part(measurement.weights, shape), measurement.values, steps)
    return Term({images: measurement.encoding}, penalty)


def no_motion(shape: Shape) -> Array:
    return np.zeros((shape[0], len(shape) - 1, *shape[1:]), np.float32)
