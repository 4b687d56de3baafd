"""Forward differences, zero at the far edges."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Shape, floats, planes
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator


class Gradient(Operator):
    """[..., y, x] -> [..., (d/dy, d/dx), y, x], for complex images or real maps.

    `spacing` is the length of a step along each axis. With three, [..., z, y, x] -> [..., z, (d/dy, d/dx, d/dz), y, x].
    """

    def __init__(self, shape: Shape, dtype: type = np.complex64, spacing: Sequence[float] = (1, 1)) -> None:
        super().__init__([*shape[:-2], len(spacing), *shape[-2:]], shape)
        self.input_type = self.output_type = dtype
        self.stride = 2 if dtype is np.complex64 else 1
        self.plane = (shape[-2], shape[-1] * self.stride)
        self.depth = shape[-3] if len(spacing) == 3 else 1
        self.gains = 1 / np.array([np.inf, *spacing][-3:], np.float32)  # along z, y and x
        self.is_volume = len(spacing) == 3

    def forward(self, x: Array, out: Array) -> None:
        """`out` may have further components."""
        split(_gradient, len(planes(x)), planes(floats(x)), self.stride, self.gains, self._components(out))
        if self.is_volume:
            out[..., 2, :, :] = self.gains[0] * np.diff(x, axis=-3, append=x[..., -1:, :, :])

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(_subtract_divergence, len(planes(out)), self._components(z), self.stride, self.gains, planes(floats(out)))
        if self.is_volume:
            steps = self.gains[0] * z[..., :-1, 2, :, :]
            out[..., 1:, :, :] += steps
            out[..., :-1, :, :] -= steps

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        assert target is None
        images, total = (planes(floats(array[part])) for array in (x, out))
        sums = np.empty(len(images))
        _add_normal(self.stride, self.depth, self.gains**2, images, self._components(weights[part]), total, sums)
        return sums.reshape(len(x[part]), -1).sum(axis=1)

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        _add_diagonal(2 * self.gains[[1, 2, 0]] ** 2, self._components(weights[part]), planes(out[part]))

    def _components(self, array: Array) -> Array:
        return floats(array).reshape(-1, array.shape[-3], *self.plane)


class SpaceTimeGradient(Operator):
    """The `Gradient` of [frame, ...], with d/dt as a last component."""

    def __init__(self, shape: Shape, cyclic: bool, spacing: Sequence[float] = (1, 1)) -> None:
        super().__init__([*shape[:-2], len(spacing) + 1, *shape[-2:]], shape)
        self.space = Gradient(shape, spacing=spacing)
        self.following = (
            np.roll(np.arange(shape[0]), -1) if cyclic else np.arange(1, shape[0] + 1).clip(max=shape[0] - 1)
        )

    def forward(self, x: Array, out: Array) -> None:
        self.space.forward(x, out)
        for t, following in enumerate(self.following):
            np.subtract(x[following], x[t], out=out[t, ..., -1, :, :])

    def add_adjoint(self, z: Array, out: Array) -> None:
        self.space.add_adjoint(z, out)
        for t, following in enumerate(self.following):
            out[following] += z[t, ..., -1, :, :]
            out[t] -= z[t, ..., -1, :, :]


@kernel
def _gradient(start: int, stop: int, planes: Array, stride: int, gains: Array, out: Array) -> None:
    (_, ny, nx), (_, of_y, of_x) = planes.shape, gains
    for t in range(start, stop):
        for y in range(ny):
            row, below, right = planes[t, y], planes[t, min(y + 1, ny - 1)], planes[t, y, stride:]
            for x in range(nx):
                out[t, 0, y, x] = of_y * (below[x] - row[x])
            for x in range(nx - stride):
                out[t, 1, y, x] = of_x * (right[x] - row[x])
            out[t, 1, y, nx - stride :] = 0


@kernel
def _subtract_divergence(start: int, stop: int, z: Array, stride: int, gains: Array, out: Array) -> None:
    (_, ny, nx), (_, of_y, of_x) = out.shape, gains
    for t in range(start, stop):
        for y in range(ny):
            row, right = out[t, y], out[t, y, stride:]
            if y + 1 < ny:
                for x in range(nx):
                    row[x] -= of_y * z[t, 0, y, x]
                    out[t, y + 1, x] += of_y * z[t, 0, y, x]
            for x in range(nx - stride):
                row[x] -= of_x * z[t, 1, y, x]
            for x in range(nx - stride):
                right[x] += of_x * z[t, 1, y, x]


@kernel
def _add_normal(stride: int, depth: int, gains: Array, planes: Array, weights: Array, out: Array, sums: Array) -> None:
    (_, ny, nx), (of_z, of_y, of_x) = planes.shape, gains
    from_left, from_above = np.zeros(nx + stride, np.float32), np.empty(nx, np.float32)
    across = from_left[stride:]
    for t in range(len(planes)):
        from_above[:], cost = 0, np.float32(0)
        for y in range(ny):
            row, below, right = planes[t, y], planes[t, min(y + 1, ny - 1)], planes[t, y, stride:]
            along_y, along_x, along_z, total = weights[t, 0, y], weights[t, 1, y], weights[t, -1, y], out[t, y]
            for x in range(nx - stride):
                across[x] = of_x * along_x[x] * (right[x] - row[x])
                cost += across[x] * (right[x] - row[x])
            for x in range(nx):
                down = of_y * along_y[x] * (below[x] - row[x])
                cost += down * (below[x] - row[x])
                total[x] += from_above[x] - down + from_left[x] - across[x]
                from_above[x] = down
            if (t + 1) % depth:
                behind, its_total = planes[t + 1, y], out[t + 1, y]
                for x in range(nx):
                    through = of_z * along_z[x] * (behind[x] - row[x])
                    cost += through * (behind[x] - row[x])
                    total[x] -= through
                    its_total[x] += through
        sums[t] = cost


@kernel
def _add_diagonal(gains: Array, weights: Array, out: Array) -> None:
    for t, axis, y in np.ndindex(weights.shape[:3]):
        gain, row, total = gains[axis], weights[t, axis, y], out[t, y]
        for x in range(len(row)):
            total[x] += gain * row[x]
