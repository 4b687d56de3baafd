"""Cartesian lines onto the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, centred, fft, ifft, resize
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Encoding
from ..readouts.lines import Lines, stack_lines
from ..readouts.series import Series
from ..readouts.spikes import without_spikes
from ..settings import ScanSettings
from .placement import placements
from .readout_axis import cropped_length, readout_grid


@dataclass(frozen=True)
class CartesianGrid:
    shape: tuple[int, int]
    fov: tuple[float, float]  # in mm
    centre_line: int
    readout_length: int  # in samples, before the oversampling is removed


def cartesian_grid(series: Series, lines: Lines, notes: list[str]) -> CartesianGrid:
    encoding = series.encoding
    ny, centre = encoding.encoded.matrix[0], _centre_line(lines, encoding)
    length, fov = readout_grid(within_matrix(lines, centre, ny, []), encoding, series.header, notes)
    nx = cropped_length(length, fov, encoding)
    return CartesianGrid((ny, nx), (encoding.encoded.fov[0], fov * nx / length), centre, readout_length=length)


def reference_kspace(
    series: Series, lines: Lines, grid: CartesianGrid, settings: ScanSettings, notes: list[str]
) -> toolkit.KSpace | None:
    """The calibration lines that go with the imaging `lines`."""
    reference = stack_lines(series.reference, series.header, settings, [])
    space = series.header.encoding(int(reference.heads["encoding_space_ref"][0])).encoded
    if not np.allclose(space.fov, series.encoding.encoded.fov, rtol=0.02) or reference.coils != lines.coils:
        notes.append("The reference scan has another field of view or other coils than the data, so it is not used.")
        return None
    reference = without_spikes(reference, reference.steps, [] if lines.spikes.any() else notes)
    # Calibration cannot do with a hole near the centre, so there the interpolated samples stand.
    reference = replace(reference, spikes=np.zeros_like(reference.spikes))
    # A separate scan may number its lines in its own way. ESPIRiT only needs them near the centre.
    own_grid = replace(grid, centre_line=int(_mean_power(reference.steps, reference.power).argmax()))
    return cartesian_kspace(reference, np.zeros_like(reference.steps), 1, own_grid)


def _centre_line(lines: Lines, encoding: Encoding) -> int:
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


def within_matrix(lines: Lines, centre: int, ny: int, notes: list[str]) -> Lines:
    steps = lines.steps
    inside = np.isin(steps - centre, centred(ny))
    if not inside.all():
        where = f"outside the encoded matrix of {ny} lines around line {centre}"
        if not _are_strays(steps, ~inside):
            raise InputError(
                f"Line {steps[~inside][0]} and many more lie {where}. Mend the header: it may lack phase oversampling."
            )
        notes.append(f"{np.sum(~inside)} of {len(steps)} readouts lie {where}, and are left out.")
    return lines.only(inside)


def _are_strays(steps: Array, outside: Array) -> bool:
    return len(np.unique(steps[outside])) <= max(2, 0.03 * len(np.unique(steps))) and outside.mean() < 0.25


def cartesian_kspace(lines: Lines, frames: Array, count: int, grid: CartesianGrid) -> toolkit.KSpace:
    """Repeated lines are averaged, and the readouts' oversampling is removed. `frames` is [line]."""
    (ny, nx), length, positions = grid.shape, grid.readout_length, lines.steps - grid.centre_line
    limits.PIXELS.check(count * ny * nx)
    kept = np.isin(positions, centred(ny)) & (frames >= 0)
    slots = int(np.bincount(np.unique(frames[kept] * ny + positions[kept] + ny // 2) // ny).max())
    samples = np.zeros((count, lines.coils, slots, nx), np.complex64)
    counts, rows = np.zeros((count, slots, nx), np.float32), np.zeros((count, slots), int)
    places = placements(lines, length)
    for frame in np.unique(frames[kept]):  # one at a time, so that the series is never copied whole
        members = np.flatnonzero(kept & (frames == frame))
        found, slot_of = np.unique(positions[members], return_inverse=True)
        total = np.zeros((lines.coils, len(found), length), np.complex64)
        added, measured = np.zeros((2, len(found), length), np.float32)
        for line, slot in zip(members.tolist(), slot_of.tolist(), strict=True):
            place = places[line]
            total[:, slot, place.columns] += place.run_of(lines.readouts[line].samples)
            added[slot, place.columns] += 1
            measured[slot, place.columns] += place.run_of(~lines.spikes[line])
        mean = (total.conj() if lines.is_conjugated else total) * (1 / np.maximum(added, 1))
        if nx != length:
            mean, measured = fft(resize(ifft(mean, (-1,)), (nx,)), (-1,)), _decimated(measured, nx)
        samples[frame, :, : len(found)] = mean * (measured > 0)
        counts[frame, : len(found)], rows[frame, : len(found)] = measured, found
    return toolkit.CartesianKSpace(samples, counts, grid.shape, rows)


def _decimated(counts: Array, nx: int) -> Array:
    """Cropping mixes neighbouring samples, so one beside an unmeasured sample counts as unmeasured too."""
    length = counts.shape[1]
    columns = np.rint(centred(nx) * length / nx).astype(int) + length // 2
    return np.min([counts[:, np.clip(columns + shift, 0, length - 1)] for shift in (-1, 0, 1)], axis=0)


def _mean_power(steps: Array, power: Array) -> Array:
    return np.bincount(steps, power) / np.maximum(np.bincount(steps), 1)
