"""One scan from start to end: prepare, choose the kind of time, run the method, undo the scaling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .calibration.preparation import Scan, prepare
from .methods import METHODS
from .methods.mc_jpdal import looks_cyclic
from .model.priors import Prior
from .numerics.parallel import threads
from .problem import Monitor, Stage
from .settings import InputError, Settings


@dataclass(frozen=True)
class Result:
    images: Array  # complex64 [frame, y, x], in the units of the centred, orthonormal Fourier transform
    motion: Array  # float32 [frame, (dy, dx), y, x] in pixels: images[t](x) is about images[t - 1](x - motion[t](x))
    maps: Array  # complex64 [coil, y, x]
    history: list[Stage]
    noise: float  # the complex standard deviation of one sample, as measured or estimated
    cyclic: bool  # whether the last frame was taken to join the first


def solve(scan: Scan, settings: Settings, priors: Sequence[Prior], progress: Callable[[float], None]) -> Result:
    if priors and settings.method not in ("mc-jpdal", "jpdal", "cs", "paper"):
        raise InputError(f"Method {settings.method} takes no custom priors. Use mc-jpdal, jpdal, cs or paper.")
    with threads(settings.threads):
        prepared = prepare(scan, settings, priors, Monitor(progress))
        problem = prepared.problem
        cyclic = looks_cyclic(problem) if settings.time == "auto" else settings.time == "cyclic"
        images, motion = METHODS[settings.method](replace(problem, cyclic=cyclic))
    images *= prepared.factor
    if not (np.isfinite(images).all() and images.any()):
        raise FloatingPointError("The solver gave no usable images. Check the data, and try the default settings.")
    progress(1.0)
    return Result(images, motion, prepared.maps, problem.monitor.history, prepared.noise, cyclic)
