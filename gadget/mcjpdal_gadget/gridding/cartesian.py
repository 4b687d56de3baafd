"""Cartesian lines onto the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, centred, fft, ifft, resize

from .. import limits
from ..mrd.header import Encoding, Header
from ..readouts.lines import Lines, stack_lines
from ..readouts.series import Series
from ..readouts.spikes import without_spikes
from ..readouts.trajectory import following_trajectory
from ..settings import ScanSettings
from .depth import Depth, in_partitions
from .echo import Echo, find_echo
from .matrix import centre_line, strongest_line, within_matrix
from .placement import placements
from .readout_axis import cropped_length, readout_grid
from .volume import slab_lines


@dataclass(frozen=True)
class CartesianGrid:
    shape: tuple[int, int]
    fov: tuple[float, float]  # in mm
    centre_line: int
    readout_length: int  # in samples, before the oversampling is removed
    echo: Echo
    partitions: int = 0  # of a volume

    def positions(self, lines: Lines) -> Array:
        """[line, (kz, ky)], from the centre of k-space."""
        kz = lines.partitions - self.partitions // 2 if self.partitions else 0 * lines.steps
        return np.column_stack([kz, lines.steps - self.centre_line])

    def rows(self, lines: Lines) -> Array:
        """[line]: a number for each place in k-space. In a slice it is the line counter."""
        return lines.steps + (lines.partitions * (lines.steps.max() + 1) if self.partitions else 0)


def cartesian_grid(lines: Lines, encoding: Encoding, header: Header, echo: Echo, notes: list[str]) -> CartesianGrid:
    ny, centre = encoding.encoded.matrix[0], centre_line(lines, encoding)
    length, fov = readout_grid(within_matrix(lines, centre, ny, []), encoding, header, notes)
    nx = cropped_length(length, fov, encoding)
    return CartesianGrid((ny, nx), (encoding.encoded.fov[0], fov * nx / length), centre, length, echo)


def reference_kspace(
    series: Series, lines: Lines, grid: CartesianGrid, depth: Depth | None, settings: ScanSettings, notes: list[str]
) -> toolkit.KSpace | None:
    """The calibration lines that go with the imaging `lines`."""
    reference = stack_lines(series.reference, series.header, settings, [])
    encoding = series.header.encoding(int(reference.heads["encoding_space_ref"][0]))
    fovs = [(*space.fov, space.thickness if depth else 0) for space in (encoding.encoded, series.encoding.encoded)]
    if not np.allclose(fovs[0], fovs[1], rtol=0.02) or reference.coils != lines.coils:
        notes.append("The reference scan has another field of view or other coils than the data, so it is not used.")
        return None
    if depth:
        slab = in_partitions(series.reference, series, settings, [], is_imaging=False)
        reference = slab_lines(slab, depth, series, settings)
    else:
        reference = following_trajectory(reference, encoding)
    reference = find_echo(reference, encoding, series.header, grid.echo, []).mended(reference)
    if not depth:
        reference = without_spikes(reference, reference.steps, [] if lines.spikes.any() else notes)
    # Calibration cannot do with a hole near the centre, so there the interpolated samples stand.
    reference = replace(reference, spikes=np.zeros_like(reference.spikes))
    # A separate scan may number its lines in its own way. ESPIRiT only needs them near the centre.
    own_grid = replace(grid, centre_line=strongest_line(reference))
    return cartesian_kspace(reference, np.zeros_like(reference.steps), 1, own_grid)


def cartesian_kspace(lines: Lines, frames: Array, count: int, grid: CartesianGrid) -> toolkit.KSpace:
    """Repeated lines are averaged, and the readouts' oversampling is removed. `frames` is [line]."""
    (ny, nx), length, positions, rows = grid.shape, grid.readout_length, grid.positions(lines), grid.rows(lines)
    limits.PIXELS.check(count * ny * nx)
    kept = np.isin(positions[:, 1], centred(ny)) & (frames >= 0)
    slots = int(np.bincount(np.unique(frames[kept] * (rows.max() + 1) + rows[kept]) // (rows.max() + 1)).max())
    samples = np.zeros((count, lines.coils, slots, nx), np.complex64)
    counts, steps = np.zeros((count, slots, nx), np.float32), np.zeros((count, slots, 2), int)
    places = placements(lines, length)
    for frame in np.unique(frames[kept]):  # one at a time, so that the series is never copied whole
        members = np.flatnonzero(kept & (frames == frame))
        found, first, slot_of = np.unique(rows[members], return_index=True, return_inverse=True)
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
        counts[frame, : len(found)], steps[frame, : len(found)] = measured, positions[members[first]]
    if grid.partitions:
        return toolkit.CartesianKSpace(samples, counts, (grid.partitions, ny, nx), steps)
    return toolkit.CartesianKSpace(samples, counts, grid.shape, steps[..., 1])


def _decimated(counts: Array, nx: int) -> Array:
    """Cropping mixes neighbouring samples, so one beside an unmeasured sample counts as unmeasured too."""
    length = counts.shape[1]
    columns = np.rint(centred(nx) * length / nx).astype(int) + length // 2
    return np.min([counts[:, np.clip(columns + shift, 0, length - 1)] for shift in (-1, 0, 1)], axis=0)
