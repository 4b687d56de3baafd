"""The coil sensitivities that sigpy's ESPIRiT allows at each place of a small grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, centred, fft, ifft, resize
from ..numerics._sigpy import EspiritCalib
from ..numerics.parallel import split
from ..settings import InputError

WIDEST_CALIBRATION, NARROWEST_CALIBRATION = 20, 6
GRID, WIDEST_KERNEL = 32, 5
THRESHOLDS = 0.012, 0.1  # on singular values: lower is more exact, until noise and ghosts pass too
NOISE_THRESHOLD, GHOST_THRESHOLD = 12, 0.12
READOUT_MARGIN = 1.2


class StaticKSpace(NamedTuple):
    """One frame of k-space."""

    kspace: Array  # [coil, y, x]
    known: Array  # [y, x]
    ghosting: float = 0  # how much the object changed between its lines, relatively


class Spaces(NamedTuple):
    values: Array  # [y, x, 2]: the two largest eigenvalues, which are 1 for each tissue that lies here
    vectors: Array  # [y, x, coil, 2]
    seen: Array  # [y, x, coil]: the blurred coil images, about 1 in bright tissue
    width: float  # of the grid, in fields of view


def first_that_calibrates(sources: Sequence[StaticKSpace]) -> StaticKSpace:
    for source in sources:
        if _calibration_block(source.known) is not None:
            return source
    raise InputError(
        f"No coil maps: fewer than {NARROWEST_CALIBRATION} neighbouring lines at the centre of k-space were "
        "measured. Acquire reference lines, or move the sampled lines from frame to frame."
    )


def eigenspaces(source: StaticKSpace, noise: float) -> Spaces:
    kspace, known = _with_readout_margin(source)
    block = kspace[_calibration_block(known)]
    coils, _, width = block.shape
    relative_noise = noise / (np.linalg.norm(block) + 1e-30)
    calibrated = EspiritCalib(
        resize(block, (GRID, GRID)),
        width,
        thresh=np.clip(max(NOISE_THRESHOLD * relative_noise, GHOST_THRESHOLD * source.ghosting), *THRESHOLDS),
        kernel_width=min(max(width // 3, 3), WIDEST_KERNEL),
        show_pbar=False,
    )
    # sigpy's power method finds one eigenvector; its operator, applied to the identity, gives them all.
    operator = calibrated.alg.A(np.eye(coils, dtype=np.complex64)).swapaxes(0, 1)
    parts = split(lambda start, stop: np.linalg.eigh(operator[start:stop]), GRID)
    values, vectors = map(np.concatenate, zip(*parts, strict=True))
    window = np.hanning(width + 2)[1:-1].astype(np.float32)
    seen = np.moveaxis(ifft(resize(block * np.outer(window, window), (GRID, GRID))), 0, -1)
    seen /= np.percentile(np.linalg.norm(seen, axis=-1), 95) + np.float32(1e-30)
    return Spaces(values[..., :-3:-1], vectors[..., :-3:-1], seen, known.shape[1] / source.known.shape[1])


def _with_readout_margin(source: StaticKSpace) -> tuple[Array, Array]:
    """ESPIRiT takes opposite edges as neighbours, and would mix their maps. Along a readout, air can go between."""
    ny, nx = source.known.shape
    if not resize(source.known[ny // 2], (min(nx, 2 * WIDEST_CALIBRATION),)).all():
        return source.kspace, source.known
    shape = min(ny, 2 * WIDEST_CALIBRATION), 2 * round(nx * READOUT_MARGIN / 2)
    columns = np.clip(np.rint(centred(shape[1]) * nx / shape[1]).astype(int) + nx // 2, 0, nx - 1)
    lines = ifft(resize(source.kspace, (shape[0], nx)), (-1,))
    return fft(resize(lines, shape), (-1,)), resize(source.known[:, columns], shape)


def _calibration_block(known: Array) -> tuple[slice, ...] | None:
    """The widest measured square that holds the centre of k-space, as well centred as it can be."""
    cy, cx = np.array(known.shape) // 2
    for width in range(min(WIDEST_CALIBRATION, *known.shape), NARROWEST_CALIBRATION - 1, -1):
        offsets = sorted(range(2, width - 1), key=lambda offset: abs(offset - width // 2))
        columns = [cx - left for left in offsets if left <= cx and known[cy, cx - left :][:width].sum() == width]
        for y, x in ((cy - top, x) for x in columns[:1] for top in offsets if top <= cy):
            if known[y : y + width, x : x + width].sum() == width**2:
                return np.s_[:, y : y + width, x : x + width]
    return None
