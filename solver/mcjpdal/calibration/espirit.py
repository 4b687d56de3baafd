"""Coil maps from sigpy's ESPIRiT, calibrated on a small grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, fft, ifft, linear_resample, resize
from ..numerics._sigpy import EspiritCalib
from ..settings import InputError
from .sense import unfolded

WIDEST_CALIBRATION, NARROWEST_CALIBRATION = 20, 6
GRID, WIDEST_KERNEL = 32, 5
THRESHOLDS = 0.006, 0.1  # on singular values: lower is more exact, until noise and ghosts pass too
REFILLS = 3
SECOND_TISSUE = 0.85  # a second eigenvalue above this means that two tissues fold onto one pixel


class Calibration(NamedTuple):
    kspace: Array  # [coil, y, x]
    known: Array  # [y, x]
    ghosting: float = 0  # how much the object changed between its lines, relatively


def espirit_maps(sources: Sequence[Calibration], noise: float) -> Array:
    """Maps [coil, y, x] of norm 1, from the first source that can calibrate.

    A narrow block of lines gives rough maps. SENSE with those fills the gaps beside the block, so that the next
    calibration can use the measured lines beyond them too.
    """
    coils, *shape = sources[0].kspace.shape
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    for source in sources:
        if (block := _calibration_block(source.kspace, source.known)) is not None:
            break
    else:
        raise InputError(
            f"No coil maps: fewer than {NARROWEST_CALIBRATION} neighbouring lines at the centre of k-space were "
            "measured. Acquire reference lines, or move the sampled lines from frame to frame."
        )
    maps = _maps(block, source, noise)
    for _ in range(min(_missing_lines(source.known), REFILLS)):
        filled = np.where(source.known, source.kspace, fft(maps * unfolded(source.kspace, source.known, maps)))
        width = min(WIDEST_CALIBRATION, *shape)
        maps = _maps(resize(filled, (width, width)), source._replace(kspace=filled), noise)
    return maps


def _missing_lines(known: Array) -> int:
    """Between measured ones, near the centre."""
    lines = np.flatnonzero(resize(known, (GRID, GRID)).any(axis=1))
    return int(np.sum(np.diff(lines) - 1))


def _maps(block: Array, source: Calibration, noise: float) -> Array:
    """The maps are not cropped, so they leave no holes.

    Where tissue wraps, ESPIRiT has two eigenvalues near 1 and its first eigenvector fits only one of the tissues.
    There the map is the mixture of both eigenvectors that the static image shows.
    """
    coils, _, width = block.shape
    relative_noise = noise / (np.linalg.norm(block) + 1e-30)
    threshold = np.clip(max(12 * relative_noise, 0.15 * source.ghosting), *THRESHOLDS)
    calibrated = EspiritCalib(
        resize(block, (GRID, GRID)),
        width,
        thresh=threshold,
        kernel_width=min(max(width // 3, 3), WIDEST_KERNEL),
        show_pbar=False,
    )
    # sigpy's power method finds one eigenvector; its operator, applied to the identity, gives them all.
    values, vectors = np.linalg.eigh(calibrated.alg.A(np.eye(coils, dtype=np.complex64)).swapaxes(0, 1))
    shares = np.stack([np.clip((values[..., -2] - SECOND_TISSUE) * 10, 0, 1), np.ones_like(values[..., -1])], axis=-1)
    projector = np.einsum("yxak,yxk,yxbk->abyx", vectors[..., -2:], shares, vectors[..., -2:].conj())

    # Projectors, unlike eigenvectors, have no arbitrary phase, so they can be interpolated.
    projector = linear_resample(np.ascontiguousarray(projector), source.known.shape)
    maps = ifft(source.kspace)
    for _ in range(2):
        maps = np.einsum("abyx,byx->ayx", projector, maps)
        maps /= np.maximum(np.linalg.norm(maps, axis=0), 1e-20)
    return maps * np.exp(-1j * np.angle(maps[0]))


def _calibration_block(kspace: Array, known: Array) -> Array | None:
    """The widest measured square that holds the centre of k-space, as well centred as it can be."""
    cy, cx = np.array(known.shape) // 2
    for width in range(min(WIDEST_CALIBRATION, *known.shape), NARROWEST_CALIBRATION - 1, -1):
        offsets = sorted(range(2, width - 1), key=lambda offset: abs(offset - width // 2))
        columns = [cx - left for left in offsets if left <= cx and known[cy, cx - left :][:width].sum() == width]
        for y, x in ((cy - top, x) for x in columns[:1] for top in offsets if top <= cy):
            if known[y : y + width, x : x + width].sum() == width**2:
                return kspace[:, y : y + width, x : x + width]
    return None
