"""The order in which readouts were taken, and their time stamps."""

import numpy as np

from mcjpdal.arrays import Array

MOST_RESETS = 3  # stamps that fall more often than this belong to readouts that were sorted by something else


def acquisition_order(heads: Array, tick_ms: float) -> Array:
    """By the scan counter, else as they came, unless the stamps tell a better story."""
    counters, stamps = heads["scan_counter"], _past_midnight(heads["acquisition_time_stamp"], tick_ms)
    is_counted = len(np.unique(counters)) == len(heads)
    order = np.argsort(counters) if is_counted else np.arange(len(heads))
    if np.sum(np.diff(stamps[order]) < 0) <= MOST_RESETS or (is_counted and len(np.unique(stamps)) < len(heads)):
        return order
    return np.lexsort((counters, stamps))


def mend_stamps(heads: Array, tick_ms: float, notes: list[str]) -> None:
    """Make the stamps of `heads`, which are in order, run on where they start again."""
    stamps = _past_midnight(heads["acquisition_time_stamp"], tick_ms)
    steps = np.diff(stamps)
    if 0 < (resets := np.sum(steps < 0)) <= MOST_RESETS:
        notes.append(f"The time stamps go back {resets} time{'s' * int(resets > 1)}. Frame times run on regardless.")
        steps[steps < 0] = np.median(steps[steps >= 0]) if (steps >= 0).any() else 0
    heads["acquisition_time_stamp"] = np.minimum(stamps[0] + np.append(0, np.cumsum(steps)), 2**32 - 1)


def _past_midnight(stamps: Array, tick_ms: float) -> Array:
    """Time stamps count from midnight, which a scan may cross."""
    day, stamps = 86_400_000 / tick_ms, stamps.astype(float)
    return np.where((stamps < stamps.max() - 0.9 * day) & (0.95 * day < stamps.max() <= day), stamps + day, stamps)
