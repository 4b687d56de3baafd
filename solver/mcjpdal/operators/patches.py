"""The texture of the time average: the cosine transform of each 3 x 3 patch, without its mean."""

import numpy as np

from ..arrays import Array, Shape, floats, rows
from ..numerics.kernels import kernel
from .base import Operator

COSINES = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
FILTERS = np.kron(COSINES, COSINES)[1:]
REACH = 4  # floats from a patch's first column to its last


class StillTexture(Operator):
    """[frame, y, x] -> [filter, y - 2, x - 2], of the frames' sum over the square root of their number.

    Each slice of a volume has its own: [z, filter, y - 2, x - 2].
    """

    def __init__(self, shape: Shape) -> None:
        super().__init__([*shape[1:-2], len(FILTERS), shape[-2] - 2, shape[-1] - 2], shape)
        self.gain = np.float32(1 / np.sqrt(shape[0]))

    def forward(self, x: Array, out: Array) -> None:
        for image, coefficients in zip(
            _sum(rows(x)).view(np.complex64).reshape(-1, *x.shape[-2:]), self._by_slice(out), strict=True
        ):
            np.matmul(self.gain * FILTERS, rows(np.stack(self._shifted(image))), out=rows(coefficients))

    def add_adjoint(self, z: Array, out: Array) -> None:
        total = np.zeros_like(out[0])
        for shifted, values in zip(self._shifted(total), np.tensordot(self.gain * FILTERS, z, (0, -3)), strict=True):
            shifted += values
        out += total

    def add_normal(self, x: Array, weights: Array, target: Array | None, out: Array, part: slice) -> Array:
        assert target is None
        images = _sum(rows(x)).reshape(-1, *floats(x).shape[-2:])
        cost = _add_normal(images, self.gain, self._by_slice(weights), floats(out[part]).reshape(-1, *images.shape))
        return np.full(len(out[part]), cost / len(x))

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        """As if for one frame, since all move together."""
        out[part] += np.pad(np.float32(0.5) * self._by_slice(weights).sum(axis=1), [(0, 0), (1, 1), (2, 2)], "edge")

    def _by_slice(self, coefficients: Array) -> Array:
        return coefficients.reshape(-1, *coefficients.shape[-3:])

    def _shifted(self, image: Array) -> list[Array]:
        ny, nx = self.oshape[-2:]
        return [image[..., y : y + ny, x : x + nx] for y, x in np.ndindex(3, 3)]


@kernel
def _sum(frames: Array) -> Array:
    total = np.zeros_like(frames[0])
    for t in range(len(frames)):
        for i in range(len(total)):
            total[i] += frames[t, i]
    return total


@kernel
def _cosines(a: float, b: float, c: float) -> tuple[float, float, float]:
    return COSINES[0, 0] * (a + b + c), COSINES[1, 0] * (a - c), COSINES[2, 0] * (a - b - b + c)


@kernel
def _from_cosines(mean: float, slope: float, bend: float) -> tuple[float, float, float]:
    mean, slope, bend = COSINES[0, 0] * mean, COSINES[1, 0] * slope, COSINES[2, 0] * bend
    return mean + slope + bend, mean - bend - bend, mean - slope + bend


@kernel
def _add_normal(images: Array, gain: float, weights: Array, out: Array) -> float:
    cost, total = 0.0, np.empty_like(images[0])
    for z in range(len(images)):
        cost += _normal(images[z], gain, weights[z], total)
        for t in range(len(out)):
            for y in range(len(total)):
                for x in range(total.shape[1]):
                    out[t, z, y, x] += total[y, x]
    return cost


@kernel
def _normal(image: Array, gain: float, weights: Array, total: Array) -> float:
    """Down the columns, along the rows, and back."""
    ny, width = image.shape
    total[:], cost = 0, np.float32(0)
    down, back = np.empty((3, width), np.float32), np.zeros((3, width + REACH), np.float32)
    for y in range(ny - 2):
        for x in range(width):
            down[0, x], down[1, x], down[2, x] = _cosines(image[y, x], image[y + 1, x], image[y + 2, x])
        for k in range(3):
            row, has_mean = down[k], np.float32(k > 0)
            of_mean, of_slope, of_bend = weights[max(3 * k - 1, 0), y], weights[3 * k, y], weights[3 * k + 1, y]
            for x in range(width - REACH):
                mean, slope, bend = _cosines(row[x], row[x + 2], row[x + 4])
                a, b, c = has_mean * of_mean[x] * mean, of_slope[x] * slope, of_bend[x] * bend
                cost += a * mean + b * slope + c * bend
                back[0, x + REACH], back[1, x + REACH], back[2, x + REACH] = _from_cosines(a, b, c)
            for x in range(width):
                row[x] = gain * gain * (back[0, x + 4] + back[1, x + 2] + back[2, x])
        for i in range(3):
            for x in range(width):
                total[y + i, x] += COSINES[0, i] * down[0, x] + COSINES[1, i] * down[1, x] + COSINES[2, i] * down[2, x]
    return float(cost * gain * gain)
