"""Which frame each line belongs to, and when each frame was taken."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array

from .. import limits
from ..mrd.header import Header
from ..readouts.groups import labels
from ..readouts.lines import Lines
from ..readouts.series import Part, Series
from ..readouts.trajectory import shots
from ..settings import ScanSettings
from .continuous import counted_frames, lines_per_frame
from .counters import merged_lines, repeats, stopped_early, uncounted_frames
from .heartbeats import LONGEST_BEAT_MS, heartbeats

SAME_DEPTH_MS = 250  # in which the breath changes little


@dataclass(frozen=True)
class Timing:
    frames: Array  # [line]; -1 for a line that is rejected
    count: int
    counter: str  # the MRD counter that holds time, or "" if both do
    beat: float | None = None  # the mean heartbeat in ticks, if the frames were binned by it
    part: Part | None = None  # in a long series, where these frames lie

    def only(self, kept: Array) -> "Timing":
        return replace(self, frames=self.frames[kept])


def in_frames(series: Series, lines: Lines, rows: Array | None, settings: ScanSettings, notes: list[str]) -> Timing:
    """The frames, with notes on all that is amiss in them. `rows` are the line counters of a Cartesian scan."""
    heads, part, slab = lines.heads, series.part, series.slab
    spokes = settings.spokes_per_frame if rows is None else 0
    if part:
        timing = frames_of_part(heads, part, spokes)
    elif settings.cardiac_phases and not spokes:
        timing = _in_real_time(heads, rows, settings.tick_ms, notes)
    elif settings.respiratory_phases and not spokes:
        timing = _as_it_ran(heads, rows, series.is_volume, settings.tick_ms, notes)
    elif slab and slab.beat_ms and (count := series.header.gated_frames):  # the stack was binned whole
        timing = Timing(heads["idx"]["phase"].astype(int), count, "phase", slab.beat_ms / settings.tick_ms)
    else:
        timing = assign_frames(heads, rows, series.header, spokes, notes)
    limits.PIXELS.check(timing.count * int(np.prod(series.encoding.recon.matrix)))
    if empty := timing.count - len(np.unique(timing.frames[timing.frames >= 0])):
        notes.append(f"{empty} of {timing.count} frames have no data; they are filled in from their neighbours.")
    is_counted = not (timing.beat or spokes or settings.respiratory_phases)
    if is_counted and (rows is not None or timing.count > 1):
        notes += merged_lines(heads, shots(lines) if rows is None else rows, timing.frames)
    if not part or part.window.is_last:
        frames, earlier = timing.frames if is_counted else None, part.start if part else 0
        notes += stopped_early(heads, frames, rows, series.encoding, series.ended, earlier)
    return timing


def assign_frames(heads: Array, rows: Array | None, header: Header, spokes_per_frame: int, notes: list[str]) -> Timing:
    """`rows` [line] tells the lines of a Cartesian scan apart."""
    phases, repetitions = (
        heads["idx"][name].astype(int) - heads["idx"][name].min() for name in ("phase", "repetition")
    )
    if spokes_per_frame:
        count = max(len(heads) // spokes_per_frame, 1)  # spokes left over join the last frame
        timing = Timing(np.minimum(np.arange(len(heads)) // spokes_per_frame, count - 1), count, "repetition")
    elif wanted := header.gated_frames:
        timing = _binned(heads, rows, wanted, notes)
    else:
        frames = repetitions * (phases.max() + 1) + phases
        if rows is not None and not frames.any() and repeats(heads, rows) > 0.15:
            frames = uncounted_frames(heads, rows, notes)
        counter = "" if phases.any() and repetitions.any() else "phase" if phases.any() else "repetition"
        timing = Timing(frames, int(frames.max()) + 1, counter)
    limits.FRAMES.check(timing.count)
    return timing


def rough_frames(series: Series, settings: ScanSettings, partitions: int = 1) -> int:
    """How many frames there will be, from the counters and the settings alone."""
    if settings.respiratory_phases:
        return settings.respiratory_phases
    counted = len({(int(one.head["idx"]["phase"]), int(one.head["idx"]["repetition"])) for one in series.imaging})
    cut = settings.spokes_per_frame and len(series.imaging) // (settings.spokes_per_frame * partitions)
    return max(counted, cut, series.header.gated_frames)


def frames_of_part(heads: Array, part: Part, spokes_per_frame: int) -> Timing:
    """As `assign_frames` would give them, counted from the start of the window."""
    count, origin = part.stop - part.start, part.origin + part.start
    limits.FRAMES.check(count)
    frames = (
        np.arange(len(heads)) // spokes_per_frame
        if spokes_per_frame
        else heads["idx"]["repetition"].astype(int) - origin
    )
    return Timing(np.minimum(frames, count - 1), count, "repetition", part=part)


def _in_real_time(heads: Array, rows: Array | None, tick_ms: float, notes: list[str]) -> Timing:
    """Whatever the header says of gating."""
    frames = counted_frames(heads)
    if rows is not None and not frames.any():
        frames = uncounted_frames(heads, rows, notes)
    if not frames.any() and (lines := lines_per_frame(heads, tick_ms)):
        frames = np.minimum(np.arange(len(heads)) // lines, max(len(heads) // lines - 1, 0))
    limits.FRAMES.check(count := int(frames.max()) + 1)
    return Timing(frames, count, "repetition")


def _as_it_ran(heads: Array, rows: Array | None, is_volume: bool, tick_ms: float, notes: list[str]) -> Timing:
    """Frames that keep each line's time, until the breath sorts them. A frame averages a line that it has twice."""
    if rows is not None and not is_volume:
        return _in_real_time(heads, rows, tick_ms, notes)
    frames = (
        counted_frames(heads) if rows is None else labels(heads["acquisition_time_stamp"] * tick_ms // SAME_DEPTH_MS)
    )
    limits.FRAMES.check(count := int(frames.max()) + 1)
    return Timing(frames, count, "repetition")


def _binned(heads: Array, rows: Array | None, count: int, notes: list[str]) -> Timing:
    limits.FRAMES.check(count)
    beats = heartbeats(heads)
    notes += beats.notes
    # A segmented scan takes each line in one beat only, and a hole in k-space does more harm than a late line.
    spare = np.isin(rows, rows[~beats.odd]) if rows is not None else beats.odd.mean() < 0.5
    return Timing(np.where(beats.odd & spare, -1, (beats.fractions * count).astype(int)), count, "phase", beats.mean)


def frame_heads(heads: Array, distance: Array, timing: Timing) -> Array:
    """For each frame, the head of the line least `distance` from the centre. Empty frames get interpolated times."""
    order = np.lexsort((distance, timing.frames))
    filled, first = np.unique(timing.frames[order], return_index=True)
    chosen, numbers = heads[order[first]], np.arange(timing.count)
    result = chosen[np.searchsorted(filled, numbers).clip(max=len(filled) - 1)]
    stamps = np.interp(numbers, filled, chosen["acquisition_time_stamp"])
    result["acquisition_time_stamp"] = np.clip(stamps + (timing.part.stamp_shift if timing.part else 0), 0, 2**32 - 1)
    result["physiology_time_stamp"][:, 0] = np.interp(numbers, filled, chosen["physiology_time_stamp"][:, 0])
    if timing.beat:
        result["physiology_time_stamp"][:, 0] = np.rint((numbers + 0.5) / timing.count * timing.beat)
    if timing.counter:
        origin = timing.part.origin + timing.part.start if timing.part else heads["idx"][timing.counter].min()
        result["idx"][timing.counter] = numbers + origin
    return result


def is_triggered(heads: Array, tick_ms: float) -> bool:
    stamps = heads["physiology_time_stamp"][:, 0]
    return bool(np.ptp(stamps) > 0 and stamps.max() * tick_ms < LONGEST_BEAT_MS)
