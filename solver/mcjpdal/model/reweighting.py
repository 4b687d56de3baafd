"""Weights learned from the current images, which is why there is nothing to tune.

Each coefficient u is taken as Gaussian, with the variance that its surroundings show. Beside a data term
|A f - b|^2 / 2 with noise variance n, its penalty is w u^2 / 2 with w proportional to n / variance. Repeating
this minimises a logarithmic penalty: what is still or flat is smoothed hard; edges and real change are let be.
The variances include noise and aliasing, so the weights do best if they grow a little more slowly than n.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, floats, planes
from ..numerics.kernels import kernel
from ..numerics.parallel import split

TYPICAL_NOISE = 0.01  # of bright tissue
GAIN_POWER = 1.75  # of the noise


@dataclass(frozen=True)
class Reweighting:
    strength: float  # the terms describe the same images, so their strengths sum to about 1
    floor: float  # the least standard deviation believed, at the typical noise
    sharing: float = 0.0  # how much of the variance of a real part is taken from the imaginary one, and back

    def times(self, factor: float) -> "Reweighting":
        return replace(self, strength=self.strength * factor)

    def at(self, noise: float) -> tuple[float, float]:
        """(floor, gain), for weights gain / (variance + floor). `noise` is the complex standard deviation."""
        relative = noise / TYPICAL_NOISE
        return self.floor**2 * relative, self.strength * TYPICAL_NOISE**2 / 2 * relative**GAIN_POWER

    def weigh(self, coefficients: Array, noise: float, out: Array) -> Array:
        """Weights for the `floats` of `coefficients` [..., y, x], from their 3 x 3 neighbourhoods, also in place."""
        constants = map(np.float32, (*self.at(noise), self.sharing))
        split(_weigh, len(planes(out)), planes(floats(coefficients)), *constants, planes(out))
        return out


@kernel
def _weigh(start: int, stop: int, values: Array, floor: float, gain: float, sharing: float, out: Array) -> None:
    _, ny, width = values.shape
    power, column = np.empty((ny, width), np.float32), np.empty(width + 4, np.float32)
    inner, right = column[2:], column[4:]
    for t in range(start, stop):
        for y in range(ny):
            row, squares = values[t, y], power[y]
            for x in range(width):
                squares[x] = row[x] * row[x]
            for x in range(0, width if sharing else 0, 2):
                shared = sharing * (squares[x + 1] - squares[x])
                squares[x], squares[x + 1] = squares[x] + shared, squares[x + 1] - shared
        for y in range(ny):
            above, row, below = power[max(y - 1, 0)], power[y], power[min(y + 1, ny - 1)]
            for x in range(width):
                inner[x] = above[x] + row[x] + below[x]
            for part in range(2):
                column[part], inner[width + part] = inner[part], inner[width - 2 + part]
            for x in range(width):
                out[t, y, x] = gain / (floor + (column[x] + inner[x] + right[x]) * np.float32(1 / 9))
