"""Forward differences, zero at the far edges."""

import numpy as np

from ..arrays import Array, Shape, floats
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator


class Gradient(Operator):
    """[..., y, x] -> [..., (d/dy, d/dx), y, x], for complex images or real maps."""

    def __init__(self, shape: Shape, dtype: type = np.complex64) -> None:
        super().__init__([*shape[:-2], 2, *shape[-2:]], shape)
        self.input_type = self.output_type = dtype
        self.stride = 2 if dtype is np.complex64 else 1
        self.plane = (shape[-2], shape[-1] * self.stride)

    def forward(self, x: Array, out: Array) -> None:
        planes = floats(x).reshape(-1, *self.plane)
        split(_gradient, len(planes), planes, self.stride, floats(out).reshape(-1, 2, *self.plane))

    def add_adjoint(self, z: Array, out: Array) -> None:
        planes = floats(out).reshape(-1, *self.plane)
        split(_subtract_divergence, len(planes), floats(z).reshape(-1, 2, *self.plane), self.stride, planes)

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        """Both directions share their `weights`, which are laid out like the `floats` of x."""
        assert target is None
        planes = [floats(array[part]).reshape(-1, *self.plane) for array in (x, weights, out)]
        sums = np.empty(len(planes[0]))
        _add_normal(self.stride, *planes, sums)
        return sums.reshape(len(x[part]), -1).sum(axis=1)

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        for t in range(part.start, part.stop):
            out[t] += np.float32(4) * weights[t]


class SpaceTimeGradient(Operator):
    """[frame, y, x] -> [frame, (d/dy, d/dx, d/dt), y, x]."""

    def __init__(self, shape: Shape, cyclic: bool) -> None:
        super().__init__([shape[0], 3, *shape[1:]], shape)
        self.following = (
            np.roll(np.arange(shape[0]), -1) if cyclic else np.arange(1, shape[0] + 1).clip(max=shape[0] - 1)
        )

    def forward(self, x: Array, out: Array) -> None:
        split(_gradient, len(x), floats(x), 2, floats(out))
        for t, following in enumerate(self.following):
            np.subtract(x[following], x[t], out=out[t, 2])

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(_subtract_divergence, len(out), floats(z), 2, floats(out))
        for t, following in enumerate(self.following):
            out[following] += z[t, 2]
            out[t] -= z[t, 2]


@kernel
def _gradient(start: int, stop: int, planes: Array, stride: int, out: Array) -> None:
    _, ny, nx = planes.shape
    for t in range(start, stop):
        for y in range(ny):
            row, below, right = planes[t, y], planes[t, min(y + 1, ny - 1)], planes[t, y, stride:]
            for x in range(nx):
                out[t, 0, y, x] = below[x] - row[x]
            for x in range(nx - stride):
                out[t, 1, y, x] = right[x] - row[x]
            out[t, 1, y, nx - stride :] = 0


@kernel
def _subtract_divergence(start: int, stop: int, z: Array, stride: int, out: Array) -> None:
    _, ny, nx = out.shape
    for t in range(start, stop):
        for y in range(ny):
            row, right = out[t, y], out[t, y, stride:]
            if y + 1 < ny:
                for x in range(nx):
                    row[x] -= z[t, 0, y, x]
                    out[t, y + 1, x] += z[t, 0, y, x]
            for x in range(nx - stride):
                row[x] -= z[t, 1, y, x]
            for x in range(nx - stride):
                right[x] += z[t, 1, y, x]


@kernel
def _add_normal(stride: int, planes: Array, weights: Array, out: Array, sums: Array) -> None:
    _, ny, nx = planes.shape
    from_left, from_above = np.zeros(nx + stride, np.float32), np.empty(nx, np.float32)
    across = from_left[stride:]
    for t in range(len(planes)):
        from_above[:], cost = 0, np.float32(0)
        for y in range(ny):
            row, below, right = planes[t, y], planes[t, min(y + 1, ny - 1)], planes[t, y, stride:]
            weight, total = weights[t, y], out[t, y]
            for x in range(nx - stride):
                across[x] = weight[x] * (right[x] - row[x])
                cost += across[x] * (right[x] - row[x])
            for x in range(nx):
                down = weight[x] * (below[x] - row[x])
                cost += down * (below[x] - row[x])
                total[x] += from_above[x] - down + from_left[x] - across[x]
                from_above[x] = down
        sums[t] = cost
