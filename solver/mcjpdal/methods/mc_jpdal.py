"""Algorithms 2 and 3, with the corrections that docs/method.md lists."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Shape, floats, fourier_resample
from ..model.motion import AffineUpdate, resample_motion
from ..model.reweighting import TYPICAL_NOISE, Reweighting
from ..operators.warp import WarpedDifference
from ..optimise.pdal import Steps, Term, Variable
from ..optimise.penalties import Quadratic
from ..problem import Monitor, Problem, no_motion
from ..settings import Settings

TRUST = Reweighting(strength=0.3125, floor=0.01, pooling=0.3)
STEPS = Steps(sigma=11.5, alpha=1 / 180)  # at the typical noise; the duals grow with it
ALIASING = 0.3  # the share of the warped difference that counts as noise


@dataclass(frozen=True)
class Level:
    scale: int  # windows lie 2^scale pixels of the full image apart
    reduction: int  # of the image grid
    joint_rounds: int
    refining_rounds: int
    iterations: int  # at most, in a round


SCHEDULES = {
    "fast": [Level(5, 4, 3, 1, 10), Level(4, 2, 2, 1, 8), Level(3, 1, 1, 2, 7)],
    "balanced": [Level(5, 4, 3, 1, 10), Level(4, 2, 3, 1, 10), Level(3, 1, 3, 2, 8)],
    "best": [Level(5, 4, 4, 1, 15), Level(4, 2, 5, 1, 15), Level(3, 1, 10, 4, 12)],
}


class Estimate:
    """Images and motion on one grid, with the terms that both stages share."""

    images: Variable

    def __init__(self, problem: Problem, grid: Shape, coarser: "Estimate | None" = None) -> None:
        self.zoom = np.array(grid) / problem.kspace.shape
        self.problem = problem = problem.on_grid(grid)
        guess, self.motion = None, no_motion(problem.shape)
        if coarser:
            guess = problem.mean + fourier_resample(coarser.images.value - coarser.problem.mean, grid)
            self.motion = resample_motion(coarser.motion, grid)
        self.images, self.data = problem.start(guess)
        self.priors = problem.prior_terms(self.images)
        self.trust = Quadratic(problem.shape, floats(np.empty(problem.shape, np.complex64)))
        self.constancy = Term({self.images: WarpedDifference(self.motion, problem.cyclic)}, self.trust, 1 / 8)
        self.noise, self.steps = TYPICAL_NOISE, STEPS

    def compensate(self) -> Array:
        """Warp by the current motion, and trust it where brightness is constant. Returns the residual."""
        self.constancy.parts = {self.images: WarpedDifference(self.motion, self.problem.cyclic)}
        self.constancy.transform()
        self._follow_residual()
        rule = TRUST.times(self.problem.settings.temporal_weight)
        rule.weigh(self.constancy.image, self.noise, self.trust.weights)
        self.trust.target = None
        return self.constancy.image

    def _follow_residual(self) -> None:
        """Aliasing counts as noise while it lasts. Else its variance would make the weights too weak to remove it."""
        residual = self.constancy.image
        noise = math.hypot(self.problem.noise, ALIASING * math.sqrt(np.vdot(residual, residual).real / residual.size))
        self.steps = Steps(self.steps.sigma * (self.noise / noise) ** 0.5, self.steps.alpha * noise / self.noise)
        self.noise = noise

    def minimise(self, name: str, iterations: int, *more: Term) -> None:
        terms = [self.data, self.constancy, *(prior(self.motion, self.noise) for prior in self.priors), *more]
        self.steps = self.problem.monitor.minimise(name, terms, self.steps, iterations, float(self.zoom.prod()))


def estimate_jointly(estimate: Estimate, level: Level) -> None:
    """Algorithm 2: images and affine motion together, linearised anew in each round."""
    update = AffineUpdate(estimate.motion, tuple(2**level.scale * estimate.zoom))
    for _ in range(level.joint_rounds):
        residual = estimate.compensate()
        flow = update.linearise(estimate.images.value, residual, None if estimate.problem.cyclic else 0)
        estimate.constancy.parts[update.maps] = flow
        estimate.trust.target = flow(update.maps.value)
        estimate.minimise(f"joint, scale {level.scale}", level.iterations, update.smoothness)
        estimate.motion = update.motion()


def refine(estimate: Estimate, level: Level) -> None:
    """The motion-compensated refinement: images alone, under fixed motion."""
    for _ in range(level.refining_rounds):
        estimate.compensate()
        estimate.minimise(f"refinement, scale {level.scale}", level.iterations)


def coarse_to_fine(problem: Problem, levels: list[Level]) -> tuple[Array, Array]:
    """Algorithm 3. Returns the images and the motion."""
    grids = [problem.reduced_grid(level.reduction) for level in levels]
    problem.monitor.planned = sum(
        (level.joint_rounds + level.refining_rounds) * level.iterations * np.prod(grid) / np.prod(problem.shape[1:])
        for level, grid in zip(levels, grids, strict=True)
    )
    estimate = Estimate(problem, grids[0])
    for level, grid in zip(levels, grids, strict=True):
        if grid != estimate.problem.kspace.shape:
            estimate = Estimate(problem, grid, estimate)
        estimate_jointly(estimate, level)
        refine(estimate, level)
    return estimate.images.value, estimate.motion


def looks_cyclic(problem: Problem) -> bool:
    """Whether, in small images made with open time, the step from the last frame to the first is an ordinary one."""
    if problem.shape[0] < 4:
        return False
    quick = replace(problem, settings=Settings(prior="none"), priors=(), monitor=Monitor(lambda fraction: None))
    images, _ = coarse_to_fine(quick, [Level(5, 8, 0, 2, 10)])
    steps = np.linalg.norm(images - np.roll(images, 1, axis=0), axis=(1, 2))
    return bool(steps[0] <= 1.5 * np.percentile(steps[1:], 90))


def mc_jpdal(problem: Problem) -> tuple[Array, Array]:
    return coarse_to_fine(problem, SCHEDULES[problem.settings.quality])


def jpdal(problem: Problem) -> tuple[Array, Array]:
    """Without the refinement."""
    return coarse_to_fine(problem, [replace(level, refining_rounds=0) for level in SCHEDULES[problem.settings.quality]])


def compressed_sensing(problem: Problem) -> tuple[Array, Array]:
    """The same priors and as many rounds, with the motion held at zero."""
    levels = [
        replace(level, joint_rounds=0, refining_rounds=level.joint_rounds + level.refining_rounds)
        for level in SCHEDULES[problem.settings.quality]
    ]
    return coarse_to_fine(problem, levels)
