"""What all encodings share: frames do not mix, so each thread takes its own to k-space and back."""

import numpy as np

from ..arrays import Array, rows
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from ..operators.base import Operator

CACHED = 1 << 20  # bytes of samples that go there and back together


class Encoding(Operator):
    """[frame, ...] -> [frame, coil, ...]. The weights of `add_normal` are [frame, 1, ...], the same for all coils."""

    together = 1  # frames that cost little more than one

    def _encoded(self, x: Array, part: slice) -> Array:
        """The samples of some frames."""
        raise NotImplementedError

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        """The adjoint for some frames. It may overwrite `samples`."""
        raise NotImplementedError

    def forward(self, x: Array, out: Array) -> None:
        def encode(start: int, stop: int) -> None:
            for few in self._in_pieces(slice(start, stop), out):
                out[few] = self._encoded(x, few)

        split(encode, len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        def decode(start: int, stop: int) -> None:
            for few in self._in_pieces(slice(start, stop), z):
                self._add_decoded(z[few].copy(), few, out)

        split(decode, len(z))

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        assert target is not None
        sums = np.empty(len(x))
        for few in self._in_pieces(part, target):
            samples = self._encoded(x, few)
            _weigh(rows(samples), rows(target[few]), rows(weights[few]), sums[few])
            self._add_decoded(samples, few, out)
        return sums[part]

    def _in_pieces(self, part: slice, samples: Array) -> list[slice]:
        at_once = max(CACHED // samples[0].nbytes // self.together, 1) * self.together
        return [slice(start, min(start + at_once, part.stop)) for start in range(part.start, part.stop, at_once)]


@kernel
def _weigh(samples: Array, target: Array, weights: Array, sums: Array) -> None:
    length = weights.shape[1]
    for t in range(len(samples)):
        cost = np.float32(0)
        for at in range(0, samples.shape[1], length):
            coil, wanted = samples[t, at:], target[t, at:]
            for i in range(length):
                residual = coil[i] - wanted[i]
                coil[i] = weights[t, i] * residual
                cost += coil[i] * residual
        sums[t] = cost
