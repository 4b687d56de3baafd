"""Images [..., y, x] or volumes [..., z, y, x] on another grid, with the same field of view and intensities."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Array, Shape, centred, fft, ifft, planes, resize
from .parallel import by_frames


def fourier_resample(images: Array, shape: Shape) -> Array:
    """By cropping or padding k-space."""
    return images if images.shape[-len(shape) :] == tuple(shape) else _resampled(images, shape, _fourier)


def linear_resample(images: Array, shape: Shape) -> Array:
    return _resampled(images, shape, _linear)


def cubic_resample(images: Array, shape: Shape) -> Array:
    return _resampled(images, shape, lambda new, old: cubic_weights(_positions(new, old), old))


def cubic_weights(positions: Array, length: int) -> Array:
    """[position, sample]: Catmull-Rom interpolation."""
    distance = abs(positions[:, None] - np.arange(length))
    far = np.maximum(2 - distance, 0)
    weights = np.where(distance < 1, 1 + distance**2 * (1.5 * distance - 2.5), (far - 1) * far**2 / 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def separable(images: Array, matrices: Sequence[Array]) -> Array:
    """With one matrix [new, old] applied along each of the last two or three axes."""
    *along_z, along_y, along_x = matrices
    grows = len(along_y) > along_y.shape[1]  # z goes where the planes are small
    if along_z and grows:
        images = across_planes(images, *along_z)
    result = by_frames(lambda few: along_y @ (few @ along_x.T), planes(images))
    result = result.reshape(*images.shape[:-2], *result.shape[1:])
    return across_planes(result, *along_z) if along_z and not grows else result


def across_planes(volumes: Array, matrix: Array) -> Array:
    """With `matrix` [new, old] applied along z."""
    *leading, nz, ny, nx = volumes.shape
    return (matrix @ volumes.reshape(*leading, nz, -1)).reshape(*leading, -1, ny, nx)


def _resampled(images: Array, shape: Shape, matrix: Callable[[int, int], Array]) -> Array:
    return separable(images, list(map(matrix, shape, images.shape[-len(shape) :])))


@lru_cache(maxsize=32)
def _fourier(new: int, old: int) -> Array:
    return ifft(resize(fft(np.eye(old), (1,)), (new,)), (1,)).T * np.float32(np.sqrt(new / old))


def _linear(new: int, old: int) -> Array:
    return np.maximum(1 - abs(_positions(new, old)[:, None] - np.arange(old)), 0).astype(np.float32)


def _positions(new: int, old: int) -> Array:
    return np.clip(centred(new) * old / new + old // 2, 0, old - 1)
