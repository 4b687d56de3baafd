"""Heartbeats, from each readout's time since the last trigger."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

LONGEST_BEAT_MS, SHORTEST_BEAT_MS = 60_000, 50  # without a trigger, the physiology stamp is huge
USUAL_BEATS = 0.6, 1.5  # of the median


@dataclass(frozen=True)
class Beats:
    fractions: Array  # [line]: how far through its own heartbeat each line was taken
    odd: Array  # [line]: whether that heartbeat was much longer or shorter than the others
    mean: float  # in ticks, without the odd ones
    notes: list[str]


def heartbeats(heads: Array) -> Beats:
    """Of a scan that runs through its beats without a break."""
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
    lengths = np.where((sampled <= to_next) & (to_next < 1.5 * (sampled + spacing)), to_next, sampled + spacing)
    usual = _usual(lengths[:-1] if len(lengths) > 1 else lengths)
    if lengths[-1] < 0.7 * usual:  # the scan stopped in mid-beat
        lengths[-1] = usual

    odd, delays = ~_is_usual(lengths, usual), np.zeros(len(lengths))
    hidden = np.maximum(np.rint(lengths / usual), 1)  # a missed trigger hides a beat
    periods = np.where(odd & (lengths < usual), usual, lengths / np.where(odd, hidden, 1))
    misfits = abs((lengths[:-1] + lengths[1:]) / usual - 1)
    split = np.zeros(len(lengths), bool)
    for first in np.argsort(misfits)[: np.sum(misfits < 0.2)]:  # an extra trigger cuts one beat in two
        if not split[first : first + 2].any():
            split[first : first + 2], periods[first : first + 2] = True, lengths[first] + lengths[first + 1]
            delays[first + 1] = lengths[first]
    odd |= split

    beat = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(heads)))
    count, total = odd.sum() - split.sum() // 2, len(odd) - split.sum() // 2
    note = (
        f"{count} of {total} heartbeats had a missed or extra trigger, or an odd length. "
        "Their lines are rejected, or retimed where no other beat has them."
    )
    mean = usual if odd.all() else float(lengths[~odd].mean())
    return Beats((since_trigger + delays[beat]) / periods[beat] % 1, odd[beat], mean, [note] if count else [])


def mean_beat_ms(heads: Array, tick_ms: float) -> float | None:
    """From trigger to trigger, however the scan was gated."""
    since_trigger, stamps = heads["physiology_time_stamp"][:, 0].astype(float), heads["acquisition_time_stamp"]
    if not (since_trigger.any() and np.ptp(stamps)) or since_trigger.max() * tick_ms >= LONGEST_BEAT_MS:
        return None
    intervals = np.diff(np.sort(stamps - since_trigger)) * tick_ms
    intervals = intervals[(intervals > SHORTEST_BEAT_MS) & (intervals < LONGEST_BEAT_MS)]
    if not len(intervals):
        return None
    return float(intervals[_is_usual(intervals, _usual(intervals))].mean())


def _usual(lengths: Array) -> float:
    """The length that most others resemble; the median, where that is a tie."""
    ranked = np.sort(lengths)
    alike = np.searchsorted(ranked, 1.25 * ranked, "right") - np.searchsorted(ranked, ranked / 1.25)
    return float(np.quantile(ranked[alike >= 0.8 * alike.max()], 0.5, method="lower"))


def _is_usual(lengths: Array, usual: float) -> Array:
    return (lengths >= USUAL_BEATS[0] * usual) & (lengths <= USUAL_BEATS[1] * usual)
