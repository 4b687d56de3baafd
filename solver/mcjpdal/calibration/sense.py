"""SENSE, for one still image. The maps may be taller than the field of view."""

import numpy as np

from ..arrays import Array, fft, ifft
from ..numerics._sigpy import ConjugateGradient
from .folding import folded, repeated

DAMPING, ITERATIONS = 1e-3, 30


def encoded(image: Array, maps: Array, ny: int) -> Array:
    return fft(folded(maps * image, ny))


def combined(kspace: Array, maps: Array) -> Array:
    return np.sum(maps.conj() * repeated(ifft(kspace), maps.shape[1]), axis=0)


def unfolded(kspace: Array, known: Array, maps: Array) -> Array:
    """The image [y, x] that fits `kspace` [coil, y, x] where it is `known`."""

    def normal(image: Array) -> Array:
        return combined(known * encoded(image, maps, len(known)), maps) + np.float32(DAMPING) * image

    aliased = combined(kspace, maps)
    solver = ConjugateGradient(normal, aliased, aliased.copy(), max_iter=ITERATIONS)
    while not solver.done():
        solver.update()
    return solver.x
