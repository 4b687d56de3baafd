"""One scan from start to end: prepare, choose the kind of time, run the method, undo the scaling."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .calibration.preparation import Scan, prepare
from .methods import METHODS
from .methods.mc_jpdal import looks_cyclic
from .model.priors import Prior
from .numerics.parallel import threads
from .problem import Monitor
from .result import Result
from .settings import InputError, Settings


def solve(scan: Scan, settings: Settings, priors: Sequence[Prior], progress: Callable[[float], None]) -> Result:
    if priors and settings.method not in ("mc-jpdal", "jpdal", "cs", "paper"):
        raise InputError(f"Method {settings.method} takes no custom priors. Use mc-jpdal, jpdal, cs or paper.")
    with threads(settings.threads):
        prepared = prepare(scan, settings, priors, Monitor(progress))
        problem = prepared.problem
        cyclic = looks_cyclic(problem) if settings.time == "auto" else settings.time == "cyclic"
        images, motion = METHODS[settings.method](replace(problem, cyclic=cyclic))
        misfit = problem.misfit(images)
    images *= prepared.factor
    if not (np.isfinite(images).all() and images.any()):
        raise FloatingPointError("The solver gave no usable images. Check the data, and try the default settings.")
    progress(1.0)
    return Result(images, motion, prepared.maps, problem.monitor.history, prepared.noise, cyclic, misfit)
