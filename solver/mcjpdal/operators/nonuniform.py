"""Non-uniform encoding: coil maps, then FINUFFT at each frame's own sample positions."""

import finufft
import numpy as np

from ..arrays import Array, Shape
from ..kernels import kernel
from ..parallel import split
from .base import Operator

TOLERANCE = 1e-3  # a tenth of the noise of a very good scan


def make_plan(points: Array, shape: Shape, count: int = 1) -> finufft.Plan:
    """The unnormalised transform of `count` images at `points` [sample, (ky, kx)], in cycles per pixel."""
    plan = finufft.Plan(2, shape, count, TOLERANCE, -1, "complex64", nthreads=1, upsampfac=1.25, spread_sort=0)
    plan.setpts(*np.ascontiguousarray(2 * np.pi * points.T, np.float32))
    return plan


class NonuniformEncoding(Operator):
    """[frame, y, x] -> [frame, coil, sample], at `trajectory` [frame, sample, (ky, kx)] in cycles per pixel."""

    def __init__(self, maps: Array, trajectory: Array) -> None:
        coils, ny, nx = maps.shape
        frames, samples, _ = trajectory.shape
        super().__init__([frames, coils, samples], [frames, ny, nx])
        self.maps = np.ascontiguousarray(maps / np.sqrt(ny * nx), np.complex64)
        self.plans = [make_plan(points, (ny, nx), coils) for points in trajectory]

    def forward(self, x: Array, out: Array) -> None:
        split(self._forward, len(x), x, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(self._add_adjoint, len(z), z, out)

    def _forward(self, start: int, stop: int, x: Array, out: Array) -> None:
        coil_images = np.empty_like(self.maps)
        for t in range(start, stop):
            self.plans[t].execute(np.multiply(self.maps, x[t], out=coil_images), out[t])

    def _add_adjoint(self, start: int, stop: int, z: Array, out: Array) -> None:
        coil_images = np.empty_like(self.maps)
        for t in range(start, stop):
            self.plans[t].execute_adjoint(z[t], coil_images)
            _combine(coil_images, self.maps, out[t])


@kernel
def _combine(coil_images: Array, maps: Array, out: Array) -> None:
    coils, ny, nx = maps.shape
    for y in range(ny):
        for c in range(coils):
            for x in range(nx):
                out[y, x] += maps[c, y, x].conjugate() * coil_images[c, y, x]
