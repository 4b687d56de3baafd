"""Cartesian lines onto the grid."""

import numpy as np

from mcjpdal.arrays import Array, centred, fft, ifft, resize
from mcjpdal.settings import InputError
from mcjpdal.toolkit import CartesianKSpace, KSpace

from .. import limits
from ..mrd.header import Encoding
from ..settings import ScanSettings
from .collector import Series
from .lines import Lines, stack_lines
from .timing import Timing


def lines_in_frames(
    series: Series, lines: Lines, positions: Array, timing: Timing, settings: ScanSettings, notes: list[str]
) -> tuple[KSpace, KSpace | None, tuple[float, float]]:
    """The k-space, its reference lines, and the field of view of their grid."""
    encoding = series.encoding
    length, readout_fov = readout_grid(lines, encoding)
    ny, nx = encoding.encoded.matrix[0], min(round(length * encoding.recon.fov[1] / readout_fov), length)
    kspace = grid_lines(lines, timing.frames, timing.count, positions, ny, length, nx)
    reference = None
    if series.reference:
        calibration = stack_lines(series.reference, series.header, settings)
        space = series.header.encoding(int(calibration.heads["encoding_space_ref"][0])).encoded
        if (
            np.allclose(space.fov, encoding.encoded.fov, rtol=0.02)
            and calibration.samples.shape[1] == lines.samples.shape[1]
        ):
            rows = reference_positions(calibration)
            reference = grid_lines(calibration, np.zeros_like(rows), 1, rows, ny, length, nx)
        else:
            notes.append(
                "The reference scan has another field of view or other coils than the data, so it is not used."
            )
    fov = encoding.encoded.fov[0], readout_fov * nx / length
    return kspace, reference, fov


def readout_grid(lines: Lines, encoding: Encoding) -> tuple[int, float]:
    """The length of a whole readout and its field of view. Gadgetron may have removed the oversampling already."""
    length, fov = encoding.encoded.matrix[1], encoding.encoded.fov[1]
    oversampling = fov / encoding.recon.fov[1]
    if oversampling > 1 and lines.full_length < length / oversampling**0.5:
        length, fov = round(length / oversampling), fov / oversampling
    # One or two samples past the matrix are an echo that is off-centre, not a longer readout.
    return length if lines.valid_length <= length + 4 else lines.full_length, fov


def line_positions(lines: Lines, encoding: Encoding) -> Array:
    """Each line's distance from the centre of k-space: the header's, unless the signal is plainly elsewhere."""
    ny, steps = encoding.encoded.matrix[0], lines.steps
    power = _mean_power(lines)
    centre, peak = ny // 2 if encoding.centre_line is None else encoding.centre_line, int(power.argmax())
    if abs(peak - centre) > 4 and power[max(centre - 4, 0) : centre + 5].max(initial=0) < 0.1 * power[peak]:
        fitting = (ny // 2 + shift for shift in (0, steps.min(), steps.max() + 1 - ny))
        centre = next((line for line in fitting if abs(line - peak) <= 2), peak)
    outside = ~np.isin(steps - centre, centred(ny))
    if outside.any():
        raise InputError(
            f"Line {steps[outside][0]} lies outside the encoded matrix of {ny} lines around line {centre}. "
            "The data or the header is damaged: export the scan again."
        )
    return steps - centre


def reference_positions(lines: Lines) -> Array:
    """A separate reference scan may number its lines in its own way. ESPIRiT only needs them near the centre."""
    return lines.steps - int(_mean_power(lines).argmax())


def grid_lines(
    lines: Lines, frames: Array, count: int, positions: Array, ny: int, length: int, nx: int
) -> CartesianKSpace:
    """Average repeated lines, and crop readouts of `length` samples to `nx` pixels."""
    limits.PIXELS.check(count * ny * nx)
    kept = np.flatnonzero(np.isin(positions, centred(ny)))
    cells, cell_of = np.unique(frames[kept] * ny + positions[kept] + ny // 2, return_inverse=True)
    total = np.zeros((len(cells), lines.samples.shape[1], length), np.complex64)
    counts = np.zeros((len(cells), length), np.float32)
    for line, cell in zip(kept, cell_of, strict=True):
        columns = lines.offsets[line] + length // 2
        inside = np.flatnonzero(lines.valid[line] & (columns >= 0) & (columns < length))
        if len(inside):
            first, last = sorted(columns[inside[[0, -1]]])
            values = lines.samples[line, :, inside[0] : inside[-1] + 1]
            total[cell, :, first : last + 1] += values if columns[inside[0]] == first else values[:, ::-1]
            counts[cell, first : last + 1] += 1
    total /= np.maximum(counts, 1)[:, None]
    if nx != length:
        total = fft(resize(ifft(total, (-1,)), (nx,)), (-1,))
        counts = _decimated(counts, nx)

    frame, row = np.divmod(cells, ny)
    slot = np.arange(len(cells)) - np.searchsorted(frame, frame)
    samples = np.zeros((count, total.shape[1], slot.max() + 1, nx), np.complex64)
    frame_counts, rows = np.zeros((count, slot.max() + 1, nx), np.float32), np.zeros((count, slot.max() + 1), int)
    samples[frame, :, slot] = total * (counts > 0)[:, None]
    frame_counts[frame, slot], rows[frame, slot] = counts, row - ny // 2
    return CartesianKSpace(samples, frame_counts, (ny, nx), rows)


def _decimated(counts: Array, nx: int) -> Array:
    """Cropping mixes neighbouring samples, so one beside an unmeasured sample counts as unmeasured too."""
    length = counts.shape[1]
    columns = np.rint(centred(nx) * length / nx).astype(int) + length // 2
    return np.min([counts[:, np.clip(columns + shift, 0, length - 1)] for shift in (-1, 0, 1)], axis=0)


def _mean_power(lines: Lines) -> Array:
    power = np.einsum("lcs,lcs->l", *[lines.samples.view(np.float32)] * 2, dtype=float)
    return np.bincount(lines.steps, power) / np.maximum(np.bincount(lines.steps), 1)
