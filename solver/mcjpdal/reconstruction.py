"""One scan from start to end: prepare, choose the kind of time, run the method, undo the scaling."""

from collections.abc import Callable, Sequence

import numpy as np

from .calibration.misfit import fit_of
from .calibration.preparation import Scan, prepare
from .methods import METHODS
from .methods.survey import survey
from .model.priors import Prior
from .numerics.parallel import threads
from .problem import Monitor
from .result import Result
from .settings import InputError, Settings


def solve(scan: Scan, settings: Settings, priors: Sequence[Prior], progress: Callable[[float], None]) -> Result:
    if priors and settings.method not in ("mc-jpdal", "jpdal", "cs", "paper"):
        raise InputError(f"Method {settings.method} takes no custom priors. Use mc-jpdal, jpdal, cs or paper.")
    with threads(settings.threads):
        problem, calibration = prepare(scan, settings, priors, Monitor(progress))
        problem = survey(problem, correct_maps=scan.maps is None)
        images, motion = METHODS[settings.method](problem)
        fit = fit_of(problem, images)
        images, motion = calibration.restored(images, motion)
    if not (np.isfinite(images).all() and images.any()):
        raise FloatingPointError("The solver gave no usable images. Check the data, and try the default settings.")
    progress(1.0)
    return Result(
        images,
        motion,
        calibration.physical_maps,
        problem.monitor.history,
        calibration.noise,
        problem.cyclic,
        fit.misfit,
        fit.warnings(),
    )
