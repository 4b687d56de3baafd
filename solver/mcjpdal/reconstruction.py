"""One scan from start to end: calibrate on its first frames, run the method on each window, and join them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
from .settings import InputError, Settings
from .windows import Window, fade_in, has_long_gap, parted, windows_of

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Handover:
    """All that a window needs of the ones before. It pickles, and does not grow."""

    calibration: Calibration
    maps: Array  # as the survey corrected them
    images: Array | None = None  # the frames that fade into the next window's
    motion: Array | None = None

    def fade_into(self, images: Array, motion: Array) -> None:
        """Join the next window's frames to these, in place."""
        fade_in(images, self.images)
        fade_in(motion, self.motion)


def solve(scan: Scan, settings: Settings, priors: Sequence[Prior], progress: Progress) -> Result:
    if priors and settings.method not in ("mc-jpdal", "jpdal", "cs", "paper"):
        raise InputError(f"Method {settings.method} takes no custom priors. Use mc-jpdal, jpdal, cs or paper.")
    windows = plan(scan.kspace, whole=bool(priors) or settings.time == "cyclic")  # a custom prior has a fixed shape
    return solve_windows(scan, windows, None, settings, progress, priors)[0]


def plan(kspace: KSpace, whole: bool) -> list[Window]:
    frames, filled = len(kspace.samples), np.flatnonzero(kspace.counts.any(axis=(1, 2)))
    return [Window(0, frames)] if whole or has_long_gap(filled, frames) else list(windows_of(frames))


def solve_windows(
    scan: Scan,
    windows: Sequence[Window],
    handover: Handover | None,
    settings: Settings,
    progress: Progress,
    priors: Sequence[Prior] = (),
) -> tuple[Result, Handover]:
    """The frames that `windows` finish. `scan` begins where the first of them starts. The misfit is the worst one's.

    Only the calibration of `handover` is used, so windows can be solved side by side. Its `fade_into` joins them.
    """
    if not windows[0].is_last:
        settings = replace(settings, time="open")
    start, first, shape = windows[0].start, windows[0].first, scan.kspace.shape
    images = np.empty((windows[-1].end - first, *shape), np.complex64)
    motion = np.empty((len(images), 2, *shape), np.float32)
    history: list[Stage] = []
    fits: list[Fit] = []

    def report(fraction: float) -> None:
        progress((len(fits) + fraction) / len(windows))

    def run(window: Window, before: Handover | None) -> tuple[Handover, bool]:
        """A function, so that nothing of one window is left when the next begins."""
        part = scan.frames(window.start - start, window.reach - start)
        problem, before = _posed(part, window, before, settings, priors, Monitor(report, history))
        solved, moved = METHODS[settings.method](problem)
        fits.append(fit_of(problem, solved))
        solved, moved = before.calibration.restored(solved, moved)
        if not (np.isfinite(solved).all() and solved.any()):
            raise FloatingPointError("The solver gave no usable images. Check the data, and try the default settings.")
        place = slice(window.first - first, window.end - first)
        images[place], fading_images = parted(window, solved)
        motion[place], fading_motion = parted(window, moved)
        if window is not windows[0]:
            before.fade_into(images[place], motion[place])
        return replace(before, images=fading_images, motion=fading_motion), problem.cyclic

    with threads(settings.threads):
        for window in windows:
            handover, cyclic = run(window, handover)
    progress(1.0)
    assert handover
    calibration, fit = handover.calibration, max(fits, key=lambda fit: (bool(fit.warnings()), fit.misfit))
    maps, noise = calibration.physical_maps, calibration.noise
    return Result(images, motion, maps, history, noise, cyclic, fit.misfit, fit.warnings()), handover


def solve_apart(kspace: KSpace, handover: Handover, settings: Settings, progress: Progress) -> Result:
    """Frames of another contrast: with the maps and the scale of the others, and not tied to them."""
    return solve_windows(Scan(kspace), plan(kspace, whole=False), handover, settings, progress)[0]


def _posed(
    scan: Scan, window: Window, handover: Handover | None, settings: Settings, priors: Sequence[Prior], monitor: Monitor
) -> tuple[Problem, Handover]:
    if not handover:
        problem, calibration = prepare(scan, settings, priors, monitor)
        problem = survey(problem, correct_maps=scan.maps is None)
        handover = Handover(calibration, problem.maps)
        if window.is_last:
            return problem, handover
    kspace = scan.kspace.frames(0, window.stop - window.start)
    return replace(handover.calibration.problem(kspace, settings, priors, monitor), maps=handover.maps), handover
