"""From the solver's grid to the header's recon matrix."""

from collections.abc import Callable

import numpy as np

from mcjpdal.arrays import Array, along_first, centred, fft

from ..mrd.header import Space


def images_on(space: Space, images: Array, fov: tuple[float, ...]) -> Array:
    """`images` [frame, (z,) y, x] span `fov`. They are interpolated to the pixel size of `space`, and cropped to it."""
    return _resampled(space, images, fov, _sinc)


def motion_on(space: Space, motion: Array, fov: tuple[float, ...]) -> Array:
    """The same for motion in pixels. The result is in mm."""
    pixel = (np.array(fov) / motion.shape[2:]).astype(np.float32)
    return _resampled(space, motion * along_first(pixel, len(fov)), fov, _linear)


def _resampled(space: Space, values: Array, fov: tuple[float, ...], weights: Callable[[Array, int], Array]) -> Array:
    axes = len(fov)
    grid, matrix, voxel = values.shape[-axes:], (space.partitions, *space.matrix)[-axes:], space.voxel[-axes:]
    if grid == matrix and np.allclose(fov, np.multiply(matrix, voxel)):
        return values
    matrices = []
    for old, width, new, pixel in zip(grid, fov, matrix, voxel, strict=True):
        positions = centred(new) * pixel / (width / old)
        matrices.append(weights(positions, old) * (abs(positions) <= old / 2 + 1e-3)[:, None])
    *along_z, along_y, along_x = matrices
    for across in along_z:
        values = (across @ values.swapaxes(-3, -2)).swapaxes(-3, -2)
    return along_y @ values @ along_x.T


def _sinc(positions: Array, length: int) -> Array:
    waves = np.exp(2j * np.pi * positions[:, None] * centred(length) / length) / np.sqrt(length)
    return fft(waves, (1,))


def _linear(positions: Array, length: int) -> Array:
    return np.maximum(1 - abs(positions[:, None] - centred(length)), 0).astype(np.float32)
