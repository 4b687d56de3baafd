"""Sample density and static images for non-uniform k-space. Positions are (ky, kx) in cycles per pixel."""

import numpy as np

from ..arrays import Array, Shape, centred
from ..encoding.nonuniform import Gridding
from ..numerics.lane_fft import SEQUENCES
from ..numerics.parallel import split


def sample_density(points: Array, counts: Array, shape: Shape) -> Array:
    """sum_j counts_j |<a_i, a_j>|^2 over the rows a of each frame's Fourier matrix: 1 for a lone sample.

    Its inverse is the best diagonal k-space preconditioner (Ong, Uecker and Lustig, 2020).
    """
    triangles = np.outer(*(1 - abs(centred(2 * n)) / n for n in shape)).astype(np.float32)
    fourier = Gridding(triangles.shape, points)
    ones, density = fourier.in_lanes(np.ones((1, 1, 1), np.complex64)), np.empty(counts.shape, np.float32)

    def measure(start: int, stop: int) -> None:
        for first in range(start * SEQUENCES, stop * SEQUENCES, SEQUENCES):  # the large images of all are never held
            part = slice(first, min(first + SEQUENCES, len(points)))
            images, room = np.zeros((part.stop - first, *triangles.shape), np.complex64), fourier.room()
            fourier.add_images(ones, counts[part, None].astype(np.complex64), part, images, room)
            density[part] = fourier.sample(ones, 1, 4 * triangles * images, part, room)[:, 0].real

    split(measure, -(-len(points) // SEQUENCES))
    return np.maximum(density, 1)


def least_squares_images(samples: Array, counts: Array, points: Array, shape: Shape, iterations: int = 4) -> Array:
    """Images [coil, y, x] that fit `samples` [coil, sample], by density-weighted steepest descent."""
    weights = counts / sample_density(points[None], counts[None], shape)[0]
    fourier = Gridding(shape, points[None])
    images: Array = np.zeros((len(samples), *shape), np.complex64)

    def fit(start: int, stop: int) -> None:
        for first in range(start * SEQUENCES, stop * SEQUENCES, SEQUENCES):
            residual = samples[first : first + SEQUENCES].astype(np.complex64)
            for _ in range(iterations):
                direction = fourier.images_of(weights * residual)
                change = fourier.samples_of(direction)
                steps = np.sum(abs(direction) ** 2, axis=(1, 2)) / (np.sum(weights * abs(change) ** 2, axis=1) + 1e-30)
                images[first : first + SEQUENCES] += steps[:, None, None] * direction
                residual -= steps[:, None] * change

    split(fit, -(-len(samples) // SEQUENCES))
    return images
