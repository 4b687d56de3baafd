"""What the counters leave unsaid: frames that nothing counts, lines that nothing tells apart, a scan cut short."""

import numpy as np

from mcjpdal.arrays import Array

from ..mrd.header import Encoding
from ..mrd.layout import LAST_IN_SLICE
from ..readouts.groups import labels, occurrences


def repeats(heads: Array, *columns: Array) -> float:
    """The share of the lines that repeat an earlier one in all `columns`, and are not marked as an average."""
    return 1 - (labels(heads["idx"]["average"], *columns).max() + 1) / len(heads)


def uncounted_frames(heads: Array, rows: Array, notes: list[str]) -> Array:
    """Frames from the order of the lines alone. Pulseq leaves every counter at 0 unless the sequence labels it."""
    index, steps, times = np.arange(len(rows)), np.diff(rows), np.unique(rows, return_counts=True)[1]
    sweeps = np.append(0, np.cumsum(steps * np.sign(np.median(steps)) < 0))
    equal_parts = index * times.max() // len(rows)
    seen: set[int] = set()
    fresh = np.zeros(len(rows), int)  # a frame ends where a line comes again
    for line, row in enumerate(rows.tolist()):
        if row in seen:
            fresh[line], seen = 1, set()
        seen.add(row)
    candidates = [frames for frames in (sweeps, equal_parts, np.cumsum(fresh)) if _are_images(frames, rows)]
    if np.ptp(heads["physiology_time_stamp"][:, 0]) and not np.ptp(times) and times[0] > 4:  # a segmented cine
        candidates.append(occurrences(rows))
    if not candidates:
        return np.zeros(len(rows), int)
    notes.append(
        f"Lines repeat with no frame counter, so their order cuts them into {candidates[0].max() + 1} frames. "
        "If they are averages, slices or contrasts, set that counter."
    )
    return candidates[0]


def _are_images(frames: Array, rows: Array) -> bool:
    """Whether all frames but the last are alike in size, reach across k-space, and have no line twice."""
    whole = np.split(rows, np.flatnonzero(np.diff(frames)) + 1)[:-1]
    sizes, middle = [len(part) for part in whole], np.median(rows)
    return (
        bool(whole)
        and min(sizes) >= max(4, 0.5 * max(sizes))
        and all(part.min() < middle < part.max() and len(np.unique(part)) == len(part) for part in whole)
    )


def merged_lines(heads: Array, rows: Array, frames: Array) -> list[str]:
    """A note if the lines of each frame come several times, as echoes or slices do whose counter is unset."""
    cells = labels(heads["idx"]["average"], rows, frames)
    if np.mean(np.bincount(cells) > 1) < 0.75:
        return []
    return [
        f"Each line comes {np.median(np.bincount(cells)):.0f} times with the same counters, and the repeats are "
        "averaged. If they are other frames, slices or contrasts (echoes), the images are wrong: set that counter."
    ]


def stopped_early(
    heads: Array, frames: Array | None, rows: Array | None, encoding: Encoding, ended: bool, earlier: int
) -> list[str]:
    """A note if data is missing at the end. `frames` is None unless the counters give them.

    `earlier` repetitions came before these lines.
    Limits are often wrong, so they count for nothing against a last line that is flagged as the last.
    """
    missing = []
    if frames is not None:
        *whole, last = np.bincount(frames)[np.unique(frames)]
        if whole and last < (0.5 if ended or np.ptp(whole) else 0.9) * np.median(whole):
            missing.append(f"its last frame has {last} of {np.median(whole):.0f} lines")
        for name, before in ("phase", 0), ("repetition", earlier):
            found, announced = before + int(np.ptp(heads["idx"][name])) + 1, encoding.counts.get(name, 1)
            if found < announced and not ended and earlier + frames.max() + 1 < announced:
                missing.append(f"it has {found} of {announced} frames")
    # A segmented scan fills all frames together, so it lacks lines instead.
    is_segmented = frames is None or not frames.any() or np.sum(np.diff(frames) < 0) > 1
    if rows is not None and is_segmented and not (ended or int(heads["flags"][-1]) & LAST_IN_SLICE):
        announced, last_line = encoding.counts.get("kspace_encoding_step_1", 1), encoding.last_line or 0
        lacking = last_line - rows.max() - (rows.min() - (last_line + 1 - announced))
        if lacking > max(0.1 * announced, 4):
            missing.append(f"its lines end at {rows.max()} of {last_line}")
    return [f"The scan seems to have been stopped early: {' and '.join(missing)}."] if missing else []
