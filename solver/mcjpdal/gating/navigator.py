"""Small real-time images, in which the breath and the heartbeat can be seen."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..methods.mc_jpdal import Level, coarse_to_fine
from ..problem import SMALLEST_GRID, Problem
from ..sampling.cartesian import CartesianKSpace
from ..sampling.kspace import KSpace
from ..settings import Settings
from .bins import binned

FRAME_MS = 48
COARSE = [Level(5, 4, 3, 0, 6), Level(4, 3, 2, 0, 5), Level(4, 1, 1, 2, 5)]
GLANCE = [Level(3, 1, 3, 1, 6)]
FINE = [Level(4, 3, 3, 0, 5), Level(3, 2, 2, 0, 4), Level(3, 1, 0, 3, 4)]


def span_of(kspace: KSpace, times: Array) -> tuple[float, float]:
    """Of the lines that were measured. `times` are [frame, line]."""
    measured = times[kspace.counts.any(axis=-1)]
    return float(measured.min()), float(measured.max())


def in_real_time(kspace: KSpace, times: Array, frame_ms: float = FRAME_MS) -> tuple[KSpace, Array]:
    """Frames of about `frame_ms`, in order and none across a pause, and their times."""
    measured = kspace.counts.any(axis=-1)
    if isinstance(kspace, CartesianKSpace):  # only a whole frame covers k-space, and its centre gives its time
        weights = measured / (abs(kspace.lines) + 4.0) ** 2
        centres = np.sum(weights * np.where(measured, times, 0), axis=1) / (weights.sum(axis=1) + 1e-300)
        times = np.broadcast_to(centres[:, None], times.shape)
    instants, places = np.unique(times[measured], return_inverse=True)
    step, frames = float(np.median(np.diff(instants))) if len(instants) > 1 else frame_ms, []
    for run in np.split(instants, np.flatnonzero(np.diff(instants) > frame_ms) + 1):
        frames += np.array_split(run, max(len(run) // max(round(frame_ms / step), 1), 1))
    bins = np.full(times.shape, -1)
    bins[measured] = np.repeat(np.arange(len(frames)), list(map(len, frames)))[places]
    return binned(kspace, bins, len(frames)), np.array([frame.mean() for frame in frames])


def reduced(problem: Problem, side: int) -> Problem:
    """With about so many pixels along the longer side, and the default settings."""
    zoom = min(side / max(problem.field_of_view), 1)
    small = problem.on_grid(tuple(min(max(round(n * zoom), SMALLEST_GRID), n) for n in problem.kspace.shape))
    return replace(small, settings=Settings(), priors=(), cyclic=False)


def images_of(problem: Problem, levels: list[Level]) -> Array:
    return coarse_to_fine(problem, levels)[0]
