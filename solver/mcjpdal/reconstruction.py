"""One scan from start to end: calibrate on its first frames, run the method on each window, and join them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .calibration.misfit import Fit, fit_of
from .calibration.preparation import Calibration, Scan, prepare
from .methods import METHODS
from .methods.survey import survey
from .model.priors import Prior
from .numerics.parallel import threads
from .problem import Monitor, Problem, Stage
from .result import Result
from .sampling.kspace import KSpace
from .settings import Settings
from .windows import Overlap, Window, has_long_gap, parted, windows_of

Progress = Callable[[float], None]


class Solution(NamedTuple):
    result: Result
    overlap: Overlap
    calibration: Calibration


def solve(scan: Scan, settings: Settings, priors: Sequence[Prior], progress: Progress) -> Result:
    windows = plan(scan.kspace, whole=bool(priors) or settings.time == "cyclic")  # a custom prior has a fixed shape
    return solve_windows(scan, windows, None, settings, progress, priors).result


def plan(kspace: KSpace, whole: bool) -> list[Window]:
    frames, filled = len(kspace.samples), np.flatnonzero(kspace.counts.reshape(len(kspace.counts), -1).any(axis=1))
    return [Window(0, frames)] if whole or has_long_gap(filled, frames) else list(windows_of(frames))


def solve_windows(
    scan: Scan,
    windows: Sequence[Window],
    calibration: Calibration | None,
    settings: Settings,
    progress: Progress,
    priors: Sequence[Prior] = (),
) -> Solution:
    """The frames that `windows` finish. `scan` begins where the first of them starts. The misfit is the worst one's.

    A window needs only the first one's `calibration`, so windows can be solved side by side. The overlap joins them.
    """
    if not windows[0].is_last:
        settings = replace(settings, time="open")
    start, first, shape = windows[0].start, windows[0].first, scan.kspace.shape
    images = np.empty((windows[-1].end - first, *shape), np.complex64)
    motion = np.empty((len(images), len(shape), *shape), np.float32)
    history: list[Stage] = []
    fits: list[Fit] = []

    def report(fraction: float) -> None:
        progress((len(fits) + fraction) / len(windows))

    def run(window: Window, before: Overlap, calibration: Calibration | None) -> tuple[Overlap, Calibration, bool]:
        """A function, so that nothing of one window is left when the next begins."""
        part = scan.frames(window.start - start, window.reach - start)
        problem, calibration = posed(part, window, calibration, settings, priors, Monitor(report, history))
        solved, moved = METHODS[settings.method](problem)
        fits.append(fit_of(problem, solved))
        solved, moved = calibration.restored(solved, moved)
        check_images(solved)
        place = slice(window.first - first, window.end - first)
        images[place], fading_images = parted(window, solved)
        motion[place], fading_motion = parted(window, moved)
        before.fade_into(images[place], motion[place])
        return Overlap(fading_images, fading_motion), calibration, problem.cyclic

    overlap = Overlap()
    with threads(settings.threads):
        for window in windows:
            overlap, calibration, cyclic = run(window, overlap, calibration)
    progress(1.0)
    assert calibration
    fit = max(fits, key=lambda fit: (bool(fit.warnings()), fit.misfit))
    maps, noise = calibration.physical_maps, calibration.noise
    result = Result(
        images, motion, maps, history, noise, cyclic, fit.misfit, fit.warnings(), spacing=calibration.spacing
    )
    return Solution(result, overlap, calibration)


def solve_apart(kspace: KSpace, calibration: Calibration, settings: Settings, progress: Progress) -> Result:
    """Frames of another contrast: with the maps and the scale of the others, and not tied to them."""
    return solve_windows(Scan(kspace), plan(kspace, whole=False), calibration, settings, progress).result


def check_images(images: Array) -> None:
    if not (np.isfinite(images).all() and images.any()):
        raise FloatingPointError("The solver gave no usable images. Check the data, and try the default settings.")


def posed(
    scan: Scan,
    window: Window,
    calibration: Calibration | None,
    settings: Settings,
    priors: Sequence[Prior],
    monitor: Monitor,
) -> tuple[Problem, Calibration]:
    if not calibration:
        if scan.first_contrast and scan.first_contrast.suits(scan.kspace):
            calibration = scan.first_contrast.for_contrast(scan.kspace)
            problem = survey(calibration.problem(scan.kspace, settings, priors, monitor), correct_maps=False)
        else:
            problem, calibration = prepare(scan, settings, priors, monitor)
            problem = survey(problem, correct_maps=scan.maps is None)
        calibration = replace(calibration, surveyed_maps=problem.maps)
        if window.is_last:
            return problem, calibration
    kspace = scan.kspace.frames(0, window.stop - window.start)
    return calibration.problem(kspace, settings, priors, monitor), calibration
