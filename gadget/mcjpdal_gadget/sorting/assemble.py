"""One series of readouts becomes one scan for the solver."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError
from mcjpdal.toolkit import Scan

from .. import limits
from ..mrd.header import Encoding
from ..settings import ScanSettings
from . import cartesian, nonuniform
from .clocks import mean_beat_ms
from .collector import Series
from .counters import merged_lines, stopped_early
from .lines import Lines, noise_samples, stack_lines, without_spikes
from .partitions import partitions
from .reference import embedded_lines
from .timing import Timing, assign_frames, frame_heads, gated_frames


@dataclass(frozen=True)
class Assembled:
    scan: Scan
    fov: tuple[float, float]  # of the solver's grid, (y, x) in mm
    heads: Array  # [frame]
    notes: list[str]  # what was assumed
    beat_ms: float | None


def assemble(series: Series, settings: ScanSettings) -> Assembled:
    encoding, notes = series.encoding, [*series.notes, *series.encoding.notes]
    refuse_other_kinds(encoding)
    lines = stack_lines(series.imaging + embedded_lines(series), series.header, settings, notes)
    lines = _in_one_partition(lines, notes)
    noise = noise_samples(series.noise, lines, series.header, settings)
    if series.noise and noise is None:
        notes.append("The noise scan has other coils than the data, so it is not used.")

    if nonuniform.is_nonuniform(lines, encoding):
        lines = without_spikes(lines, nonuniform.passing_distances(lines), notes)
        timing = _timing(series, lines, None, settings, notes)
        kspace, fov = nonuniform.readouts_in_frames(series, lines, timing, settings, notes)
        scan, distances = Scan(kspace, noise), np.zeros(len(lines.heads))
    else:
        lines = cartesian.with_line_counter(lines, encoding)
        lines = without_spikes(lines, lines.steps, notes)
        positions, inside = cartesian.line_positions(lines, encoding, notes)
        lines, positions = lines.only(inside), positions[inside]
        timing = _timing(series, lines, lines.steps, settings, notes)
        kspace, reference, fov = cartesian.lines_in_frames(series, lines, positions, timing, settings, notes)
        scan, distances = Scan(kspace, noise, reference), abs(positions)
    beat_ms = timing.beat * settings.tick_ms if timing.beat else mean_beat_ms(lines.heads, settings.tick_ms)
    beat_ms = series.slab.beat_ms if series.slab else beat_ms
    kept = timing.frames >= 0
    return Assembled(scan, fov, frame_heads(lines.heads[kept], distances[kept], timing.only(kept)), notes, beat_ms)


def refuse_other_kinds(encoding: Encoding) -> None:
    if encoding.trajectory == "epi":
        raise InputError("This is an EPI scan, whose ghosts mcjpdal cannot correct. Use another reconstruction.")
    if encoding.multiband > 1:
        raise InputError(
            f"This is a multiband scan (SMS), and mcjpdal cannot separate its {encoding.multiband} simultaneous "
            "slices. Use another reconstruction."
        )


def _in_one_partition(lines: Lines, notes: list[str]) -> Lines:
    numbers = partitions(lines.readouts)
    if strays := np.sum(outside := numbers != np.bincount(numbers).argmax()):
        notes.append(f"{strays} of {len(numbers)} readouts lie outside the slice's partition, and are left out.")
    return lines.only(~outside)


def _timing(series: Series, lines: Lines, rows: Array | None, settings: ScanSettings, notes: list[str]) -> Timing:
    """The frames, with notes on all that is amiss in them. `rows` are the line counters of a Cartesian scan."""
    if series.slab and series.slab.beat_ms and (count := gated_frames(series.header)):  # the stack was binned whole
        timing = Timing(lines.heads["idx"]["phase"].astype(int), count, "phase", series.slab.beat_ms / settings.tick_ms)
    else:
        timing = assign_frames(lines.heads, rows, series.header, settings.spokes_per_frame, notes)
    limits.PIXELS.check(timing.count * int(np.prod(series.encoding.recon.matrix)))
    if empty := timing.count - len(np.unique(timing.frames[timing.frames >= 0])):
        notes.append(f"{empty} of {timing.count} frames have no data; they are filled in from their neighbours.")
    is_counted = not (timing.beat or (settings.spokes_per_frame and rows is None))
    if is_counted and (rows is not None or timing.count > 1):
        notes += merged_lines(lines.heads, nonuniform.shots(lines) if rows is None else rows, timing.frames)
    notes += stopped_early(lines.heads, timing.frames if is_counted else None, rows, series.encoding, series.ended)
    return timing
