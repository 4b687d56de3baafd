"""A quick look at small images, made without motion and with open time, before any method runs."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, blurred
from ..numerics.resampling import cubic_resample
from ..problem import Monitor, Problem
from ..settings import Settings
from .mc_jpdal import Level, coarse_to_fine

LEVEL = Level(5, 1, 0, 2, 10)
REDUCTION = 6
MAP_BANDWIDTH = 4  # cycles per field of view
MAP_GAIN = 2.0  # the images absorb about half of an error in the maps


def survey(problem: Problem, correct_maps: bool) -> Problem:
    """The problem with its kind of time, and with better maps."""
    cyclic = problem.settings.time == "cyclic"
    if problem.shape[0] < 4:
        return replace(problem, cyclic=cyclic)
    small = problem.on_grid(problem.reduced_grid(REDUCTION))
    small = replace(
        small, settings=Settings(prior="none"), priors=(), monitor=Monitor(lambda _: problem.monitor.advance(0))
    )
    images, _ = coarse_to_fine(small, [LEVEL])
    if problem.settings.time == "auto":
        cyclic = _looks_cyclic(images)
    return replace(
        problem, cyclic=cyclic, maps=_corrected_maps(problem.maps, small, images) if correct_maps else problem.maps
    )


def _looks_cyclic(images: Array) -> bool:
    """Whether the step from the last frame to the first is an ordinary one."""
    steps = np.linalg.norm((images - np.roll(images, 1, axis=0)).reshape(len(images), -1), axis=1)
    return bool(steps[0] <= 1.5 * np.percentile(steps[1:], 90))


def _corrected_maps(maps: Array, small: Problem, images: Array) -> Array:
    """ESPIRiT saw the ghosts of a time average. What the images leave unexplained, on average, has none."""
    kspace = small.kspace
    left = replace(kspace, samples=kspace.samples - kspace.predicted(small.maps, images)).levelled(small.course)
    mean = np.tensordot(small.course.conj(), images, 1) / len(images)
    change = blurred(left.average_images() * mean.conj(), MAP_BANDWIDTH, mean.ndim)
    change *= MAP_GAIN / (blurred(abs(mean) ** 2, MAP_BANDWIDTH, mean.ndim).real + np.float32(0.01))
    corrected = maps + cubic_resample(change, maps.shape[1:])
    return corrected * (np.linalg.norm(maps, axis=0) / (np.linalg.norm(corrected, axis=0) + np.float32(1e-20)))
