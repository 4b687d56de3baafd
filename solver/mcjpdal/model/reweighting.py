"""Weights learned from the current images, which is why there is nothing to tune.

Each coefficient u is taken as Gaussian, with the variance that its surroundings show. Beside a data term
|A f - b|^2 / 2 with noise variance n, its penalty is w u^2 / 2 with w proportional to n / variance. Repeating
this minimises a logarithmic penalty: what is still or flat is smoothed hard; edges and real change are let be.
The variances include noise and aliasing, so the weights do best if they grow more slowly than n: as n^(3/4).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, floats
from ..numerics.kernels import kernel
from ..numerics.parallel import split

TYPICAL_NOISE = 0.01  # of bright tissue


@dataclass(frozen=True)
class Reweighting:
    strength: float  # the terms describe the same images, so their strengths sum to about 1
    floor: float  # the least standard deviation believed, at the typical noise
    pooling: float = 0.0  # the share of the variance that is taken from all frames

    def times(self, factor: float) -> "Reweighting":
        return replace(self, strength=self.strength * factor)

    def from_variance(self, variance: Array, noise: float) -> Array:
        """Turn `variance` into weights, in place. `noise` is the complex standard deviation."""
        relative = noise / TYPICAL_NOISE
        variance += np.float32(self.floor**2 * relative)
        return np.divide(np.float32(self.strength * TYPICAL_NOISE**2 / 2 * relative**1.5), variance, out=variance)

    def weigh(self, coefficients: Array, noise: float, out: Array) -> None:
        """Weights for `coefficients` [frame, ..., y, x], from their 3 x 3 neighbourhoods in all of `...`."""
        frames, *_, ny, nx = coefficients.shape
        weights = out.reshape(frames, -1, ny, 2 * nx)
        variance = np.empty((frames, ny, 2 * nx), np.float32)
        split(_local_power, frames, floats(coefficients).reshape(weights.shape), variance)
        pooled = variance.mean(axis=0) * np.float32(self.pooling)

        def finish(start: int, stop: int) -> None:
            for t in range(start, stop):
                weights[t] = self.from_variance(variance[t] * np.float32(1 - self.pooling) + pooled, noise)

        split(finish, frames)


@kernel
def _local_power(start: int, stop: int, values: Array, out: Array) -> None:
    _, depth, ny, width = values.shape
    column = np.empty(width + 4, np.float32)
    inner, right = column[2:], column[4:]
    for t in range(start, stop):
        for y in range(ny):
            column[:] = 0
            for d in range(depth):
                above, row, below = values[t, d, max(y - 1, 0)], values[t, d, y], values[t, d, min(y + 1, ny - 1)]
                for x in range(width):
                    inner[x] += above[x] * above[x] + row[x] * row[x] + below[x] * below[x]
            for part in range(2):
                column[part], inner[width + part] = inner[part], inner[width - 2 + part]
            for x in range(width):
                out[t, y, x] = (column[x] + inner[x] + right[x]) / np.float32(9 * depth)
