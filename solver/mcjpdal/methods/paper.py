"""Algorithms 2 and 3 as printed (Zhao, O'Connor, Basarab, Ruan and Sheng). docs/method.md lists the mended typos."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.priors import Round
from ..operators.flow import AffineMotion, image_slopes
from ..operators.gradient import Gradient
from ..operators.warp import WarpedDifference
from ..operators.windows import WindowAverage, WindowedFlow
from ..optimise.pdal import PDAL, Steps
from ..optimise.penalties import L1
from ..optimise.terms import AnyTerm, Term, Variable
from ..problem import Problem, no_motion
from .zero_filled import zero_filled

STEPS = Steps(sigma=1, alpha=0.5)
TAU, GAMMA, LAMBDA = 0.25, 0.01, 0.5  # in units of the noise; the paper gives none
ITERATIONS = 100


class JPDAL(PDAL):
    """Algorithm 2, which takes the shifted sequence f-bar anew after every iteration."""

    def __init__(self, problem: Problem, images: Variable, terms: Sequence[AnyTerm], motion: Array, scale: int) -> None:
        self.images, self.cyclic = images, problem.cyclic
        self.model = AffineMotion.on_grid(problem.shape, problem.window_spacing(scale))
        self.average = WindowAverage(self.model)
        self.maps = Variable(self.model.translations(motion))
        self.residual = L1(self.average.oshape, TAU * problem.settings.temporal_weight * problem.noise)
        self.flow = Term({images: self.average}, self.residual)
        gradient = Gradient(self.model.ishape, np.float32, (1,) * len(problem.spacing))
        smoothness = Term({self.maps: gradient}, L1(gradient.oshape, GAMMA * problem.noise))
        self._shift()
        super().__init__([*terms, self.flow, smoothness], STEPS, problem.iterations(ITERATIONS))

    def _descend(self) -> None:
        self._shift()
        self.stored.restart([self.flow])
        super()._descend()

    def _shift(self) -> None:
        shifted = np.roll(self.images.value, 1, axis=0)
        slopes = image_slopes(shifted)
        if not self.cyclic:
            shifted[0], slopes[0] = self.images.value[0], 0
        self.flow.parts[self.maps] = WindowedFlow(self.average, slopes)
        self.residual.target = self.average(shifted)


def paper(problem: Problem, refine: bool = True) -> tuple[Array, Array]:
    """Algorithm 3. Without `refine` it is what the paper's figures call JPDAL."""
    motion, iterations = no_motion(problem.shape), problem.iterations(ITERATIONS)
    images, data = problem.start(zero_filled(problem)[0])
    priors = problem.prior_terms(images)
    compensation = L1(problem.shape, LAMBDA * problem.settings.temporal_weight * problem.noise)
    problem.monitor.planned = 3 * (1 + refine) * iterations
    for scale in 5, 4, 3:
        now = Round(motion, WarpedDifference(motion, problem.cyclic)(images.value), problem.noise)
        terms = [data, *(term for prior in priors for term in prior(now))]
        joint = JPDAL(problem, images, terms, motion, scale)
        problem.monitor.run(f"joint, scale {scale}", joint)
        motion = joint.model(joint.maps.value)
        if refine:
            compensated = Term({images: WarpedDifference(motion, problem.cyclic)}, compensation)
            problem.monitor.minimise(f"refinement, scale {scale}", [data, compensated], STEPS, iterations)
    return images.value, motion
