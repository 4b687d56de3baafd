"""MaSTER (Asif, Hamilton, Brummer and Romberg, 2013): |A f - b|^2 / 2 + a |F f_(t-1) - f_t|_1 + a |B f_(t+1) - f_t|_1.

The forward and backward motion, F and B, are each estimated from the last images, apart from the reconstruction.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.motion import AffineUpdate, resample_motion
from ..model.priors import Round, named_priors
from ..numerics.resampling import fourier_resample
from ..operators.warp import WarpedDifference
from ..optimise.pdal import PDAL, Steps
from ..optimise.penalties import L1, Quadratic, per_part
from ..optimise.terms import AnyTerm, Term
from ..problem import CONVEX_STEPS, Problem, no_motion

TEMPORAL = 0.2
ROUNDS, ITERATIONS = 3, 40
BRIGHTNESS = 0.006  # the weight of the brightness residual beside the smoothness of the motion


def master(problem: Problem) -> tuple[Array, Array]:
    settings, motion = problem.settings, no_motion(problem.shape)
    images, data = problem.start()
    penalty = L1(problem.shape, TEMPORAL * settings.temporal_weight * problem.noise)
    residuals = {lag: Term({images: WarpedDifference(motion, problem.cyclic, lag)}, penalty, 1 / 8) for lag in (1, -1)}
    (wavelets,) = named_priors(replace(settings, prior="l1"), images, problem.noise, 1, problem.aspect)
    terms, iterations = [data, *residuals.values()], problem.iterations(ITERATIONS)
    problem.monitor.planned = (ROUNDS + 1) * iterations
    sparsity = wavelets(Round(motion, residuals[1].parts[images](images.value), problem.noise))
    steps = problem.monitor.minimise("without motion", [*terms, *sparsity], CONVEX_STEPS, iterations)
    for _ in range(ROUNDS):
        for lag in -1, 1:
            motion = register(problem, images.value, lag)
            residuals[lag].parts = {images: WarpedDifference(motion, problem.cyclic, lag)}
        steps = problem.monitor.minimise("with motion", terms, steps, iterations)
    return images.value, motion


def register(problem: Problem, images: Array, lag: int) -> Array:
    """The motion from frame t - `lag` to frame t, coarse to fine, with the images held fixed."""
    motion = no_motion(problem.shape)
    for scale, reduction in (5, 4), (4, 2), (3, 2):
        grid = problem.reduced_grid(reduction)
        small = fourier_resample(images, grid)
        spacing = tuple(np.multiply(problem.window_spacing(scale), grid) / images.shape[1:])
        update = AffineUpdate(resample_motion(motion, grid), spacing, problem.aspect)
        brightness = Quadratic(small.shape, per_part(np.array(BRIGHTNESS), small.shape))
        for _ in range(3):
            residual = WarpedDifference(update.motion(), problem.cyclic, lag)(small)
            flow = update.linearise(small, residual, None if problem.cyclic else min(lag, 0))
            brightness.target = flow(update.maps.value) - residual
            update.maps.steps[...] = update.least_curvature
            flow.add_diagonal(np.ones_like(brightness.weights), update.maps.steps, slice(0, len(small)))
            update.maps.steps **= -1
            terms: list[AnyTerm] = [Term({update.maps: flow}, brightness, 1 / 4), update.smoothness]
            pdal = PDAL(terms, Steps(8, 0.005), 10)
            while not pdal.done():
                pdal.update()
            problem.monitor.advance(0)
        motion = update.motion()
    return resample_motion(motion, problem.kspace.shape)
