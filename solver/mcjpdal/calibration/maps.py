"""Smooth coil maps, on a grid that is as much taller than the field of view as tissue folds over."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, centred, ifft, resize
from ..numerics.resampling import cubic_weights
from .espirit import GRID, Spaces, StaticKSpace, eigenspaces, first_that_calibrates
from .folding import folded, repeated, tall_rows
from .sense import combined, encoded, unfolded

REFILLS = 3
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
    spaces, ny = eigenspaces(source, noise), shape[0]
    centre = tuple(min(n, 2 * GRID) for n in shape)
    kspace, known = resize(source.kspace, centre), resize(source.known, centre)
    for _ in range(min(_missing_lines(known), REFILLS)):
        maps = _two_sets(spaces, centre, centre[0] // 2)
        kspace = np.where(known, kspace, encoded(unfolded(kspace * known, known, maps), maps, centre[0]))
        spaces = eigenspaces(StaticKSpace(kspace, np.ones_like(known), source.ghosting), noise)
    if sets == "2":
        return _two_sets(spaces, shape, ny // 2, everywhere=True)
    beyond = min(round(ny * _fold_depth(kspace, _two_sets(spaces, centre, centre[0] // 2))), ny // 2)
    maps = _two_sets(spaces, shape, beyond)
    return merged(maps, combined(source.kspace, maps), ny) if sets == "1" else maps


def merged(maps: Array, image: Array, ny: int) -> Array:
    """One set of norm 1: where tissues fold together, the mixture that the still `image` shows."""
    if len(image) == ny:
        return maps
    first = resize(image, (ny, image.shape[1]))
    return _unit(folded(maps * image, ny) * np.exp(-1j * np.angle(first)) + 1e-20 * resize(maps, first.shape), 0)


def _fold_depth(kspace: Array, maps: Array) -> float:
    """How far tissue reaches past an edge, in fields of view. It must cross the edge to get there; ghosts need not."""
    coils, ny, nx = kspace.shape
    window = np.outer(*(np.cos(np.pi * np.clip(centred(n) / GRID, -0.5, 0.5)) for n in (ny, nx)))
    blurred = kspace * window.astype(np.float32)
    image = abs(combined(blurred, maps))
    unexplained = np.maximum(np.sum(abs(ifft(blurred)) ** 2, axis=0) - folded(image**2, ny), 0) / max(coils - 2, 1)
    least = np.hypot(FAINTEST_FOLD * np.percentile(image, 99), 3 * np.sqrt(unexplained.mean()))
    tissue = (image > least).sum(axis=1) > nx / 50
    depth = max(np.argmin(np.append(rows, False)) for rows in (tissue[: ny // 2][::-1], tissue[ny // 2 + ny :]))
    return depth / ny + FOLD_MARGIN if depth else 0


def _missing_lines(known: Array) -> int:
    """Between measured ones, near the centre."""
    lines = np.flatnonzero(resize(known, (GRID, GRID)).any(axis=1))
    return int(np.sum(np.diff(lines) - 1))


def _two_sets(spaces: Spaces, shape: Sequence[int], beyond: int, everywhere: bool = False) -> Array:
    ny, nx = shape
    share = np.clip((spaces.values[..., 1] - SECOND_TISSUE[0]) / np.diff(SECOND_TISSUE), 0, 1).astype(np.float32)
    field = _continued(spaces, share, max(0.5 - beyond / ny, 0))
    along_y = cubic_weights(centred(ny + 2 * beyond) * GRID / ny + len(field) // 2, len(field))
    along_x = cubic_weights(centred(nx) * GRID / nx / spaces.width + GRID // 2, GRID).T
    maps = along_y @ np.moveaxis(field, -1, 0) @ along_x
    inside = _unit(maps[:, beyond : beyond + ny], 0)
    first = repeated(inside, len(along_y))
    maps = _unit(maps - first * np.sum(first.conj() * maps, axis=0), 0)
    if not everywhere:
        maps *= np.clip(along_y @ repeated(share, len(field)) @ along_x, 0, 1)
    maps[:, beyond : beyond + ny] = inside
    return maps


def _continued(spaces: Spaces, share: Array, single: float) -> Array:
    """[y, x, coil] on twice the field of view: from the middle row outwards, the allowed map nearest to the last.

    So each tissue keeps its own map, with a smooth phase, where eigenvectors would be arbitrary mixtures. Within
    `single` fields of view of the middle nothing folds: a second map there is a ghost's, and what is seen decides.
    """
    weights = np.stack([np.ones_like(share), share], axis=-1)
    allowed = np.einsum("yxak,yxk,yxbk->yxab", spaces.vectors, weights, spaces.vectors.conj())
    both = np.einsum("yxak,yxbk->yxab", spaces.vectors, spaces.vectors.conj())
    middle, rows = GRID + 2, tall_rows(GRID, 2 * GRID + 5)
    field = np.empty((len(rows), *allowed.shape[1:3]), np.complex64)
    field[middle, GRID // 2] = spaces.vectors[GRID // 2, GRID // 2, :, 0]
    for x in [*range(GRID // 2 + 1, GRID), *range(GRID // 2 - 1, -1, -1)]:
        field[middle, x] = _unit(allowed[GRID // 2, x] @ field[middle, x - np.sign(x - GRID // 2)])
    for y in sorted(range(len(rows)), key=lambda y: abs(y - middle)):
        last = np.pad(field[y - np.sign(y - middle)], [(1, 1), (0, 0)], "edge")
        guess, seen = _unit(last[:-2] + 2 * last[1:-1] + last[2:]), spaces.seen[rows[y]]
        if abs(y - middle) <= single * GRID:
            guess += seen * np.sum(seen.conj() * guess, axis=1, keepdims=True) / FAINTEST_GUIDE**2
        projector = (allowed if abs(y - middle) <= GRID // 2 else both)[rows[y]]
        field[y] = _unit(np.einsum("xab,xb->xa", projector, guess))
    return field


def _unit(vectors: Array, axis: int = -1) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), np.float32(1e-20))
