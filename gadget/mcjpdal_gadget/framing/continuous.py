"""A scan that runs on through heartbeats and breaths: its frames in real time, and the times of its lines."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array

from ..mrd.layout import heads_of
from ..readouts.lines import stack_lines
from ..readouts.series import Series
from ..readouts.stamps import acquisition_order, mend_stamps
from ..readouts.trajectory import is_nonuniform
from ..settings import ScanSettings
from .heartbeats import LONGEST_BEAT_MS

FRAME_MS = 48
CENTRAL_LINES, LEAST_REVISITED, REVISIT_MS = 16, 0.6, 1000
SAME_TRIGGER_MS = 150


@dataclass(frozen=True)
class Clock:
    """In ms since midnight."""

    times: Array  # [frame, line], as the solver's k-space stores its lines
    triggers: Array  # of the ECG; none if it has no stamps


def for_heartbeat(series: Series, settings: ScanSettings) -> tuple[ScanSettings, list[str]]:
    """The settings that hold for this series, and a note if `cardiac_phases` cannot."""

    def without(reason: str) -> tuple[ScanSettings, list[str]]:
        return replace(settings, cardiac_phases=0), [f"{reason} So cardiac_phases is not used."]

    if not settings.cardiac_phases:
        return settings, []
    if series.slab or series.is_volume:
        return without("The scan is of a volume, and a heartbeat is made of a slice.")
    heads = heads_of(series.imaging)
    heads = heads[acquisition_order(heads, settings.tick_ms)]
    mend_stamps(heads, settings.tick_ms, [])
    if not (lines := lines_per_frame(heads, settings.tick_ms)):
        return without("The readouts' time stamps do not tell when each was taken.")
    if not is_nonuniform(stack_lines(series.imaging[:256], series.header, settings, []), series.encoding):
        if is_segmented(heads, settings.tick_ms):
            return without("The scan is segmented: it takes a few lines in each heartbeat, and cannot show the breath.")
        return settings, []
    # Spokes that the counters leave in one frame, or nearly each in its own, are cut by time.
    frames = counted_frames(heads).max() + 1
    if settings.spokes_per_frame or (frames > 1 and 3 * len(heads) >= frames * lines):
        return settings, []
    return replace(settings, spokes_per_frame=min(lines, len(heads))), []


def counted_frames(heads: Array) -> Array:
    """[line]: a frame ends wherever a counter of time changes. They may start again with each heartbeat."""
    counters = heads["idx"]
    changes = (np.diff(counters["phase"]) != 0) | (np.diff(counters["repetition"]) != 0)
    return np.append(0, np.cumsum(changes))


def lines_per_frame(heads: Array, tick_ms: float) -> int:
    """For a scan that counts no frames. 0 if its stamps stand still."""
    steps = np.diff(np.sort(heads["acquisition_time_stamp"].astype(float))) * tick_ms
    steps = steps[steps <= 4 * FRAME_MS]  # without pauses
    return max(round(FRAME_MS / steps.mean()), 1) if steps.any() else 0


def is_segmented(heads: Array, tick_ms: float) -> bool:
    """Whether Cartesian lines come a few in each heartbeat. A continuous scan keeps returning to the central ones."""
    rows, stamps = heads["idx"]["kspace_encode_step_1"].astype(int), heads["acquisition_time_stamp"].astype(float)
    measured = np.unique(rows)
    central = measured[np.argsort(abs(measured - np.median(rows)))[:CENTRAL_LINES]]
    seconds = (stamps - stamps.min()) * tick_ms // REVISIT_MS
    shares = [np.isin(central, rows[seconds == second]).mean() for second in np.unique(seconds)[:60]]
    return bool(np.median(shares) < LEAST_REVISITED)


def clock_of(heads: Array, rows: Array | None, frames: Array, tick_ms: float) -> Clock:
    """`rows` [line] are those of a Cartesian scan, whose frames keep each once and in order."""
    stamps = heads["acquisition_time_stamp"] * float(tick_ms)
    places = np.column_stack([frames, np.arange(len(heads)) if rows is None else rows])
    cells, cell = np.unique(places, axis=0, return_inverse=True)
    slots = np.arange(len(cells)) - np.searchsorted(cells[:, 0], cells[:, 0])
    times = np.full((frames.max() + 1, slots.max() + 1), stamps.min())
    times[cells[:, 0], slots] = np.bincount(cell.ravel(), stamps) / np.bincount(cell.ravel())

    since = heads["physiology_time_stamp"][:, 0] * float(tick_ms)
    triggers = np.sort((stamps - since)[(since < LONGEST_BEAT_MS) & (np.ptp(since) > 0)])
    beats = np.split(triggers, np.flatnonzero(np.diff(triggers) > SAME_TRIGGER_MS) + 1)
    return Clock(times, np.array([np.median(beat) for beat in beats if len(beat)]))
