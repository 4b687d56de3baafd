"""What all encodings share: frames do not mix, so each goes to k-space and back while it is in the cache."""

import numpy as np

from ..arrays import Array, rows
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator


class Encoding(Operator):
    """[frame, y, x] -> [frame, coil, ...]. The weights of `add_normal` are [frame, 1, ...], the same for all coils."""

    def _encoded(self, x: Array, t: int) -> Array:
        """The samples of frame t."""
        raise NotImplementedError

    def _add_decoded(self, samples: Array, t: int, out: Array) -> None:
        """The adjoint for frame t. It may overwrite `samples`."""
        raise NotImplementedError

    def forward(self, x: Array, out: Array) -> None:
        def encode(start: int, stop: int) -> None:
            for t in range(start, stop):
                out[t] = self._encoded(x, t)

        split(encode, len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        def decode(start: int, stop: int) -> None:
            for t in range(start, stop):
                self._add_decoded(z[t].copy(), t, out)

        split(decode, len(z))

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array) -> float:
        sums = np.empty(len(x))

        def sweep(start: int, stop: int) -> None:
            for t in range(start, stop):
                samples = self._encoded(x, t)
                if target is not None:
                    samples -= target[t]
                sums[t] = _weigh(rows(samples), weights[t].ravel())
                self._add_decoded(samples, t, out)

        split(sweep, len(x))
        return float(sums.sum())


@kernel
def _weigh(residual: Array, weights: Array) -> float:
    cost = np.float32(0)
    for coil in range(len(residual)):
        for i in range(len(weights)):
            cost += weights[i] * residual[coil, i] * residual[coil, i]
            residual[coil, i] *= weights[i]
    return float(cost)
