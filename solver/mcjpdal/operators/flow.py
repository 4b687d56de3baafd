"""Local affine motion, and its first-order effect on the images."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array, Shape, centred, floats, outer
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from ..numerics.resampling import across_planes
from .base import Operator

PIECE = 1 << 21  # bytes of images; with less, threads would wait for each other's Python


def window_basis(length: int, spacing: float) -> Array:
    """[(w, x w), pixel, window]: quadratic B-splines w, `spacing` pixels apart, which sum to one.

    x counts from each window's centre, in spacings.
    """
    reach = int(np.ceil(length / 2 / spacing + 0.5))
    x = centred(length)[:, None] / spacing - np.arange(-reach, reach + 1)
    window = np.where(abs(x) < 0.5, 0.75 - x**2, 0.5 * np.maximum(1.5 - abs(x), 0) ** 2)
    return np.stack([window, x * window]).astype(np.float32)


class AffineMotion(Operator):
    """Six maps [frame, (dy, dx), (1, y, x), window y, window x] -> motion [frame, (dy, dx), y, x].

    Volumes have twelve: [frame, (dz, dy, dx), (1, z, y, x), ...]. Along z they expand to the six of each slice.
    """

    input_type = output_type = np.float32

    def __init__(self, bases: Sequence[Array], frames: int) -> None:
        _, pixels, windows = zip(*(basis.shape for basis in bases), strict=True)
        super().__init__([frames, len(bases), *pixels], [frames, len(bases), len(bases) + 1, *windows])
        self.bases = bases
        *self.along_z, along_y, self.along_x = bases
        self._y = np.concatenate(along_y, axis=1)
        self._x = np.ascontiguousarray(self.along_x.transpose(0, 2, 1))

    @classmethod
    def on_grid(cls, shape: Shape, spacing: tuple[float, ...]) -> "AffineMotion":
        return cls(list(map(window_basis, shape[1:], spacing)), shape[0])

    def squared(self) -> "AffineMotion":
        """The operator with every entry squared."""
        return AffineMotion([basis**2 for basis in self.bases], self.ishape[0])

    def areas(self) -> Array:
        """The sum of each window."""
        return outer(basis[0].sum(axis=0) for basis in self.bases)

    def translations(self, motion: Array) -> Array:
        """The maps that give each window the mean of `motion` within it."""
        maps = self.H(motion)
        maps[:, :, 0] /= self.areas() + np.float32(1e-6)
        maps[:, :, 1:] = 0
        return maps

    def forward(self, x: Array, out: Array) -> None:
        constant, *slope_z, slope_y, slope_x = np.moveaxis(x, 2, 0)
        for window, ramp in self.along_z:
            constant, slope_y, slope_x = (across_planes(one, window) for one in (constant, slope_y, slope_x))
            constant += across_planes(slope_z[0], ramp)
        rows = np.concatenate([constant @ self._x[0] + slope_x @ self._x[1], slope_y @ self._x[0]], axis=-2)
        np.matmul(self._y, rows, out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        plain, sloped = np.split(self._y.T @ z, 2, axis=-2)
        maps = [plain @ self.along_x[0], sloped @ self.along_x[0], plain @ self.along_x[1]]
        for window, ramp in self.along_z:
            slope_z = across_planes(maps[0], ramp.T)
            maps = [across_planes(one, window.T) for one in maps]
            maps.insert(1, slope_z)
        for index, one in enumerate(maps):
            out[:, :, index] += one


def image_slopes(images: Array) -> Array:
    """Central differences [frame, (d/dy, d/dx), y, x], which are zero at the edges."""
    slopes = np.empty((len(images), images.ndim - 1, *images.shape[1:]), np.complex64)
    volumes = floats(np.ascontiguousarray(images).reshape(len(images), -1, *images.shape[-2:]))
    _differ(volumes, floats(slopes).reshape(*slopes.shape[:2], *volumes.shape[1:]))
    return slopes


class Flow(Operator):
    """The maps -> slope . motion, pixel by pixel, for the slopes of complex `images` [frame, y, x]."""

    input_type = np.float32

    def __init__(self, model: AffineMotion, images: Array) -> None:
        super().__init__(images.shape, model.ishape)
        self.model, self.images = model, images

    def forward(self, x: Array, out: Array) -> None:
        split(lambda start, stop: self.forward_part(x, out, slice(start, stop)), len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(lambda start, stop: self.add_adjoint_part(z, out, slice(start, stop)), len(z))

    def forward_part(self, x: Array, out: Array, part: slice) -> None:
        for few, slopes, motion in self._in_pieces(part):
            self.model.forward(x[few], motion)
            _dot(_rows(slopes, 2), _rows(motion, 2), _rows(out[few], 1))

    def add_adjoint_part(self, z: Array, out: Array, part: slice) -> None:
        for few, slopes, motion in self._in_pieces(part):
            _correlate(_rows(slopes, 2), _rows(z[few], 1), _rows(motion, 2))
            self.model.add_adjoint(motion, out[few])

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """How much trusted texture each window has to hold each of its parameters."""
        squared = self.model.squared()
        for few, slopes, energy in self._in_pieces(part):
            _energy(_rows(slopes, 2), _rows(weights[few], 1), _rows(energy, 2))
            squared.add_adjoint(energy, out[few])

    def _in_pieces(self, part: slice) -> Iterator[tuple[slice, Array, Array]]:
        """A few frames at a time, with their slopes, and room for their motion. Of all frames, both would be large."""
        at_once = max(PIECE // self.images[0].nbytes, 1)
        for start in range(part.start, part.stop, at_once):
            slopes = image_slopes(self.images[few := slice(start, min(start + at_once, part.stop))])
            yield few, slopes, np.empty(slopes.shape, np.float32)


def _rows(array: Array, leading: int) -> Array:
    """The `floats`, with the rows of all slices on one axis after the `leading` ones."""
    return floats(array.reshape(*array.shape[:leading], -1, array.shape[-1]))


@kernel
def _differ(volumes: Array, out: Array) -> None:
    (_, nz, ny, width), half = volumes.shape, np.float32(0.5)
    for t, z, y in np.ndindex(volumes.shape[:3]):
        step = int(0 < y < ny - 1)
        below, above, row, down = volumes[t, z, y + step], volumes[t, z, y - step], volumes[t, z, y], out[t, -2, z, y]
        for x in range(width):
            down[x] = half * (below[x] - above[x])
        right, across = row[4:], out[t, -1, z, y, 2:]
        for x in range(width - 4):
            across[x] = half * (right[x] - row[x])
        out[t, -1, z, y, :2] = out[t, -1, z, y, -2:] = 0
        if out.shape[1] == 3:
            step = int(0 < z < nz - 1)
            behind, before, through = volumes[t, z + step, y], volumes[t, z - step, y], out[t, 0, z, y]
            for x in range(width):
                through[x] = half * (behind[x] - before[x])


@kernel
def _dot(slopes: Array, motion: Array, out: Array) -> None:
    for t, y in np.ndindex(out.shape[:2]):
        down, across, dy, dx, row = slopes[t, -2, y], slopes[t, -1, y], motion[t, -2, y], motion[t, -1, y], out[t, y]
        for x in range(len(dy)):
            row[2 * x] = down[2 * x] * dy[x] + across[2 * x] * dx[x]
            row[2 * x + 1] = down[2 * x + 1] * dy[x] + across[2 * x + 1] * dx[x]
        if motion.shape[1] == 3:
            through, dz = slopes[t, 0, y], motion[t, 0, y]
            for x in range(len(dz)):
                row[2 * x] += through[2 * x] * dz[x]
                row[2 * x + 1] += through[2 * x + 1] * dz[x]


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
