"""Local affine motion, and its first-order effect on the images."""

import numpy as np

from ..arrays import Array, Shape, centred, floats
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator


def window_basis(length: int, spacing: float) -> Array:
    """[(w, x w), pixel, window]: quadratic B-splines w, `spacing` pixels apart, which sum to one.

    x counts from each window's centre, in spacings.
    """
    reach = int(np.ceil(length / 2 / spacing + 0.5))
    x = centred(length)[:, None] / spacing - np.arange(-reach, reach + 1)
    window = np.where(abs(x) < 0.5, 0.75 - x**2, 0.5 * np.maximum(1.5 - abs(x), 0) ** 2)
    return np.stack([window, x * window]).astype(np.float32)


class AffineMotion(Operator):
    """Six maps [frame, (dy, dx), (1, y, x), window y, window x] -> motion [frame, (dy, dx), y, x]."""

    input_type = output_type = np.float32

    def __init__(self, along_y: Array, along_x: Array, frames: int) -> None:
        (_, ny, rows), (_, nx, columns) = along_y.shape, along_x.shape
        super().__init__([frames, 2, ny, nx], [frames, 2, 3, rows, columns])
        self.along_y, self.along_x = along_y, along_x
        self._y = np.concatenate(along_y, axis=1)
        self._x = np.ascontiguousarray(along_x.transpose(0, 2, 1))

    @classmethod
    def on_grid(cls, shape: Shape, spacing: tuple[float, ...]) -> "AffineMotion":
        frames, ny, nx = shape
        return cls(window_basis(ny, spacing[0]), window_basis(nx, spacing[1]), frames)

    def squared(self) -> "AffineMotion":
        """The operator with every entry squared."""
        return AffineMotion(self.along_y**2, self.along_x**2, self.ishape[0])

    def translations(self, motion: Array) -> Array:
        """The maps that give each window the mean of `motion` within it."""
        maps = self.H(motion)
        maps[:, :, 0] /= np.outer(self.along_y[0].sum(axis=0), self.along_x[0].sum(axis=0)) + np.float32(1e-6)
        maps[:, :, 1:] = 0
        return maps

    def forward(self, x: Array, out: Array) -> None:
        constant, slope_y, slope_x = np.moveaxis(x, -3, 0)
        rows = np.concatenate([constant @ self._x[0] + slope_x @ self._x[1], slope_y @ self._x[0]], axis=-2)
        np.matmul(self._y, rows, out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        plain, sloped = np.split(self._y.T @ z, 2, axis=-2)
        out[..., 0, :, :] += plain @ self.along_x[0]
        out[..., 1, :, :] += sloped @ self.along_x[0]
        out[..., 2, :, :] += plain @ self.along_x[1]


class Flow(Operator):
    """Six maps -> slope . motion, pixel by pixel, for complex image slopes [frame, (d/dy, d/dx), y, x]."""

    input_type = np.float32

    def __init__(self, model: AffineMotion, slopes: Array) -> None:
        super().__init__([len(slopes), *slopes.shape[2:]], model.ishape)
        self.model, self.slopes = model, slopes

    def forward(self, x: Array, out: Array) -> None:
        split(lambda start, stop: self.forward_part(x, out, slice(start, stop)), len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(lambda start, stop: self.add_adjoint_part(z, out, slice(start, stop)), len(z))

    def forward_part(self, x: Array, out: Array, part: slice) -> None:
        self.model.forward(x[part], motion := self._room(part))
        _dot(floats(self.slopes[part]), motion, floats(out[part]))

    def add_adjoint_part(self, z: Array, out: Array, part: slice) -> None:
        _correlate(floats(self.slopes[part]), floats(z[part]), motion := self._room(part))
        self.model.add_adjoint(motion, out[part])

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """How much trusted texture each window has to hold each of its parameters."""
        _energy(floats(self.slopes[part]), weights[part], energy := self._room(part))
        self.model.squared().add_adjoint(energy, out[part])

    def _room(self, part: slice) -> Array:
        return np.empty(self.slopes[part].shape, np.float32)


@kernel
def _dot(slopes: Array, motion: Array, out: Array) -> None:
    for t, y in np.ndindex(out.shape[:2]):
        down, across, dy, dx, row = slopes[t, 0, y], slopes[t, 1, y], motion[t, 0, y], motion[t, 1, y], out[t, y]
        for x in range(len(dy)):
            row[2 * x] = down[2 * x] * dy[x] + across[2 * x] * dx[x]
            row[2 * x + 1] = down[2 * x + 1] * dy[x] + across[2 * x + 1] * dx[x]


@kernel
def _correlate(slopes: Array, z: Array, out: Array) -> None:
    for t, axis, y in np.ndindex(out.shape[:3]):
        slope, value = slopes[t, axis, y], z[t, y]
        for x in range(out.shape[3]):
            out[t, axis, y, x] = slope[2 * x] * value[2 * x] + slope[2 * x + 1] * value[2 * x + 1]


@kernel
def _energy(slopes: Array, weights: Array, out: Array) -> None:
    for t, axis, y in np.ndindex(out.shape[:3]):
        slope, weight = slopes[t, axis, y], weights[t, y]
        for x in range(out.shape[3]):
            out[t, axis, y, x] = weight[2 * x] * slope[2 * x] ** 2 + weight[2 * x + 1] * slope[2 * x + 1] ** 2
