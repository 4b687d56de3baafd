"""Local affine motion, and its first-order effect on the images."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Shape, centred, floats, outer
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from ..numerics.resampling import across_planes
from .base import Operator

BAND = 6  # rows of windows that reach a pixel: three, each with its ramp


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
        nearest = np.ascontiguousarray(np.argsort(self._y == 0, axis=1, kind="stable")[:, :BAND])
        self.band = nearest, np.take_along_axis(self._y, nearest, 1)  # for each y: its rows, and their shares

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
        np.matmul(self._y, self.rows(x), out=out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        self.add_from_rows(self._y.T @ z, out)

    def rows(self, maps: Array) -> Array:
        """[frame, component, (z), row, x]: the motion, not yet expanded along y."""
        constant, *slope_z, slope_y, slope_x = np.moveaxis(maps, 2, 0)
        for window, ramp in self.along_z:
            constant, slope_y, slope_x = (across_planes(one, window) for one in (constant, slope_y, slope_x))
            constant += across_planes(slope_z[0], ramp)
        return np.concatenate([constant @ self._x[0] + slope_x @ self._x[1], slope_y @ self._x[0]], axis=-2)

    def add_from_rows(self, rows: Array, out: Array) -> None:
        """The adjoint of `rows`."""
        plain, sloped = np.split(rows, 2, axis=-2)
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
    _differ(_deep(np.ascontiguousarray(images), 1), _deep(slopes, 2))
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
        _dot(_deep(self.images[part], 1), _deep(self.model.rows(x[part]), 2), *self.model.band, _deep(out[part], 1))

    def add_adjoint_part(self, z: Array, out: Array, part: slice) -> None:
        self._add_pooled(self.model, z, False, out, part)

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """How much trusted texture each window has to hold each of its parameters."""
        self._add_pooled(self.model.squared(), weights, True, out, part)

    def _add_pooled(self, model: AffineMotion, values: Array, is_squared: bool, out: Array, part: slice) -> None:
        images = self.images[part]
        rows = np.zeros((len(images), *model.oshape[1:-2], 2 * model.ishape[-2], model.oshape[-1]), np.float32)
        _pool(_deep(images, 1), _deep(values[part], 1), is_squared, *model.band, _deep(rows, 2))
        model.add_from_rows(rows, out[part])


def _deep(array: Array, leading: int) -> Array:
    """The `floats`, with an axis of z after the `leading` ones. Axes are then counted from the end: x is -1."""
    return floats(array.reshape(*array.shape[:leading], -1, *array.shape[-2:]))


@kernel
def _slope(volume: Array, axis: int, z: int, y: int, out: Array) -> None:
    """Of one row."""
    (nz, ny, width), half = volume.shape, np.float32(0.5)
    if axis == -1:
        right, left, inner = volume[z, y, 4:], volume[z, y], out[2:]
        for x in range(width - 4):
            inner[x] = half * (right[x] - left[x])
        out[0] = out[1] = out[-2] = out[-1] = 0
    else:
        dz, dy = int(axis == -3 and 0 < z < nz - 1), int(axis == -2 and 0 < y < ny - 1)
        ahead, behind = volume[z + dz, y + dy], volume[z - dz, y - dy]
        for x in range(width):
            out[x] = half * (ahead[x] - behind[x])


@kernel
def _differ(volumes: Array, out: Array) -> None:
    for t, axis, z, y in np.ndindex(out.shape[:4]):
        _slope(volumes[t], axis - out.shape[1], z, y, out[t, axis, z, y])


@kernel
def _dot(volumes: Array, rows: Array, nearest: Array, shares: Array, out: Array) -> None:
    """Only finished sums go `out`, since two threads may write the same frame."""
    slope, total = np.empty(out.shape[3], np.float32), np.empty(out.shape[3], np.float32)
    motion = np.empty(rows.shape[4], np.float32)
    for t, z, y in np.ndindex(out.shape[:3]):
        total[:] = 0
        for axis in range(-rows.shape[1], 0):
            motion[:] = 0
            for k in range(nearest.shape[1]):
                row, share = rows[t, axis, z, nearest[y, k]], shares[y, k]
                for x in range(len(motion)):
                    motion[x] += share * row[x]
            _slope(volumes[t], axis, z, y, slope)
            for x in range(len(motion)):
                total[2 * x] += slope[2 * x] * motion[x]
                total[2 * x + 1] += slope[2 * x + 1] * motion[x]
        for x in range(len(total)):
            out[t, z, y, x] = total[x]


@kernel
def _pool(volumes: Array, values: Array, is_squared: bool, nearest: Array, shares: Array, rows: Array) -> None:
    """The adjoint of `_dot`, or that with the squares of the slopes."""
    slope, products = np.empty(volumes.shape[3], np.float32), np.empty(rows.shape[4], np.float32)
    for t, z, y in np.ndindex(values.shape[:3]):
        value = values[t, z, y]
        for axis in range(-rows.shape[1], 0):
            _slope(volumes[t], axis, z, y, slope)
            for x in range(len(slope) if is_squared else 0):
                slope[x] *= slope[x]
            for x in range(len(products)):
                products[x] = slope[2 * x] * value[2 * x] + slope[2 * x + 1] * value[2 * x + 1]
            for k in range(nearest.shape[1]):
                row, share = rows[t, axis, z, nearest[y, k]], shares[y, k]
                for x in range(len(products)):
                    row[x] += share * products[x]
