"""Algorithms 2 and 3, with the corrections that docs/method.md lists."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Shape, aligned_like
from ..model.motion import AffineUpdate, FlowSquares, resample_motion
from ..model.priors import Round
from ..model.reweighting import Reweighting
from ..numerics.parallel import sized
from ..numerics.resampling import fourier_resample
from ..operators.warp import WarpedDifference
from ..optimise.pdal import PDAL, Steps
from ..optimise.terms import AnyTerm, Squares, Variable, precondition
from ..problem import Problem, no_motion
from .stopping import StoppingRule

TRUST = Reweighting(strength=0.3125, floor=0.019)
TRUST_SHARE = {2: 1, 3: 2}  # by the number of dimensions; see LOW_RANK_SHARE
STEPS = Steps(sigma=11, alpha=0.08 / 11)
MISFIT = 1.15  # a good fit leaves 0.85 of the noise; beyond that, what the model cannot explain counts as noise
ALIASING = 0.18  # the share of the warped difference that counts as noise


@dataclass(frozen=True)
class Level:
    scale: int  # windows lie 2^scale pixels of the full image apart
    reduction: int  # of the image grid
    joint_rounds: int
    refining_rounds: int
    iterations: int  # at most, in a round
    spare_rounds: int = 0  # of its last stage, until the stopping rule is met
    is_averaged: bool = False  # with the images that it starts from


COARSE = [Level(5, 4, 4, 0, 7), Level(4, 3, 3, 0, 6), Level(3, 2, 3, 0, 4)]
BALANCED = [*COARSE, Level(3, 1, 0, 3, 4), Level(3, 1, 1, 3, 4, spare_rounds=23)]
SCHEDULES = {
    "fast": [Level(5, 4, 3, 0, 6), Level(4, 3, 2, 0, 5), Level(3, 2, 2, 0, 4), Level(3, 1, 0, 4, 4)],
    "balanced": BALANCED,
    "best": [*BALANCED, Level(2, 1, 3, 2, 4, is_averaged=True), Level(2, 1, 3, 3, 4, is_averaged=True)],
}


class Estimate:
    """Images and motion on one grid, with the terms that both stages share."""

    images: Variable
    motion: Array

    def __init__(self, problem: Problem, zoom: Array, coarser: "Estimate | None" = None) -> None:
        self.problem, self.zoom, grid = problem, zoom, problem.kspace.shape
        if coarser:
            changes = fourier_resample(coarser.images.value - coarser.problem.still(), grid)
            self.images, self.motion = Variable(problem.still() + changes), resample_motion(coarser.motion, grid)
        else:
            self.images, self.motion = Variable(problem.first_guess()), no_motion(problem.shape)
        self.data, self.data_curvature = problem.data_squares(self.images)
        self.data_count = float(self.data.weights.sum()) / 2 * self.data.operator.oshape[1]
        self.unexplained = 0.0  # of one sample
        self.priors, self.steps, self.noise = problem.prior_terms(self.images), STEPS, problem.noise
        self.residual, self.trust = aligned_like(self.images.value), aligned_like(self.images.steps)

    def rounds(self, least: int, spare: int) -> Iterator[int]:
        """After the `least`, the `spare` ones go on until the stopping rule is met."""
        rule = StoppingRule(self.images.value, self.problem.reduction) if spare else None
        for number in range(1, least + spare + 1):
            yield number
            if rule and rule.is_met() and number >= least:
                return

    def compensate(self, warp: WarpedDifference) -> None:
        """Trust the motion where brightness is constant."""
        warp.forward(self.images.value, self.residual)
        # Aliasing counts as noise while it lasts. Else its variance would make the weights too weak to remove it.
        power = np.vdot(self.residual, self.residual).real / self.residual.size
        self.noise = math.hypot(max(self.problem.noise, MISFIT * self.unexplained), ALIASING * math.sqrt(power))
        weight = self.problem.settings.temporal_weight * TRUST_SHARE[len(self.zoom)]
        TRUST.times(weight).weigh(self.residual, self.noise, self.trust)

    def minimise(self, name: str, iterations: int, terms: list[AnyTerm], least: dict[Variable, Array | float]) -> None:
        now = Round(self.motion, self.residual, self.noise)
        terms = [*terms, *(term for prior in self.priors for term in prior(now))]
        precondition(terms, {self.images: self.data_curvature} | least)
        pdal = PDAL([self.data, *terms], self.steps, iterations)
        self.problem.monitor.run(name, pdal, float(self.zoom.prod()))
        self.steps = replace(self.steps, sigma=pdal.sigma)
        self.unexplained = math.sqrt(pdal.implied.squares[0].sum() / self.data_count)


def estimate_jointly(estimate: Estimate, level: Level) -> None:
    """Algorithm 2: images and affine motion together, linearised anew in each round."""
    images, cyclic = estimate.images, estimate.problem.cyclic
    update = AffineUpdate(estimate.motion, estimate.problem.window_spacing(level.scale), estimate.problem.aspect)
    for _ in estimate.rounds(level.joint_rounds, 0 if level.refining_rounds else level.spare_rounds):
        estimate.compensate(warp := WarpedDifference(estimate.motion, cyclic))
        flow = update.linearise(images.value, estimate.residual, None if cyclic else 0)
        squares = FlowSquares(images, warp, update.maps, flow, estimate.trust, room=estimate.residual)
        least: dict[Variable, Array | float] = {update.maps: update.least_curvature}
        estimate.minimise(f"joint, scale {level.scale}", level.iterations, [squares, update.smoothness], least)
        del warp, flow, squares  # each is as large as the images
        estimate.motion = update.motion()


def refine(estimate: Estimate, level: Level) -> None:
    """The motion-compensated refinement: images alone, under fixed motion."""
    images, warp = estimate.images, WarpedDifference(estimate.motion, estimate.problem.cyclic)
    for _ in estimate.rounds(level.refining_rounds, level.spare_rounds):
        estimate.compensate(warp)
        terms: list[AnyTerm] = [Squares(images, warp, estimate.trust)]
        estimate.minimise(f"refinement, scale {level.scale}", level.iterations, terms, {})


def coarse_to_fine(problem: Problem, levels: list[Level]) -> tuple[Array, Array]:
    """Algorithm 3. Returns the images and the motion."""
    grids = [problem.reduced_grid(level.reduction) for level in levels]
    problem.monitor.planned = sum(
        (level.joint_rounds + level.refining_rounds + level.spare_rounds / 10)
        * level.iterations
        * np.prod(grid)
        / np.prod(problem.shape[1:])
        for level, grid in zip(levels, grids, strict=True)
    )
    problems, estimate, solutions = _pyramid(problem, grids), None, []
    for level, grid in zip(levels, grids, strict=True):
        with sized(problem.shape[0] * math.prod(grid) * problem.kspace.effort):
            if not estimate or grid != estimate.problem.kspace.shape:
                estimate = Estimate(problems.pop(grid), np.array(grid) / problem.kspace.shape, estimate)
            if level.is_averaged:
                solutions.append(estimate.images.value.copy())
            if level.joint_rounds:
                estimate_jointly(estimate, level)
            if level.refining_rounds:
                refine(estimate, level)
    assert estimate
    # Further rounds find better motion, but also begin to flatten texture. The mean has the best of both.
    return np.mean([*solutions, estimate.images.value], axis=0) if solutions else estimate.images.value, estimate.motion


def _pyramid(problem: Problem, grids: list[Shape]) -> dict[Shape, Problem]:
    problems = {}
    for grid in reversed(grids):
        problem = problems[grid] = problem.on_grid(grid)
    return problems


def mc_jpdal(problem: Problem) -> tuple[Array, Array]:
    return coarse_to_fine(problem, SCHEDULES[problem.settings.quality])


def jpdal(problem: Problem) -> tuple[Array, Array]:
    """Without the refinement: the full grid is estimated jointly, for as many rounds and by the same stopping rule."""
    levels = [
        replace(level, joint_rounds=level.joint_rounds + level.refining_rounds, refining_rounds=0)
        for level in SCHEDULES[problem.settings.quality]
    ]
    return coarse_to_fine(problem, levels)


def compressed_sensing(problem: Problem) -> tuple[Array, Array]:
    """The same priors and as many rounds, with the motion held at zero."""
    levels = [
        replace(level, joint_rounds=0, refining_rounds=level.joint_rounds + level.refining_rounds)
        for level in SCHEDULES[problem.settings.quality]
    ]
    return coarse_to_fine(problem, levels)
