"""Sample density and static images for non-uniform k-space. Positions are (ky, kx) in cycles per pixel."""

import numpy as np

from .arrays import Array, Shape, centred
from .operators.nonuniform import make_plan
from .parallel import split


def sample_density(points: Array, counts: Array, shape: Shape) -> Array:
    """sum_j counts_j |<a_i, a_j>|^2 over the rows a of the Fourier matrix: 1 for a lone or a Cartesian sample.

    Its inverse is the best diagonal k-space preconditioner (Ong, Uecker and Lustig, 2020).
    """
    plan = make_plan(points, tuple(2 * n for n in shape))
    triangles = np.outer(*((1 - abs(centred(2 * n)) / n) / n for n in shape)).astype(np.float32)
    spread = plan.execute_adjoint(counts.astype(np.complex64))
    return np.maximum(plan.execute(spread * triangles).real, 1)


def least_squares_images(samples: Array, counts: Array, points: Array, shape: Shape, iterations: int = 4) -> Array:
    """Images [coil, y, x] that fit `samples` [coil, sample], by density-weighted steepest descent."""
    weights = (counts / sample_density(points, counts, shape)).astype(np.float32)

    def fit(start: int, stop: int) -> Array:
        plan = make_plan(points, shape, stop - start)
        residual = samples[start:stop] * np.float32(np.sqrt(np.prod(shape)))
        images: Array = np.zeros((stop - start, *shape), np.complex64)
        for _ in range(iterations):
            direction = plan.execute_adjoint(weights * residual)
            change = plan.execute(direction)
            step = np.sum(abs(direction) ** 2, axis=(1, 2)) / (np.sum(weights * abs(change) ** 2, axis=1) + 1e-30)
            images += step[:, None, None] * direction
            residual -= step[:, None] * change
        return images

    return np.concatenate(split(fit, len(samples)))
