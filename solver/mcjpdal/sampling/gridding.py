"""Sample density and static images for non-uniform k-space. Positions are (ky, kx) in cycles per pixel."""

import numpy as np

from ..arrays import Array, Shape, centred
from ..numerics.parallel import split
from ..operators.nonuniform import NonuniformEncoding


def sample_density(points: Array, counts: Array, shape: Shape) -> Array:
    """sum_j counts_j |<a_i, a_j>|^2 over the rows a of each frame's Fourier matrix: 1 for a lone sample.

    Its inverse is the best diagonal k-space preconditioner (Ong, Uecker and Lustig, 2020).
    """
    triangles = np.outer(*(1 - abs(centred(2 * n)) / n for n in shape))
    fourier = NonuniformEncoding(2 * np.sqrt(triangles)[None], points)
    return np.maximum(fourier(fourier.H(counts[:, None]))[:, 0].real, 1)


def least_squares_images(samples: Array, counts: Array, points: Array, shape: Shape, iterations: int = 4) -> Array:
    """Images [coil, y, x] that fit `samples` [coil, sample], by density-weighted steepest descent."""
    weights = counts / sample_density(points[None], counts[None], shape)[0]
    fourier = NonuniformEncoding(np.ones((1, *shape)), points[None])
    images: Array = np.zeros((len(samples), 1, *shape), np.complex64)

    def fit(start: int, stop: int) -> None:
        for image, residual in zip(images[start:stop], samples[start:stop, None, None], strict=True):
            for _ in range(iterations):
                direction = fourier.H(weights * residual)
                change = fourier(direction)
                step = np.sum(abs(direction) ** 2) / (np.sum(weights * abs(change) ** 2) + np.float32(1e-30))
                image += step * direction
                residual = residual - step * change

    split(fit, len(samples))
    return images[:, 0]
