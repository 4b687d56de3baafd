"""No reconstruction: unmeasured samples are zero, and spokes are gridded with density compensation."""

from ..arrays import Array
from ..problem import Problem, no_motion


def zero_filled(problem: Problem) -> tuple[Array, Array]:
    measurement = problem.measurement
    return measurement.backproject(measurement.values), no_motion(problem.shape)
