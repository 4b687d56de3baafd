"""Whether the images explain the data."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem import Problem

# Measured spokes and spirals reach a misfit of 5, with 13 % unexplained. Quiet scans miss by more, but leave less.
TOO_POOR = (2.5, 0.16), (8, 0.08)  # misfit and unexplained, both of which must be exceeded


class Fit(NamedTuple):
    misfit: float  # the residual over the noise
    unexplained: float  # what is left of it beyond the noise, over the signal

    def warnings(self) -> tuple[str, ...]:
        if not any(self.misfit > misfit and self.unexplained > share for misfit, share in TOO_POOR):
            return ()
        return (
            f"The images do not explain the data (misfit {self.misfit:.1f}, where 1 is the noise): do not trust them. "
            "Likely causes: a wrong trajectory, spoke angle or line order; coil maps or reference lines of another "
            "position; spikes; or several slices or contrasts under one counter.",
        )


def fit_of(problem: Problem, images: Array) -> Fit:
    measurement = problem.measurement
    weights = np.broadcast_to(measurement.weights, measurement.values.shape)
    residual = measurement.encoding(images)
    residual -= measurement.values
    left, signal = (float(np.sum(weights * abs(values) ** 2)) for values in (residual, measurement.values))
    noise = np.count_nonzero(weights) * problem.noise**2
    tried = problem.settings.method != "zero-filled"
    return Fit(math.sqrt(left / noise), tried * math.sqrt(max(left - noise, 0) / signal))
