"""L+S (Otazo, Candes and Sodickson, 2015): |A (L + S) - b|^2 / 2 + a |L|_* + b |F_t S|_1.

The variables are f = L + S and the temporal spectrum of S, so that an iteration encodes only once.
"""

import numpy as np

from ..arrays import Array
from ..numerics._sigpy import linop
from ..operators.base import Stock
from ..operators.temporal import TemporalFourier
from ..optimise.penalties import L1, Nuclear
from ..optimise.terms import Term, Variable
from ..problem import CONVEX_STEPS, Problem, no_motion

LOW_RANK, SPARSE = 0.1, 0.2
ITERATIONS = 120


def l_plus_s(problem: Problem) -> tuple[Array, Array]:
    settings, shape = problem.settings, problem.shape
    images, data = problem.start()
    spectrum, identity = Variable(np.zeros(shape, np.complex64)), Stock(linop.Identity(shape))
    nuclear = Nuclear(shape, LOW_RANK * settings.temporal_weight * problem.noise * np.sqrt(np.prod(shape[1:])))
    terms = [
        data,
        Term({images: identity, spectrum: TemporalFourier(shape, gain=-1)}, nuclear, 1 / 2),
        Term({spectrum: identity}, L1(shape, SPARSE * settings.prior_weight * problem.noise)),
    ]
    problem.monitor.planned = iterations = problem.iterations(ITERATIONS)
    problem.monitor.minimise("L+S", terms, CONVEX_STEPS, iterations)
    return images.value, no_motion(shape)
