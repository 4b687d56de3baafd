"""The paper's flow term, which has one equation for each window."""

import numpy as np

from ..arrays import Array
from .base import Operator
from .flow import AffineMotion


class WindowAverage(Operator):
    """[frame, y, x] -> [frame, window y, window x]: the paper's <f>_w, divided by the spacing to have norm about 1."""

    def __init__(self, model: AffineMotion) -> None:
        frames, _, ny, nx = model.oshape
        super().__init__([frames, *model.ishape[-2:]], [frames, ny, nx])
        self.model = model
        self.gain = np.float32(1 / np.sqrt(model.along_y[0].sum(axis=0).max() * model.along_x[0].sum(axis=0).max()))

    def forward(self, x: Array, out: Array) -> None:
        out[...] = self.gain * (self.model.along_y[0].T @ x @ self.model.along_x[0])

    def add_adjoint(self, z: Array, out: Array) -> None:
        out += self.model.along_y[0] @ (self.gain * z) @ self.model.along_x[0].T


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
