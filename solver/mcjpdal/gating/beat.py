"""One heartbeat from a continuous scan: watch the patient in a navigator, sort the lines, and solve them together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..calibration.misfit import fit_of
from ..calibration.preparation import Calibration, Scan
from ..methods import METHODS
from ..model.priors import Prior
from ..numerics.parallel import threads
from ..physiology import NoBeat
from ..problem import Monitor
from ..reconstruction import Progress, check_images, posed
from ..result import Result
from ..settings import Settings
from ..windows import Window
from .navigator import in_real_time, span_of
from .rhythm import FEWEST_BEATS, TOO_SHORT, USUAL
from .states import beat_problem
from .watching import Watched, watch

WATCHING = 0.3  # of the work
MOST_FRAMES = 1280  # in real time: about a minute
LONGEST_GAP = 0.25  # of the heartbeat, without data


class Beat(NamedTuple):
    result: Result
    calibration: Calibration
    watched: Watched


def solve_beat(
    scan: Scan,
    times: Array,
    ecg: Array,
    settings: Settings,
    progress: Progress,
    priors: Sequence[Prior] = (),
    watched: Watched | None = None,
) -> Beat:
    """`times` [frame, line] and the `ecg`'s triggers, of which there may be none, are in ms. It may raise `NoBeat`.

    What was `watched` in another contrast is used, if that was taken at the same time.
    """
    start, end = span_of(scan.kspace, times)
    if end - start < FEWEST_BEATS * USUAL[0]:
        raise NoBeat(TOO_SHORT)
    frames, instants = in_real_time(scan.kspace, times)
    notes = []
    if len(instants) > MOST_FRAMES:
        frames, instants, end = frames.frames(0, MOST_FRAMES), instants[:MOST_FRAMES], instants[MOST_FRAMES - 1]
        notes.append(f"Only the first {(end - start) / 1000:.0f} s of the scan are used for the heartbeat.")
    with threads(settings.threads):
        waiting = Monitor(lambda _: progress(0.0))
        problem, calibration = posed(
            replace(scan, kspace=frames), Window(0, len(instants)), None, settings, (), waiting
        )
        del frames
        if not (watched and watched.covers(instants)):
            watched = watch(problem, instants, ecg, (start, end))
        used = scan.kspace.counts.any(axis=-1) & (times <= end) & watched.is_usable(times)
        phases = np.full(times.shape, -1)
        phases[used] = _frames_of(watched.rhythm.phases(times[used]), settings.cardiac_phases, notes)

        monitor = Monitor(lambda done: progress(WATCHING + (1 - WATCHING) * done))
        kspace = scan.kspace.mixed(calibration.mixing).widened(problem.kspace.shape)
        problem = replace(problem, kspace=kspace, priors=priors, monitor=monitor)
        depths = np.interp(times, watched.gating.times, watched.breathing.depths)
        problem = beat_problem(problem, phases, depths, watched.breathing.deformation)
        del kspace
        images, motion = METHODS[settings.method](problem)
        fit = fit_of(problem, images)
        images, motion = calibration.restored(images, motion)
    check_images(images)
    progress(1.0)
    result = Result(
        images=images,
        motion=motion,
        maps=calibration.physical_maps,
        history=monitor.history,
        noise=calibration.noise,
        cyclic=True,
        misfit=fit.misfit,
        warnings=(*fit.warnings(), *watched.notes, *notes),
        gating=watched.gating,
    )
    return Beat(result, calibration, watched)


def _frames_of(phases: Array, count: int, notes: list[str]) -> Array:
    ranked = np.sort(phases)
    if not len(ranked) or np.diff(ranked, append=ranked[0] + 1).max() > LONGEST_GAP:
        raise NoBeat("The scan leaves out a part of every heartbeat.")
    frames = (phases * count).astype(int)
    if empty := count - len(np.unique(frames)):
        notes.append(f"{empty} of {count} frames have no data; they are filled in from their neighbours.")
    return frames
