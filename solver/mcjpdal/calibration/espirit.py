"""The coil sensitivities that sigpy's ESPIRiT allows at each place of a small grid, for a slice or a volume."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, centred, fft, ifft, last_axes, outer, resize
from ..numerics._sigpy import EspiritCalib
from ..numerics.parallel import split
from ..settings import InputError

NARROWEST_CALIBRATION = 6
THRESHOLDS = 0.012, 0.1  # on singular values: lower is more exact, until noise and ghosts pass too
NOISE_THRESHOLD, GHOST_THRESHOLD = 12, 0.12
MARGIN = 1.2


class Sizes(NamedTuple):
    """Along each axis."""

    grid: int
    widest_calibration: int
    widest_kernel: int


SIZES = {2: Sizes(32, 20, 5), 3: Sizes(16, 14, 4)}  # by the number of dimensions


class StaticKSpace(NamedTuple):
    """One frame of k-space. Here [y, x] may also be [z, y, x]."""

    kspace: Array  # [coil, y, x]
    known: Array  # [y, x]
    ghosting: float = 0  # how much the object changed between its lines, relatively


class Spaces(NamedTuple):
    values: Array  # [y, x, 2]: the two largest eigenvalues, which are 1 for each tissue that lies here
    vectors: Array  # [y, x, coil, 2]
    seen: Array  # [y, x, coil]: the blurred coil images, about 1 in bright tissue
    extent: tuple[float, ...]  # of the grid along each axis, in fields of view


def first_that_calibrates(sources: Sequence[StaticKSpace]) -> StaticKSpace:
    for source in sources:
        if _calibration_block(_with_margins(source._replace(kspace=source.kspace[:1]))[0].known) is not None:
            return source
    raise InputError(
        f"No coil maps: fewer than {NARROWEST_CALIBRATION} neighbouring lines at the centre of k-space were "
        "measured. Acquire reference lines, or move the sampled lines from frame to frame."
    )


def eigenspaces(source: StaticKSpace, noise: float) -> Spaces:
    (kspace, known, _), extent = _with_margins(source)
    block, sizes = kspace[_calibration_block(known)], SIZES[known.ndim]
    coils, width, grid = len(block), block.shape[-1], (sizes.grid,) * known.ndim
    relative_noise = noise / (np.linalg.norm(block) + 1e-30)
    calibrated = EspiritCalib(
        resize(block, grid),
        width,
        thresh=np.clip(max(NOISE_THRESHOLD * relative_noise, GHOST_THRESHOLD * source.ghosting), *THRESHOLDS),
        kernel_width=min(max(width // 3, 3), sizes.widest_kernel),
        show_pbar=False,
    )
    # sigpy's power method finds one eigenvector; its operator, applied to the identity, gives them all.
    operator = calibrated.alg.A(np.eye(coils, dtype=np.complex64)).swapaxes(0, known.ndim - 1)
    parts = split(lambda start, stop: np.linalg.eigh(operator[start:stop]), sizes.grid)
    values, vectors = map(np.concatenate, zip(*parts, strict=True))
    window = outer([np.hanning(width + 2)[1:-1].astype(np.float32)] * known.ndim)
    seen = np.moveaxis(ifft(resize(block * window, grid), last_axes(known.ndim)), 0, -1)
    seen /= np.percentile(np.linalg.norm(seen, axis=-1), 95) + np.float32(1e-30)
    return Spaces(values[..., :-3:-1], vectors[..., :-3:-1], seen, extent)


def _with_margins(source: StaticKSpace) -> tuple[StaticKSpace, tuple[float, ...]]:
    """ESPIRiT takes opposite edges as neighbours, and would mix their maps. Where all was measured, air can go between.

    Also returns how much larger that makes the field of view.
    """
    *nz, ny, nx = source.known.shape
    widest = SIZES[source.known.ndim].widest_calibration
    shape, extent = (*nz, min(ny, 2 * widest), nx), [1.0] * source.known.ndim
    kspace, known = resize(source.kspace, shape), resize(source.known, shape)
    if resize(known, (*[1] * len(nz), 1, min(nx, 2 * widest))).all():
        wide = 2 * round(nx * MARGIN / 2)
        columns = np.clip(np.rint(centred(wide) * nx / wide).astype(int) + nx // 2, 0, nx - 1)
        kspace, known, extent[-1] = fft(resize(ifft(kspace, (-1,)), (wide,)), (-1,)), known[..., columns], wide / nx
    if nz:
        run = _central_run(np.asarray(resize(known, (NARROWEST_CALIBRATION,) * 2).all(axis=(1, 2))))
        # Too few partitions for a kernel are thick slices, and the air about those makes more partitions.
        if len(run) == len(known) or 1 < len(run) < NARROWEST_CALIBRATION:
            deep = (max(2 * round(len(run) * MARGIN / 2), widest), *known.shape[1:])
            kspace = fft(resize(ifft(kspace[:, run], (1,)), deep), (1,))
            known, extent[0] = np.broadcast_to(known[run].all(axis=0), deep), deep[0] / len(run)
    return StaticKSpace(kspace, known, source.ghosting), tuple(extent)


def _central_run(known: Array) -> Array:
    """The indices that are `known`, and that no gap parts from the centre."""
    gaps = np.cumsum(~known)
    return np.flatnonzero(known & (gaps == gaps[len(known) // 2]) & known[len(known) // 2])


def _calibration_block(known: Array) -> tuple[slice, ...] | None:
    """The widest measured square or cube that holds the centre of k-space, as well centred as it can be."""
    *middle, cx = np.array(known.shape) // 2
    readout = known[tuple(middle)]
    for width in range(min(SIZES[known.ndim].widest_calibration, *known.shape), NARROWEST_CALIBRATION - 1, -1):
        offsets = sorted(range(2, width - 1), key=lambda offset: abs(offset - width // 2))
        columns = [cx - left for left in offsets if left <= cx and readout[cx - left :][:width].sum() == width]
        starts = [[centre - offset for offset in offsets if offset <= centre] for centre in middle]
        for corner in product(*starts, columns[:1]):
            block = tuple(slice(start, start + width) for start in corner)
            if known[block].sum() == width**known.ndim:
                return (slice(None), *block)
    return None
