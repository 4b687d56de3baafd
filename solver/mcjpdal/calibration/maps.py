"""Smooth coil maps, on a grid that is as much taller than the field of view as tissue folds over.

[y, x] stands for [z, y, x] too. Only y folds.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, centred, ifft, last_axes, outer, resize
from ..numerics.resampling import cubic_weights, separable
from .espirit import SIZES, Spaces, StaticKSpace, eigenspaces, first_that_calibrates
from .folding import folded, repeated, tall_rows
from .sense import combined, encoded, unfolded

REFILLS = {2: 3, 3: 1}  # by the number of dimensions
SECOND_TISSUE = 0.85, 0.97  # between these second eigenvalues, a second tissue fades in
FAINTEST_FOLD = 0.03  # of bright tissue
FAINTEST_GUIDE = 0.3  # of bright tissue
FOLD_MARGIN = 0.03  # fields of view, for tissue that moves further out at times


def coil_maps(sources: Sequence[StaticKSpace], noise: float, sets: str) -> Array:
    """[coil, y, x], from the first source that can calibrate. Maps of rows that fold together are orthogonal.

    A narrow block of lines gives rough maps. SENSE with those fills the gaps beside the block, so that the next
    calibration can use the measured lines beyond them too.
    """
    coils, *shape = sources[0].kspace.shape
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    source = first_that_calibrates(sources)
    spaces, ny = eigenspaces(source, noise), shape[-2]
    centre = tuple(min(n, 2 * SIZES[len(shape)].grid) for n in shape)
    rows = centre[-2]
    kspace, known = resize(source.kspace, centre), resize(source.known, centre)
    for _ in range(min(_missing_lines(known), REFILLS[len(shape)])):
        maps = _two_sets(spaces, centre, rows // 2)
        kspace = np.where(known, kspace, encoded(unfolded(kspace * known, known, maps), maps, rows))
        spaces = eigenspaces(StaticKSpace(kspace, np.ones_like(known), source.ghosting), noise)
    if sets == "2":
        return _two_sets(spaces, shape, ny // 2, everywhere=True)
    beyond = min(round(ny * _fold_depth(kspace, _two_sets(spaces, centre, rows // 2))), ny // 2)
    maps = _two_sets(spaces, shape, beyond)
    return merged(maps, combined(source.kspace, maps), ny) if sets == "1" else maps


def merged(maps: Array, image: Array, ny: int) -> Array:
    """One set of norm 1: where tissues fold together, the mixture that the still `image` shows."""
    if image.shape[-2] == ny:
        return maps
    first = resize(image, (ny, image.shape[-1]))
    return _unit(folded(maps * image, ny) * np.exp(-1j * np.angle(first)) + 1e-20 * resize(maps, first.shape), 0)


def _fold_depth(kspace: Array, maps: Array) -> float:
    """How far tissue reaches past an edge, in fields of view. It must cross the edge to get there; ghosts need not."""
    coils, *shape = kspace.shape
    ny, axes = shape[-2], last_axes(len(shape))
    window = outer(np.cos(np.pi * np.clip(centred(n) / SIZES[len(shape)].grid, -0.5, 0.5)) for n in shape)
    blurred = kspace * window.astype(np.float32)
    image = abs(combined(blurred, maps))
    unexplained = np.sum(abs(ifft(blurred, axes)) ** 2, axis=0) - folded(image**2, ny)
    unexplained = np.maximum(unexplained, 0) / max(coils - 2, 1)
    least = np.hypot(FAINTEST_FOLD * np.percentile(image, 99), 3 * np.sqrt(unexplained.mean()))
    tissue = np.moveaxis(image > least, -2, 0).reshape(image.shape[-2], -1).mean(axis=1) > 1 / 50
    depth = max(np.argmin(np.append(rows, False)) for rows in (tissue[: ny // 2][::-1], tissue[ny // 2 + ny :]))
    return depth / ny + FOLD_MARGIN if depth else 0


def _missing_lines(known: Array) -> int:
    """Between measured ones, near the centre."""
    lines = np.asarray(resize(known, (SIZES[known.ndim].grid,) * known.ndim).any(axis=-1))
    box = tuple(slice(indices.min(), indices.max() + 1) for indices in np.nonzero(lines))
    return int(np.sum(~lines[box]))


def _two_sets(spaces: Spaces, shape: Sequence[int], beyond: int, everywhere: bool = False) -> Array:
    ny, grid = shape[-2], len(spaces.values)
    share = np.clip((spaces.values[..., 1] - SECOND_TISSUE[0]) / np.diff(SECOND_TISSUE), 0, 1).astype(np.float32)
    field = _continued(spaces, share, max(0.5 - beyond / ny, 0))
    height = field.shape[-2]
    places = (centred(n) * grid / n / extent + grid // 2 for n, extent in zip(shape, spaces.extent, strict=True))
    weights = [cubic_weights(positions, grid) for positions in places]
    weights[-2] = cubic_weights(centred(ny + 2 * beyond) * grid / ny + height // 2, height)
    maps = separable(field, weights)
    inside = _unit(maps[..., beyond : beyond + ny, :], 0)
    if not beyond:
        return inside
    first = repeated(inside, ny + 2 * beyond)
    maps = _unit(maps - first * np.sum(first.conj() * maps, axis=0), 0)
    if not everywhere:
        maps *= np.clip(separable(repeated(share, height), weights), 0, 1)
    maps[..., beyond : beyond + ny, :] = inside
    return maps


def _continued(spaces: Spaces, share: Array, single: float) -> Array:
    """[coil, y, x] on twice the field of view: from the middle row outwards, the allowed map nearest to the last.

    So each tissue keeps its own map, with a smooth phase, where eigenvectors would be arbitrary mixtures. Within
    `single` fields of view of the middle nothing folds: a second map there is a ghost's, and what is seen decides.
    """
    grid, across = len(share), range(share.ndim - 1)
    # From here on y comes first.
    vectors, seen, share = (one.swapaxes(0, share.ndim - 2) for one in (spaces.vectors, spaces.seen, share))
    weights = np.stack([np.ones_like(share), share], axis=-1)
    allowed = np.einsum("...ak,...k,...bk->...ab", vectors, weights, vectors.conj())
    both = np.einsum("...ak,...bk->...ab", vectors, vectors.conj())
    middle, rows = grid + 2, tall_rows(grid, 2 * grid + 5)
    field = np.empty((len(rows), *seen.shape[1:]), np.complex64)
    field[middle] = _outwards(allowed[grid // 2], vectors[(grid // 2,) * share.ndim][:, 0])
    for y in sorted(range(len(rows)), key=lambda y: abs(y - middle)):
        guess, here = field[y - np.sign(y - middle)], seen[rows[y]]
        for axis in across:
            guess = (
                guess.take(range(-1, grid - 1), axis, mode="clip")
                + 2 * guess
                + guess.take(range(1, grid + 1), axis, mode="clip")
            )
        guess = _unit(guess)
        if abs(y - middle) <= single * grid:
            guess += here * np.sum(here.conj() * guess, axis=-1, keepdims=True) / FAINTEST_GUIDE**2
        field[y] = _nearest((allowed if abs(y - middle) <= grid // 2 else both)[rows[y]], guess)
    return np.moveaxis(field.swapaxes(0, share.ndim - 2), -1, 0)


def _outwards(allowed: Array, central: Array) -> Array:
    """[..., coil]: from the `central` map along each axis in turn, the `allowed` map nearest to the last."""
    if allowed.ndim == 2:
        return central
    maps, middle = np.empty(allowed.shape[:-1], np.complex64), len(allowed) // 2
    maps[middle] = _outwards(allowed[middle], central)
    for at in [*range(middle + 1, len(allowed)), *range(middle - 1, -1, -1)]:
        maps[at] = _nearest(allowed[at], maps[at - np.sign(at - middle)])
    return maps


def _nearest(projectors: Array, maps: Array) -> Array:
    return _unit(np.einsum("...ab,...b->...a", projectors, maps))


def _unit(vectors: Array, axis: int = -1) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), np.float32(1e-20))
