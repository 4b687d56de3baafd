"""One series of readouts, or one window of it, becomes one scan for the solver."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError
from mcjpdal.toolkit import Scan

from .. import limits
from ..framing.counters import merged_lines, stopped_early
from ..framing.heartbeats import mean_beat_ms
from ..framing.timing import Timing, assign_frames, frame_heads, frames_of_part, gated_frames, proton_density_frames
from ..mrd.header import Encoding
from ..readouts.collector import Part, Series
from ..readouts.lines import Lines, noise_samples, stack_lines
from ..readouts.partitions import partitions
from ..readouts.reference import embedded_lines
from ..readouts.spikes import without_spikes
from ..settings import ScanSettings
from ..sorting import cartesian, nonuniform
from .description import Precedent


@dataclass(frozen=True)
class Assembled:
    scan: Scan
    fov: tuple[float, float]  # of the solver's grid, (y, x) in mm
    heads: Array  # [frame]
    notes: list[str]  # what was assumed
    beat_ms: float | None
    is_cine: bool  # whether time is the cardiac phase
    proton_density: int  # frames at the start of the series


def assemble(series: Series, settings: ScanSettings, precedent: Precedent | None = None) -> Assembled:
    encoding, precedent, notes = series.encoding, precedent or Precedent(), list[str]()
    refuse_other_kinds(encoding)
    lines = stack_lines(series.imaging + embedded_lines(series), series.header, settings, notes)
    lines = _in_one_partition(lines, notes)
    noise = noise_samples(series.noise, lines, series.header, settings)
    if series.noise and noise is None:
        precedent.notes.append("The noise scan has other coils than the data, so it is not used.")

    if is_nonuniform := precedent.once("nonuniform", lambda _: nonuniform.is_nonuniform(lines, encoding)):
        lines = without_spikes(lines, nonuniform.passing_distances(lines), notes)
        timing = _timing(series, lines, None, settings, notes)
        kspace, fov = nonuniform.readouts_in_frames(series, lines, timing, settings, precedent, notes)
        scan, distances = Scan(kspace, noise), np.zeros(len(lines.heads))
    else:
        lines = cartesian.with_line_counter(lines, encoding)
        lines = without_spikes(lines, lines.steps, notes)
        centre = precedent.once("centre", lambda _: cartesian.centre_line(lines, encoding))
        positions, inside = cartesian.line_positions(lines, centre, encoding, notes)
        lines, positions = lines.only(inside), positions[inside]
        timing = _timing(series, lines, lines.steps, settings, notes)
        scan, fov = cartesian.lines_in_frames(series, lines, positions, timing, settings, precedent, notes)
        scan, distances = replace(scan, noise=noise), abs(positions)
    beat_ms = timing.beat * settings.tick_ms if timing.beat else mean_beat_ms(lines.heads, settings.tick_ms)
    beat_ms = series.slab.beat_ms if series.slab else beat_ms
    if series.part:  # where the clock started again, only one window has seen it
        stamps = precedent.continued("stamps", lines.heads["acquisition_time_stamp"], timing.frames + series.part.start)
        lines.heads["acquisition_time_stamp"] = stamps.clip(0, 2**32 - 1)
    kept, lead = timing.frames >= 0, proton_density_frames(series.header)
    heads = frame_heads(lines.heads[kept], distances[kept], timing.only(kept))
    standing = [*series.notes, *encoding.notes, *precedent.notes]
    if lead and (timing.beat or (is_nonuniform and settings.spokes_per_frame)):
        standing.append("The frames are not the scanner's, so its proton-density frames are not set apart or marked.")
        lead = 0
    return Assembled(scan, fov, heads, standing + placed(notes, series.part), beat_ms, timing.counter == "phase", lead)


def placed(notes: list[str], part: Part | None) -> list[str]:
    """Notes that hold for one window say which."""
    return [f"Images {part.start + 1} to {part.stop}: {note}" for note in notes] if part else notes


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
    if part := series.part:
        timing = frames_of_part(lines.heads, part, settings.spokes_per_frame if rows is None else 0)
    elif series.slab and series.slab.beat_ms and (count := gated_frames(series.header)):  # the stack was binned whole
        timing = Timing(lines.heads["idx"]["phase"].astype(int), count, "phase", series.slab.beat_ms / settings.tick_ms)
    else:
        timing = assign_frames(lines.heads, rows, series.header, settings.spokes_per_frame, notes)
    limits.PIXELS.check(timing.count * int(np.prod(series.encoding.recon.matrix)))
    if empty := timing.count - len(np.unique(timing.frames[timing.frames >= 0])):
        notes.append(f"{empty} of {timing.count} frames have no data; they are filled in from their neighbours.")
    is_counted = not (timing.beat or (settings.spokes_per_frame and rows is None))
    if is_counted and (rows is not None or timing.count > 1):
        notes += merged_lines(lines.heads, nonuniform.shots(lines) if rows is None else rows, timing.frames)
    if not part or part.window.is_last:
        frames, earlier = timing.frames if is_counted else None, part.start if part else 0
        notes += stopped_early(lines.heads, frames, rows, series.encoding, series.ended, earlier)
    return timing
