"""One series of readouts, or one window of it, becomes one scan for the solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array

from ..framing.continuous import Clock, clock_of
from ..framing.heartbeats import mean_beat_ms
from ..framing.timing import frame_heads, in_frames
from ..readouts.cleaning import clean_lines
from ..readouts.noise import noise_samples
from ..readouts.series import Series
from ..settings import ScanSettings
from .cartesian import CartesianGrid, cartesian_kspace, reference_kspace
from .description import Description, describe
from .matrix import within_matrix
from .nonuniform import nonuniform_kspace
from .volume import in_volume, stack_kspace


@dataclass(frozen=True, kw_only=True)
class Assembled:
    scan: toolkit.Scan
    description: Description
    heads: Array  # [frame]
    notes: list[str]  # what is amiss in these frames
    beat_ms: float | None
    is_cine: bool  # whether time is the cardiac phase
    clock: Clock | None  # if the lines are to be sorted by the heartbeat or the breath
    line_ms: float  # how long a line takes; in a stack, with all its partitions


def assemble(
    series: Series, settings: ScanSettings, decided: Description | None = None, first: Description | None = None
) -> Assembled:
    """A later window is given what was `decided` on the first. It needs no reference lines, as it is not calibrated.

    A further contrast or set is given the description of the slice's `first`.
    """
    notes: list[str] = []
    if volume := in_volume(series, settings, notes) if series.is_volume else None:
        series, lines = volume.series, volume.lines
        description = describe(series, volume.telling, settings, first).with_depth(volume.depth)
    else:
        lines = clean_lines(series, settings, notes)
        description = decided or describe(series, lines, settings, first)
    grid, reference, rows = description.grid, None, None
    if isinstance(grid, CartesianGrid):
        lines = within_matrix(grid.echo.mended(lines), grid.centre_line, grid.shape[0], notes)
        timing = in_frames(series, lines, rows := grid.rows(lines), settings, notes)
        if volume:
            volume.check_memory(timing.count, grid.shape, len(rows) * grid.readout_length, settings)
        kspace = cartesian_kspace(lines, timing.frames, timing.count, grid)
        distances = np.hypot(*grid.positions(lines).T)
        if series.reference and not decided:
            reference = reference_kspace(series, lines, grid, description.depth, settings, notes)
    else:
        timing = in_frames(series, lines, None, settings, notes)
        plane, distances = nonuniform_kspace(lines, timing, grid, settings), np.zeros(len(lines.heads))
        kspace = stack_kspace(volume, plane, timing.frames, settings) if volume else plane
        if timing.count == 1 and not settings.respiratory_phases:
            notes.append("All readouts form one frame. To cut them into frames, set spokes_per_frame.")

    is_gated = settings.cardiac_phases or settings.respiratory_phases
    clock = clock_of(lines.heads, rows, timing.frames, settings.tick_ms) if is_gated else None
    kept = timing.frames >= 0
    beat_ms = timing.beat * settings.tick_ms if timing.beat else mean_beat_ms(lines.heads, settings.tick_ms)
    if series.header.is_from("philips"):  # whose converter writes the beat's length beside the time since the trigger
        beat_ms = beat_ms or float(np.median(lines.heads["physiology_time_stamp"][:, 1])) * settings.tick_ms or None
    spacing = tuple(np.divide(description.fov, kspace.shape).tolist()) if volume else None
    return Assembled(
        scan=toolkit.Scan(kspace, noise_samples(series.noise, lines, series.header), reference, spacing=spacing),
        description=description,
        heads=frame_heads(lines.heads[kept], distances[kept], timing.only(kept)),
        notes=notes,
        beat_ms=series.slab.beat_ms if series.slab else beat_ms,
        is_cine=timing.counter == "phase",
        clock=clock,
        line_ms=volume.column_ticks * settings.tick_ms if volume else 0,
    )
