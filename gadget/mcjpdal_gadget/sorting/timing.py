"""Which frame each line belongs to, and when each frame was taken."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Header

LONGEST_BEAT_MS = 60_000  # without a trigger, the physiology stamp is huge


@dataclass(frozen=True)
class Timing:
    frames: Array  # [line]
    count: int
    counter: str  # the MRD counter that holds time, or "" if both do
    beat: float | None = None  # the mean heartbeat in ticks, if the frames were binned by it


def assign_frames(heads: Array, header: Header, spokes_per_frame: int) -> Timing:
    phases, repetitions = (
        heads["idx"][name].astype(int) - heads["idx"][name].min() for name in ("phase", "repetition")
    )
    if spokes_per_frame:
        count = max(len(heads) // spokes_per_frame, 1)  # spokes left over join the last frame
        timing = Timing(np.minimum(np.arange(len(heads)) // spokes_per_frame, count - 1), count, "repetition")
    elif (wanted := round(header.user_number("RetroGatedImages"))) > 0:
        limits.FRAMES.check(wanted)
        fractions, beat = _beat_fractions(heads)
        timing = Timing(np.minimum(fractions * wanted, wanted - 1).astype(int), wanted, "phase", beat)
    else:
        frames = repetitions * (phases.max() + 1) + phases
        counter = "" if phases.any() and repetitions.any() else "phase" if phases.any() else "repetition"
        timing = Timing(frames, int(frames.max()) + 1, counter)
    limits.FRAMES.check(timing.count)
    return timing


def _beat_fractions(heads: Array) -> tuple[Array, float]:
    """How far through its own heartbeat each line was taken."""
    since_trigger = heads["physiology_time_stamp"][:, 0].astype(float)
    if not np.ptp(since_trigger):
        raise InputError(
            "The scan is retrospectively gated but has no trigger times. Export it with physiology stamps."
        )
    increments = np.diff(since_trigger)
    starts = np.flatnonzero(np.append(True, increments < 0))
    spacing = np.median(increments[increments > 0]) if (increments > 0).any() else 1
    sampled = np.maximum.reduceat(since_trigger, starts)
    to_next = np.append(np.diff(heads["acquisition_time_stamp"][starts] - since_trigger[starts]), 0)
    # The next trigger is unknown after the last beat, and after a pause or a rejected beat.
    beats = np.where((sampled <= to_next) & (to_next < 1.5 * (sampled + spacing)), to_next, sampled + spacing)
    if len(beats) > 1 and beats[-1] < 0.7 * np.median(beats[:-1]):  # the scan stopped in mid-beat
        beats[-1] = np.median(beats[:-1])
    return since_trigger / np.repeat(beats, np.diff(starts, append=len(heads))), float(beats.mean())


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
        result["idx"][timing.counter] = numbers + heads["idx"][timing.counter].min()
    return result


def is_triggered(heads: Array, tick_ms: float) -> bool:
    stamps = heads["physiology_time_stamp"][:, 0]
    return bool(np.ptp(stamps) > 0 and stamps.max() * tick_ms < LONGEST_BEAT_MS)
