"""Signals over the frames of a scan, which follow each other evenly. Times are in ms."""

import numpy as np

from ..arrays import Array


def roughness(times: Array, hertz: float) -> Array:
    """[frame, frame]: a penalty that, added to the identity, halves a wave of that frequency and stops faster ones."""
    step = float(np.median(np.diff(times))) / 1000
    differences = np.diff(np.eye(len(times)), 3, axis=0)
    return differences.T @ differences / (2 * np.sin(np.pi * min(hertz * step, 0.5))) ** 6


def smoothed(values: Array, times: Array, hertz: float) -> Array:
    """`values` [frame, ...] without what is faster (Whittaker's smoother). It neither delays nor bends the ends."""
    smoother = np.linalg.inv(np.eye(len(times)) + roughness(times, hertz))
    return np.tensordot(smoother.astype(values.real.dtype), values, 1)


def principal_courses(values: Array) -> Array:
    """[component, frame] of `values` [frame, feature], the strongest first. Each has the norm of its component."""
    powers, courses = np.linalg.eigh((values @ values.T).astype(float))
    return (courses * np.sqrt(np.maximum(powers, 0))).T[::-1]


def swings(signal: Array, low: float, high: float) -> list[Array]:
    """The frames of each stay of `signal` above `high`, until it is back below `low`."""
    decided = np.flatnonzero((signal > high) | (signal < low))
    is_up = np.append(False, signal[decided] > high)[np.searchsorted(decided, np.arange(len(signal)), "right")]
    runs = np.split(np.arange(len(signal)), np.flatnonzero(np.diff(is_up)) + 1)
    return [run for run in runs if is_up[run[0]]]
