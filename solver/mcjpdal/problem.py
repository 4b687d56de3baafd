"""What every method starts from, and the bookkeeping that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array, Shape, fourier_resample, linear_resample
from .model.priors import Prior, PriorTerm, named_priors
from .optimise.pdal import PDAL, Steps, Term, Variable
from .optimise.penalties import Quadratic, per_part
from .sampling.kspace import KSpace, Measurement
from .settings import Settings

SMALLEST_GRID = 24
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

    def minimise(self, name: str, terms: Sequence[Term], steps: Steps, iterations: int, work: float = 1.0) -> Steps:
        """Run PDAL. Returns the steps that the linesearch arrived at."""
        pdal = PDAL(terms, steps, iterations)
        self.run(name, pdal, work)
        return replace(steps, sigma=pdal.sigma)


@dataclass(frozen=True)
class Problem:
    """Whitened data, scaled so that the time-average image `mean` is about 1 in bright tissue."""

    kspace: KSpace
    maps: Array
    mean: Array
    noise: float  # complex standard deviation of one sample
    settings: Settings
    priors: Sequence[Prior]
    monitor: Monitor
    cyclic: bool = False

    @property
    def shape(self) -> Shape:
        return (len(self.kspace.samples), *self.kspace.shape)

    def measurement(self) -> Measurement:
        return self.kspace.measurement(self.maps, self.mean)

    def start(self, guess: Array | None = None) -> tuple[Variable, Term]:
        """The images, and the data term. Without a `guess`, they are the time average plus each frame's own samples."""
        measurement = self.measurement()
        if guess is None:
            guess = np.broadcast_to(self.mean, self.shape)
            guess = guess + measurement.backproject(measurement.values - measurement.encoding(guess))
        images = Variable(guess)
        return images, data_term(measurement, images)

    def misfit(self, images: Array) -> float:
        measurement = self.measurement()
        squares = measurement.weights * abs(measurement.encoding(images) - measurement.values) ** 2
        return float(np.sqrt(squares[squares > 0].mean()) / self.noise)

    def prior_terms(self, images: Variable) -> list[PriorTerm]:
        named = named_priors(self.settings.prior, images, self.noise, self.settings.prior_weight)
        return named + [prior.on(images) for prior in self.priors]

    def iterations(self, balanced: int) -> int:
        return round(balanced * {"fast": 0.4, "balanced": 1, "best": 3}[self.settings.quality])

    def reduced_grid(self, reduction: int) -> Shape:
        return tuple(min(n, max(-(-n // reduction), SMALLEST_GRID)) for n in self.kspace.shape)

    def on_grid(self, grid: Shape) -> "Problem":
        """The same problem at a lower resolution. Custom priors have a fixed shape, so they stay behind."""
        if grid == self.kspace.shape:
            return self
        maps = linear_resample(self.maps, grid)
        mean = fourier_resample(self.mean, grid)
        # A small grid cannot hold tissue at the very edge, and would ring. So only what changes is cropped.
        changes = self.kspace.plus_still(-self.maps * self.mean).cropped(grid)
        return replace(self, kspace=changes.plus_still(maps * mean), maps=maps, mean=mean, priors=())


def data_term(measurement: Measurement, images: Variable) -> Term:
    """|A f - b|^2 / 2, with each sample counted as often as it was measured."""
    shape = measurement.values.shape
    steps = per_part(measurement.density_compensation, shape) if measurement.density_compensation.size > 1 else None
    penalty = Quadratic(shape, per_part(measurement.weights, shape), measurement.values, steps)
    return Term({images: measurement.encoding}, penalty)


def no_motion(shape: Shape) -> Array:
    return np.zeros((shape[0], 2, *shape[1:]), np.float32)
