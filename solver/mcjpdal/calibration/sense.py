"""SENSE, for one still image or volume. The maps may be taller than the field of view."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, fft, ifft, last_axes
from ..encoding.slab import SlabEncoding
from ..numerics._sigpy import ConjugateGradient
from ..sampling.cartesian import all_lines
from .folding import folded, repeated

DAMPING, ITERATIONS = 1e-3, 30


def encoded(image: Array, maps: Array, ny: int) -> Array:
    return fft(folded(maps * image, ny), last_axes(image.ndim))


def combined(kspace: Array, maps: Array) -> Array:
    return np.sum(maps.conj() * repeated(ifft(kspace, last_axes(kspace.ndim - 1)), maps.shape[-2]), axis=0)


def unfolded(kspace: Array, known: Array, maps: Array) -> Array:
    """The image [y, x] that fits `kspace` [coil, y, x] where it is `known`."""
    aliased, aliasing = combined(kspace, maps), _aliasing(known, maps)
    solver = ConjugateGradient(
        lambda image: aliasing(image) + np.float32(DAMPING) * image, aliased, aliased.copy(), max_iter=ITERATIONS
    )
    while not solver.done():
        solver.update()
    return solver.x


def _aliasing(known: Array, maps: Array) -> Callable[[Array], Array]:
    """A* A. For a volume, a transform of all of k-space would take many times as long as that of its lines."""
    if known.ndim == 2:
        return lambda image: combined(known * encoded(image, maps, len(known)), maps)
    lines = all_lines(known.shape[:2])[known.any(axis=-1).ravel()]
    encoding = SlabEncoding(maps, lines[None], period=known.shape[1])
    return lambda volume: encoding.H(encoding(volume[None]))[0]
