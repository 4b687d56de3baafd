"""Cartesian lines onto the grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from mcjpdal.arrays import Array, centred
from mcjpdal.settings import InputError
from mcjpdal.toolkit import CartesianKSpace, Scan

from .. import limits
from ..framing.timing import Timing
from ..mrd.header import Encoding
from ..mrd.layout import Readout
from ..readouts.collector import Series
from ..readouts.lines import Lines, stack_lines
from ..readouts.spikes import without_spikes
from ..settings import ScanSettings
from .description import Precedent
from .readout_axis import cropped_length, readout_grid
from .regridding import Placement, Regridded, placements, regridded


def lines_in_frames(
    series: Series,
    lines: Lines,
    positions: Array,
    timing: Timing,
    settings: ScanSettings,
    precedent: Precedent,
    notes: list[str],
) -> tuple[Scan, tuple[float, float]]:
    """The k-space with its reference lines, and the field of view of their grid."""
    encoding = series.encoding
    length, readout_fov = precedent.once("readout", partial(readout_grid, lines, encoding, series.header))
    ny, nx = encoding.encoded.matrix[0], cropped_length(length, readout_fov, encoding)
    kspace, covariances = grid_lines(lines, timing.frames, timing.count, positions, ny, length, nx)
    reference = None
    if series.reference and not (series.part and series.part.start):  # the first window calibrates
        calibration = stack_lines(series.reference, series.header, settings, [])
        space = series.header.encoding(int(calibration.heads["encoding_space_ref"][0])).encoded
        if np.allclose(space.fov, encoding.encoded.fov, rtol=0.02) and calibration.coils == lines.coils:
            calibration = without_spikes(calibration, calibration.steps, [] if lines.spikes.any() else notes)
            # Calibration cannot do with a hole near the centre, so there the interpolated samples stand.
            calibration = replace(calibration, spikes=np.zeros_like(calibration.spikes))
            rows = reference_positions(calibration)
            reference, _ = grid_lines(calibration, np.zeros_like(rows), 1, rows, ny, length, nx)
        else:
            notes.append(
                "The reference scan has another field of view or other coils than the data, so it is not used."
            )
    fov = encoding.encoded.fov[0], readout_fov * nx / length
    return Scan(kspace, reference=reference, covariances=covariances), fov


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
) -> tuple[CartesianKSpace, Array]:
    """Average repeated lines, and crop readouts of `length` samples to `nx` pixels. Also each frame's covariance."""
    limits.PIXELS.check(count * ny * nx)
    kept = np.isin(positions, centred(ny)) & (frames >= 0)
    slots = int(np.bincount(np.unique(frames[kept] * ny + positions[kept] + ny // 2) // ny).max())
    samples = np.zeros((count, lines.coils, slots, nx), np.complex64)
    counts, rows = np.zeros((count, slots, nx), np.float32), np.zeros((count, slots), int)
    covariances, places = np.zeros((count, lines.coils, lines.coils), complex), placements(lines, length)
    for frame in np.unique(frames[kept]):  # one at a time, so that the series is never copied whole
        members = np.flatnonzero(kept & (frames == frame))
        found = np.unique(positions[members])
        measured = np.zeros((len(found), length), np.float32)
        for slot, position in enumerate(found):
            repeats = members[positions[members] == position].tolist()
            for line in repeats:
                measured[slot, places[line].columns] += places[line].run_of(~lines.spikes[line])
            mean = _mean([lines.readouts[line] for line in repeats], [places[line] for line in repeats], length, nx)
            samples[frame, :, slot] = mean.samples
            covariances[frame] += mean.covariance
        counts[frame, : len(found)] = measured if nx == length else _decimated(measured, nx)
        rows[frame, : len(found)] = found
        np.copyto(samples[frame], 0, where=counts[frame] == 0)
    return CartesianKSpace(samples, counts, (ny, nx), rows), covariances


def _mean(readouts: list[Readout], places: list[Placement], length: int, nx: int) -> Regridded:
    if len(readouts) == 1:
        return readouts[0].derived(regridded, places[0], length, nx)
    added = np.zeros(length, np.float32)
    for place in places:
        added[place.columns] += 1
    total = sum(place.spread(readout.samples, length) for readout, place in zip(readouts, places, strict=True))
    return regridded(total / np.maximum(added, 1), Placement(0, length, 0), length, nx)


def _decimated(counts: Array, nx: int) -> Array:
    """Cropping mixes neighbouring samples, so one beside an unmeasured sample counts as unmeasured too."""
    length = counts.shape[1]
    columns = np.rint(centred(nx) * length / nx).astype(int) + length // 2
    return np.min([counts[:, np.clip(columns + shift, 0, length - 1)] for shift in (-1, 0, 1)], axis=0)


def _mean_power(steps: Array, power: Array) -> Array:
    return np.bincount(steps, power) / np.maximum(np.bincount(steps), 1)
