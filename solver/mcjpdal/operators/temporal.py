"""The Fourier transform along time."""

from ..arrays import Array, Shape, fourier
from ..numerics.parallel import split
from .base import Operator


class TemporalFourier(Operator):
    """[frame, ...] -> [frequency, ...]: orthonormal, times `gain`."""

    def __init__(self, shape: Shape, gain: float = 1) -> None:
        super().__init__(shape, shape)
        self.gain = gain

    def forward(self, x: Array, out: Array) -> None:
        def transform(start: int, stop: int) -> None:
            for y in range(start, stop):
                out[:, y] = self.gain * fourier.fft(x[:, y], axis=0, norm="ortho")

        split(transform, x.shape[1])

    def add_adjoint(self, z: Array, out: Array) -> None:
        def transform(start: int, stop: int) -> None:
            for y in range(start, stop):
                out[:, y] += self.gain * fourier.ifft(z[:, y], axis=0, norm="ortho")

        split(transform, z.shape[1])
