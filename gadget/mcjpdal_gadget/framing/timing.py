"""Which frame each line belongs to, and when each frame was taken."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array

from .. import limits
from ..mrd.header import Header
from ..readouts.collector import Part
from .counters import repeats, uncounted_frames
from .heartbeats import LONGEST_BEAT_MS, heartbeats


@dataclass(frozen=True)
class Timing:
    frames: Array  # [line]; -1 for a line that is rejected
    count: int
    counter: str  # the MRD counter that holds time, or "" if both do
    beat: float | None = None  # the mean heartbeat in ticks, if the frames were binned by it
    origin: int | None = None  # that counter in the first frame, if it is not the least in the lines

    def only(self, kept: Array) -> "Timing":
        return replace(self, frames=self.frames[kept])


def assign_frames(heads: Array, rows: Array | None, header: Header, spokes_per_frame: int, notes: list[str]) -> Timing:
    """`rows` [line] tells the lines of a Cartesian scan apart."""
    phases, repetitions = (
        heads["idx"][name].astype(int) - heads["idx"][name].min() for name in ("phase", "repetition")
    )
    if spokes_per_frame and rows is None:
        count = max(len(heads) // spokes_per_frame, 1)  # spokes left over join the last frame
        timing = Timing(np.minimum(np.arange(len(heads)) // spokes_per_frame, count - 1), count, "repetition")
    elif wanted := gated_frames(header):
        timing = _binned(heads, rows, wanted, notes)
    else:
        frames = repetitions * (phases.max() + 1) + phases
        if rows is not None and not frames.any() and repeats(heads, rows) > 0.15:
            frames = uncounted_frames(heads, rows, notes)
        counter = "" if phases.any() and repetitions.any() else "phase" if phases.any() else "repetition"
        timing = Timing(frames, int(frames.max()) + 1, counter)
    limits.FRAMES.check(timing.count)
    return timing


def frames_of_part(heads: Array, part: Part, spokes_per_frame: int) -> Timing:
    """As `assign_frames` would give them, counted from the start of the window."""
    count, origin = part.stop - part.start, part.origin + part.start
    limits.FRAMES.check(count)
    frames = (
        np.arange(len(heads)) // spokes_per_frame
        if spokes_per_frame
        else heads["idx"]["repetition"].astype(int) - origin
    )
    return Timing(np.minimum(frames, count - 1), count, "repetition", origin=origin)


def proton_density_frames(header: Header) -> int:
    """How many frames of another contrast a perfusion scan begins with."""
    return max(round(header.user_number("NumOfProtonDensityImages")), 0)


def gated_frames(header: Header) -> int:
    """How many frames a retrospectively gated scan asks for; 0 for any other scan."""
    return max(round(header.user_number("RetroGatedImages")), 0)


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
    result["acquisition_time_stamp"] = np.interp(numbers, filled, chosen["acquisition_time_stamp"])
    result["physiology_time_stamp"][:, 0] = np.interp(numbers, filled, chosen["physiology_time_stamp"][:, 0])
    if timing.beat:
        result["physiology_time_stamp"][:, 0] = np.rint((numbers + 0.5) / timing.count * timing.beat)
    if timing.counter:
        origin = heads["idx"][timing.counter].min() if timing.origin is None else timing.origin
        result["idx"][timing.counter] = numbers + origin
    return result


def is_triggered(heads: Array, tick_ms: float) -> bool:
    stamps = heads["physiology_time_stamp"][:, 0]
    return bool(np.ptp(stamps) > 0 and stamps.max() * tick_ms < LONGEST_BEAT_MS)
