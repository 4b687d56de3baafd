"""SENSE, for one still image."""

import numpy as np

from ..arrays import Array, fft, ifft
from ..numerics._sigpy import ConjugateGradient

DAMPING, ITERATIONS = 1e-3, 30


def combined(kspace: Array, maps: Array) -> Array:
    return np.sum(maps.conj() * ifft(kspace), axis=0)


def unfolded(kspace: Array, known: Array, maps: Array) -> Array:
    """The image [y, x] that fits `kspace` [coil, y, x] where it is `known`. The maps have norm 1."""

    def normal(image: Array) -> Array:
        return combined(known * fft(maps * image), maps) + np.float32(DAMPING) * image

    aliased = combined(kspace, maps)
    solver = ConjugateGradient(normal, aliased, aliased.copy(), max_iter=ITERATIONS)
    while not solver.done():
        solver.update()
    return solver.x
