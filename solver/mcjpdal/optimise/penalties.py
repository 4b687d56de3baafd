"""The functions g_l. As sigpy Proxes they are the proximal operators of the conjugates, prox_(s g*)."""

import numpy as np

from ..arrays import Array, Shape, floats, rows
from ..numerics._sigpy import Conj, Prox
from ..numerics.kernels import kernel, squared_distance
from ..numerics.parallel import split


class Penalty(Prox):
    """A subclass gives either `_prox` and `value`, or a fused `ascend`."""

    def value(self, image: Array, dual: Array) -> float:
        """g(image). For a norm this is <dual, image> at the optimum, which serves the stopping rule."""
        return float(np.vdot(dual, image).real)

    def ascend(self, dual: Array, step: float, image: Array, last: Array, theta: float, out: Array) -> Array:
        """out = prox(dual + step (image + theta (image - last))). Returns |out - dual|^2 and g(image)."""
        split(_extrapolate, len(dual), np.float32(step), np.float32(theta), *map(rows, (dual, image, last, out)))
        out[...] = self(step, out)
        return np.array([squared_distance(out, dual), self.value(image, out)])

    def _prox(self, alpha: float, input: Array) -> Array:
        zero, out = np.zeros_like(input), np.empty_like(input)
        self.ascend(np.ascontiguousarray(input), alpha, zero, zero, 0, out)
        return out


class Quadratic(Penalty):
    """sum(weights (u - target)^2) / 2, with one weight for each real and each imaginary part.

    `steps`, laid out like the weights, scales the dual step element by element.
    """

    def __init__(self, shape: Shape, weights: Array, target: Array | None = None, steps: Array | None = None) -> None:
        super().__init__(shape)
        self.weights, self.target, self.steps = weights, target, steps

    def ascend(self, dual: Array, step: float, image: Array, last: Array, theta: float, out: Array) -> Array:
        sums = np.empty((len(dual), 2))
        arrays = (dual, image, last, self.weights, self.target, self.steps, out)
        flat = (None if array is None else rows(array) for array in arrays)
        split(_quadratic, len(dual), np.float32(step), np.float32(theta), *flat, sums)
        return sums.sum(axis=0)


class L1(Penalty):
    """weight sum |u - target|. The conjugate's prox is the projection weight p / max(weight, |p|)."""

    def __init__(self, shape: Shape, weight: float, target: Array | None = None) -> None:
        super().__init__(shape)
        self.weight, self.target = weight, target

    def ascend(self, dual: Array, step: float, image: Array, last: Array, theta: float, out: Array) -> Array:
        sums = np.empty((len(dual), 2))
        flat = (
            None if array is None else array.reshape(len(dual), -1) for array in (dual, image, last, self.target, out)
        )
        split(_project, len(dual), np.float32(step), np.float32(theta), np.float32(self.weight), *flat, sums)
        return sums.sum(axis=0)


class GroupL1(Penalty):
    """weight times the sum of the lengths of u [..., component, y, x] along `component`."""

    def __init__(self, shape: Shape, weight: float) -> None:
        super().__init__(shape)
        self.weight = weight

    def _prox(self, alpha: float, input: Array) -> Array:
        lengths = np.sqrt(np.sum(abs(input) ** 2, axis=-3, keepdims=True))
        return input * (self.weight / np.maximum(self.weight, lengths)).astype(np.float32)


class Nuclear(Penalty):
    """weight times the sum of the singular values of the frames-by-pixels matrix."""

    def __init__(self, shape: Shape, weight: float) -> None:
        super().__init__(shape)
        self.weight = weight

    def _prox(self, alpha: float, input: Array) -> Array:
        vectors, values = singular_pairs(input)
        return mix_frames(input, vectors, np.minimum(1, self.weight / values))


class Custom(Penalty):
    """The function whose proximal operator is the sigpy Prox `prox`."""

    def __init__(self, prox: Prox) -> None:
        super().__init__(prox.shape)
        self.conjugate = Conj(prox)

    def _prox(self, alpha: float, input: Array) -> Array:
        return self.conjugate(alpha, input)


def singular_pairs(series: Array) -> tuple[Array, Array]:
    """The temporal singular vectors and the singular values of the frames-by-pixels matrix."""
    matrix = series.reshape(len(series), -1)
    squares, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    return vectors, np.sqrt(np.maximum(squares, 1e-20))


def mix_frames(series: Array, vectors: Array, gains: Array) -> Array:
    """Scale the part of `series` along each of the temporal `vectors`."""
    mixing = ((vectors * gains) @ vectors.conj().T).astype(series.dtype)
    return (mixing @ series.reshape(len(series), -1)).reshape(series.shape)


def per_part(values: Array, shape: Shape) -> Array:
    """Real `values`, broadcast to a complex array's shape and laid out like its `floats`."""
    return floats(np.ascontiguousarray(np.broadcast_to(values * (1 + 1j), shape), np.complex64))


@kernel
def _extrapolate(
    start: int, stop: int, step: float, theta: float, dual: Array, image: Array, last: Array, out: Array
) -> None:
    for row in range(start, stop):
        for i in range(dual.shape[1]):
            out[row, i] = dual[row, i] + step * (image[row, i] + theta * (image[row, i] - last[row, i]))


@kernel
def _quadratic(
    start: int, stop: int, step: float, theta: float, dual: Array, image: Array, last: Array,
    weights: Array, target: Array | None, steps: Array | None, out: Array, sums: Array,
) -> None:  # fmt: skip
    for row in range(start, stop):
        change = cost = np.float32(0)
        for i in range(dual.shape[1]):
            u = image[row, i] if target is None else image[row, i] - target[row, i]
            relative = np.float32(1) if steps is None else steps[row, i]
            s, w = step * relative, weights[row, i]
            z = (dual[row, i] + s * (u + theta * (image[row, i] - last[row, i]))) * w / (w + s)
            change += (z - dual[row, i]) * (z - dual[row, i]) / relative
            cost += w * u * u
            out[row, i] = z
        sums[row] = change, cost / np.float32(2)


@kernel
def _project(
    start: int, stop: int, step: float, theta: float, radius: float, dual: Array, image: Array, last: Array,
    target: Array | None, out: Array, sums: Array,
) -> None:  # fmt: skip
    for row in range(start, stop):
        change = cost = np.float32(0)
        for i in range(dual.shape[1]):
            u = image[row, i] if target is None else image[row, i] - target[row, i]
            p = dual[row, i] + step * (u + theta * (image[row, i] - last[row, i]))
            z = p * (radius / max(radius, np.sqrt(p.real * p.real + p.imag * p.imag)))
            moved = z - dual[row, i]
            change += moved.real * moved.real + moved.imag * moved.imag
            cost += np.sqrt(u.real * u.real + u.imag * u.imag)
            out[row, i] = z
        sums[row] = change, radius * cost
