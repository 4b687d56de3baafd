"""The paper's flow term, which has one equation for each window."""

import numpy as np

from ..arrays import Array
from ..numerics.resampling import separable
from .base import Operator
from .flow import AffineMotion


class WindowAverage(Operator):
    """[frame, y, x] -> [frame, window y, window x]: the paper's <f>_w, divided by the spacing to have norm about 1."""

    def __init__(self, model: AffineMotion) -> None:
        frames, _, *grid = model.oshape
        super().__init__([frames, *model.ishape[3:]], [frames, *grid])
        self.model, self.windows = model, [basis[0] for basis in model.bases]
        self.gain = np.float32(1 / np.sqrt(model.areas().max()))

    def forward(self, x: Array, out: Array) -> None:
        out[...] = self.gain * separable(x, [window.T for window in self.windows])

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += separable(self.gain * z, self.windows)


class WindowedFlow(Operator):
    """Six maps -> <df/dy>_w v_0 + <y df/dy>_w v_1 + ..., for complex image slopes [frame, (d/dy, d/dx), y, x]."""

    input_type = np.float32

    def __init__(self, average: WindowAverage, slopes: Array) -> None:
        super().__init__(average.oshape, average.model.ishape)
        moments = average.model.H
        self.coefficients = average.gain * (moments(slopes.real) + 1j * moments(slopes.imag))

    def forward(self, x: Array, out: Array) -> None:
        np.sum(self.coefficients * x, axis=(1, 2), out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += (self.coefficients.conj() * z[:, None, None]).real
