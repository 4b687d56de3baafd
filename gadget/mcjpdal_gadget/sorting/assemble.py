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
from .reference import embedded_lines
from .timing import Timing, assign_frames, frame_heads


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
    _refuse_3d(lines)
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


def _refuse_3d(lines: Lines) -> None:
    # A third trajectory column is a density weight in Gadgetron. If it takes both signs, it is kz.
    kz = np.concatenate([readout.trajectory[:, 2:3].ravel() for readout in lines.readouts])
    least = 0 if lines.trajectory is None else 1e-3 * abs(lines.trajectory).max()  # Pulseq leaves rounding errors
    if np.ptp(lines.heads["idx"]["kspace_encode_step_2"]) or (len(kz) and kz.min() < -least and np.ptp(kz) > least):
        raise InputError("This is a 3D scan, and mcjpdal reconstructs 2D slices over time. Use another reconstruction.")


def _timing(series: Series, lines: Lines, rows: Array | None, settings: ScanSettings, notes: list[str]) -> Timing:
    """The frames, with notes on all that is amiss in them. `rows` are the line counters of a Cartesian scan."""
    timing = assign_frames(lines.heads, rows, series.header, settings.spokes_per_frame, notes)
    limits.PIXELS.check(timing.count * int(np.prod(series.encoding.recon.matrix)))
    if empty := timing.count - len(np.unique(timing.frames[timing.frames >= 0])):
        notes.append(f"{empty} of {timing.count} frames have no data; they are filled in from their neighbours.")
    is_counted = not (timing.beat or (settings.spokes_per_frame and rows is None))
    if is_counted and (rows is not None or timing.count > 1):
        notes += merged_lines(lines.heads, nonuniform.shots(lines) if rows is None else rows, timing.frames)
    notes += stopped_early(lines.heads, timing.frames if is_counted else None, rows, series.encoding, series.ended)
    return timing
