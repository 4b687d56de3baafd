"""The readouts of a slab that is solved as a volume. The stages of a slice decide all that lies within the plane."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, Shape
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.layout import Readout
from ..readouts.cleaning import clean_lines, refuse_other_kinds
from ..readouts.lines import Lines, stack_lines
from ..readouts.reference import embedded_lines
from ..readouts.series import Series, Slab
from ..readouts.trajectory import following_trajectory, is_nonuniform
from ..settings import ScanSettings
from .columns import Columns, in_columns
from .depth import Depth, Partitioned, depth_of, in_partitions


@dataclass(frozen=True)
class Volume:
    series: Series
    lines: Lines  # of a Cartesian slab all; of a stack of stars or spirals, one of each column
    telling: Lines  # those that the grid is decided by
    depth: Depth
    columns: list[tuple[list[Readout], Array]]  # for each line of a stack: its readouts, and their steps along kz

    @property
    def column_ticks(self) -> float:
        spans = [np.ptp([int(one.head["acquisition_time_stamp"]) for one in own]) for own, _ in self.columns]
        return float(np.median(spans or [0]))

    def check_memory(self, frames: int, plane: Shape, samples: int, settings: ScanSettings) -> None:
        """Before it is taken. `samples` are those of one coil."""
        coils, shape = self.lines.coils, (self.depth.partitions, *plane)
        frames = settings.respiratory_phases or frames
        toolkit.check_volumes(frames, min(coils, settings.virtual_coils), shape, coils * samples)


def in_volume(series: Series, settings: ScanSettings, notes: list[str]) -> Volume:
    refuse_other_kinds(series.encoding)
    slab = in_partitions(series.imaging + embedded_lines(series), series, settings, notes)
    depth = depth_of(slab, series.encoding, notes)
    limits.SLICES.check((series.key.slice + 1) * depth.recon.partitions)
    if is_nonuniform(stack_lines(slab.readouts[:256], series.header, settings, []), series.encoding):
        return _of_columns(in_columns(slab, series, settings, notes), depth, series, settings, notes)
    lines = slab_lines(slab, depth, series, settings)
    return Volume(series, lines, lines, depth, [])


def slab_lines(slab: Partitioned, depth: Depth, series: Series, settings: ScanSettings) -> Lines:
    """Cartesian lines, whose partition counter is their place on the grid. Those beyond it are left out."""
    heads, places = slab.heads.copy(), slab.steps + depth.partitions // 2
    heads["idx"]["kspace_encode_step_2"] = places.clip(0)
    inside = np.flatnonzero((places >= 0) & (places < depth.partitions))
    lines = stack_lines(
        [replace(slab.readouts[line], head=heads[line]) for line in inside], series.header, settings, []
    )
    return following_trajectory(lines, series.header.encoding(int(heads["encoding_space_ref"][0])))


def _of_columns(columns: Columns, depth: Depth, series: Series, settings: ScanSettings, notes: list[str]) -> Volume:
    central = [readouts[abs(steps).argmin()] for readouts, steps in zip(columns.readouts, columns.steps, strict=True)]
    imaging = [
        Readout(head, one.samples, one.trajectory[:, :2]) for head, one in zip(columns.heads, central, strict=True)
    ]
    numbers = {id(readout.head): number for number, readout in enumerate(imaging)}
    series = replace(series, imaging=imaging, reference=[], slab=Slab(series.encoding.recon, columns.beat_ms))
    lines = clean_lines(series, settings, notes)
    order = [numbers[id(readout.head)] for readout in lines.readouts]
    is_central = np.array([0 in columns.steps[number] for number in order])
    if not is_central.any():
        raise InputError("No spoke or spiral lies at the centre of kz. Acquire that partition.")
    own = [(columns.readouts[number], columns.steps[number]) for number in order]
    return Volume(series, lines, lines.only(is_central), depth, own)


def stack_kspace(
    volume: Volume, central: toolkit.NonuniformKSpace, frames: Array, settings: ScanSettings
) -> toolkit.KSpace:
    """`central` is the k-space of the volume's `lines` in their `frames`, as if they were a slice."""
    (count, coils, slots, length), nz = central.samples.shape, volume.depth.partitions
    volume.check_memory(count, central.shape, central.counts.size * nz, settings)
    samples = np.zeros((count, coils, nz, slots, length), np.complex64)
    counts = np.zeros((count, nz, slots, length), np.float32)
    for frame in range(count):
        for slot, line in enumerate(np.flatnonzero(frames == frame)):
            (readouts, steps), measured = volume.columns[line], np.flatnonzero(central.counts[frame, slot])
            values = np.stack([readout.samples for readout in readouts], axis=1)[..., measured]
            samples[frame, :, :, slot][:, steps[:, None] + nz // 2, measured] = values
            counts[frame, steps + nz // 2, slot] = central.counts[frame, slot]
    if volume.lines.is_conjugated:
        np.conjugate(samples, out=samples)
    return toolkit.StackKSpace(samples, counts, (nz, *central.shape), central.trajectory)
