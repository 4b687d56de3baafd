"""The breath's warp, inside the encoding: each frame is seen in several states of breathing, by coils that stay."""

import numpy as np

from ..arrays import Array, aligned
from ..operators.base import Operator
from ..operators.warp import Warp


class BreathingEncoding(Operator):
    """[frame, y, x] -> [state, coil, ...]: the `encoding` of the states that the `warp` makes of the frames."""

    def __init__(self, encoding: Operator, warp: Warp) -> None:
        super().__init__(encoding.oshape, warp.ishape)
        self.encoding, self.warp = encoding, warp
        self._seen, self._back = (aligned(warp.oshape, np.complex64) for _ in range(2))

    def forward(self, x: Array, out: Array) -> None:
        self.warp.forward(x, self._seen)
        self.encoding.forward(self._seen, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        self._back[...] = 0
        self.encoding.add_adjoint(z, self._back)
        self.warp.add_adjoint(self._back, out)

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        sums = []
        for t in range(part.start, part.stop):  # frame by frame, so that its states stay in the cache
            states = self.warp.states(frame := slice(t, t + 1))
            self.warp.forward_part(x, self._seen, frame)
            self._back[states] = 0
            sums.append(self.encoding.add_normal(self._seen, weights, target, self._back, states).sum())
            self.warp.add_adjoint_part(self._back, out, frame)
        return np.array(sums)
