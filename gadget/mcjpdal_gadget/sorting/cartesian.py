"""Cartesian lines onto the grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from mcjpdal.arrays import Array, centred, fft, ifft, resize
from mcjpdal.settings import InputError
from mcjpdal.toolkit import CartesianKSpace, KSpace

from .. import limits
from ..mrd.header import Encoding
from ..settings import ScanSettings
from .collector import Series
from .lines import Lines, stack_lines, without_spikes
from .precedent import Precedent
from .readout import readout_grid
from .timing import Timing


def lines_in_frames(
    series: Series,
    lines: Lines,
    positions: Array,
    timing: Timing,
    settings: ScanSettings,
    precedent: Precedent,
    notes: list[str],
) -> tuple[KSpace, KSpace | None, tuple[float, float]]:
    """The k-space, its reference lines, and the field of view of their grid."""
    encoding = series.encoding
    length, readout_fov = precedent.once("readout", partial(readout_grid, lines, encoding, series.header))
    ny, nx = encoding.encoded.matrix[0], min(round(length * encoding.recon.fov[1] / readout_fov), length)
    kspace = grid_lines(lines, timing.frames, timing.count, positions, ny, length, nx)
    reference = None
    if series.reference and not (series.part and series.part.start):  # the first window calibrates
        calibration = stack_lines(series.reference, series.header, settings, [])
        space = series.header.encoding(int(calibration.heads["encoding_space_ref"][0])).encoded
        if np.allclose(space.fov, encoding.encoded.fov, rtol=0.02) and calibration.coils == lines.coils:
            calibration = without_spikes(calibration, calibration.steps, [] if lines.spikes.any() else notes)
            # Calibration cannot do with a hole near the centre, so there the interpolated samples stand.
            calibration = replace(calibration, spikes=np.zeros_like(calibration.spikes))
            rows = reference_positions(calibration)
            reference = grid_lines(calibration, np.zeros_like(rows), 1, rows, ny, length, nx)
        else:
            notes.append(
                "The reference scan has another field of view or other coils than the data, so it is not used."
            )
    fov = encoding.encoded.fov[0], readout_fov * nx / length
    return kspace, reference, fov


def with_line_counter(lines: Lines, encoding: Encoding) -> Lines:
    """Where the counter is unset, the stored trajectory gives it."""
    if np.ptp(lines.steps) or len(lines.heads) == 1:
        return lines
    if lines.trajectory is not None:
        encoded, pairs = encoding.encoded, lines.valid[:, 1:] & lines.valid[:, :-1]
        ky = lines.trajectory[np.arange(len(pairs)), lines.valid.argmax(axis=1), 0]
        along_x = float(np.median(abs(np.diff(lines.trajectory[..., 1]))[pairs]))
        length = max(lines.full_length, encoded.matrix[1])
        ny, wider = encoded.matrix[0], length * encoded.pixel[1]
        # The step along y, if the unit is physical, a share of each axis, or cycles per field of view.
        for ratio in wider / encoded.fov[0], length / ny, wider / encoding.recon.fov[1], 1:
            rows = ky / (along_x * ratio or np.inf)
            rows += np.floor(rows[0] + 0.6) - rows[0]  # an even number of lines may straddle the centre
            if abs(rows - rows.round()).max() < 0.1 and np.ptp(rows) > 0.5 and abs(rows).max() < ny / 2 + 1:
                heads = lines.heads.copy()
                heads["idx"]["kspace_encode_step_1"] = np.maximum(rows.round() + ny // 2, 0)
                return replace(lines, heads=heads)
    raise InputError(
        "All readouts have the same line counter (kspace_encode_step_1), so their place in k-space is unknown. "
        "Label the lines, or store the trajectory, (kx, ky), in each readout."
    )


def centre_line(lines: Lines, encoding: Encoding) -> int:
    """The header's, unless the signal is plainly elsewhere."""
    ny, steps = encoding.encoded.matrix[0], lines.steps
    centre = ny // 2 if encoding.centre_line is None else encoding.centre_line
    inside = np.isin(steps - centre, centred(ny))
    trusted = inside if _are_strays(steps, ~inside) else np.ones_like(inside)
    power = _mean_power(steps[trusted], lines.power[trusted])
    peak = int(power.argmax())
    fitting = [ny // 2 + shift for shift in (0, steps[trusted].min(), steps[trusted].max() + 1 - ny)]
    if abs(peak - centre) > 4 and power[max(centre - 4, 0) : max(centre + 5, 0)].max(initial=0) < 0.1 * power[peak]:
        centre = next((line for line in fitting if abs(line - peak) <= 2), peak)
    elif np.ptp(steps) == ny - 1 and abs(steps.min() + ny // 2 - peak) <= min(abs(centre - peak), 2):
        centre = steps.min() + ny // 2  # lines that count from 1 fit too
    return int(centre)


def line_positions(lines: Lines, centre: int, encoding: Encoding, notes: list[str]) -> tuple[Array, Array]:
    """Each line's distance from the centre of k-space, and whether it lies within the matrix."""
    ny, steps = encoding.encoded.matrix[0], lines.steps
    inside = np.isin(steps - centre, centred(ny))
    if not inside.all():
        where = f"outside the encoded matrix of {ny} lines around line {centre}"
        if not _are_strays(steps, ~inside):
            raise InputError(
                f"Line {steps[~inside][0]} and many more lie {where}. Mend the header: it may lack phase oversampling."
            )
        notes.append(f"{np.sum(~inside)} of {len(steps)} readouts lie {where}, and are left out.")
    return steps - centre, inside


def _are_strays(steps: Array, outside: Array) -> bool:
    return len(np.unique(steps[outside])) <= max(2, 0.03 * len(np.unique(steps))) and outside.mean() < 0.25


def reference_positions(lines: Lines) -> Array:
    """A separate reference scan may number its lines in its own way. ESPIRiT only needs them near the centre."""
    return lines.steps - int(_mean_power(lines.steps, lines.power).argmax())


def grid_lines(
    lines: Lines, frames: Array, count: int, positions: Array, ny: int, length: int, nx: int
) -> CartesianKSpace:
    """Average repeated lines, and crop readouts of `length` samples to `nx` pixels."""
    limits.PIXELS.check(count * ny * nx)
    kept = np.isin(positions, centred(ny)) & (frames >= 0)
    slots = int(np.bincount(np.unique(frames[kept] * ny + positions[kept] + ny // 2) // ny).max())
    samples = np.zeros((count, lines.coils, slots, nx), np.complex64)
    counts, rows = np.zeros((count, slots, nx), np.float32), np.zeros((count, slots), int)
    columns = lines.offsets + length // 2
    for frame in np.unique(frames[kept]):  # one at a time, so that the series is never copied whole
        members = np.flatnonzero(kept & (frames == frame))
        found, slot_of = np.unique(positions[members], return_inverse=True)
        values, weights = _averaged(lines, members, slot_of, columns, length)
        if nx != length:
            values, weights = fft(resize(ifft(values, (-1,)), (nx,)), (-1,)), _decimated(weights, nx)
        samples[frame, :, : len(found)] = (values * (weights > 0)[:, None]).swapaxes(0, 1)
        counts[frame, : len(found)], rows[frame, : len(found)] = weights, found
    return CartesianKSpace(samples, counts, (ny, nx), rows)


def _averaged(lines: Lines, members: Array, slot_of: Array, columns: Array, length: int) -> tuple[Array, Array]:
    """The mean [slot, coil, column] of the `members` in each slot, and how many measured it."""
    total = np.zeros((slot_of.max() + 1, lines.coils, length), np.complex64)
    added, measured = np.zeros((2, len(total), length), np.float32)
    for line, slot, values in zip(members, slot_of, lines.read(members), strict=True):
        inside = np.flatnonzero(lines.valid[line] & (columns[line] >= 0) & (columns[line] < length))
        if len(inside):
            first, last = sorted(columns[line, inside[[0, -1]]])
            run, way = slice(inside[0], inside[-1] + 1), 1 if columns[line, inside[0]] == first else -1
            total[slot, :, first : last + 1] += values[:, run][:, ::way]
            added[slot, first : last + 1] += 1
            measured[slot, first : last + 1] += ~lines.spikes[line, run][::way]
    total /= np.maximum(added, 1)[:, None]
    return total, measured


def _decimated(counts: Array, nx: int) -> Array:
    """Cropping mixes neighbouring samples, so one beside an unmeasured sample counts as unmeasured too."""
    length = counts.shape[1]
    columns = np.rint(centred(nx) * length / nx).astype(int) + length // 2
    return np.min([counts[:, np.clip(columns + shift, 0, length - 1)] for shift in (-1, 0, 1)], axis=0)


def _mean_power(steps: Array, power: Array) -> Array:
    return np.bincount(steps, power) / np.maximum(np.bincount(steps), 1)
