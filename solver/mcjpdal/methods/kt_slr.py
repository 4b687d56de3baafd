"""k-t SLR (Lingala, Hu, DiBella and Jacob, 2011): |A f - b|^2 / 2 + a sum_i sigma_i(f)^p + b |grad_xyt f|_2,1."""

import numpy as np

from ..arrays import Array, Shape
from ..numerics._sigpy import linop
from ..operators.base import Stock
from ..operators.gradient import SpaceTimeGradient
from ..optimise.penalties import GroupL1, Penalty, mix_frames, singular_pairs
from ..optimise.terms import Term
from ..problem import CONVEX_STEPS, Problem, no_motion

P = 0.1
LOW_RANK, TOTAL_VARIATION = 2.0, 0.005
ROUNDS, ITERATIONS = 8, 15


class SchattenBound(Penalty):
    """The quadratic that touches weight sum_i sigma_i^p from above at `images`, with sigma in units of `unit`."""

    def __init__(self, shape: Shape, weight: float, unit: float) -> None:
        super().__init__(shape)
        self.weight, self.unit = weight, unit

    def touch(self, images: Array) -> None:
        self.vectors, values = singular_pairs(images)
        self.curvatures = self.weight * P * ((values / self.unit) ** 2 + 0.01) ** (P / 2 - 1)

    def _prox(self, alpha: float, input: Array) -> Array:
        return mix_frames(input, self.vectors, self.curvatures / (self.curvatures + alpha))


def kt_slr(problem: Problem) -> tuple[Array, Array]:
    settings, shape = problem.settings, problem.shape
    images, data = problem.start()
    bound = SchattenBound(shape, LOW_RANK * settings.temporal_weight, problem.noise * np.sqrt(np.prod(shape[1:])))
    gradient = SpaceTimeGradient(shape, problem.cyclic, problem.aspect)
    variation = GroupL1(gradient.oshape, TOTAL_VARIATION * settings.prior_weight * problem.noise)
    terms = [
        data,
        Term({images: Stock(linop.Identity(shape))}, bound, 1 / 4),
        Term({images: gradient}, variation, 1 / 12),
    ]
    steps, iterations = CONVEX_STEPS, problem.iterations(ITERATIONS)
    problem.monitor.planned = ROUNDS * iterations
    for _ in range(ROUNDS):
        bound.touch(images.value)
        steps = problem.monitor.minimise("k-t SLR", terms, steps, iterations)
    return images.value, no_motion(shape)
