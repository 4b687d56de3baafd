"""One series, window by window. After the first, windows are solved side by side, and then joined in order."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from threading import Lock

from mcjpdal.toolkit import Overlap

from ..framing.timing import rough_frames
from ..output.frames import Frames
from ..readouts.series import Series
from ..settings import ScanSettings
from .heartbeat import solve_series
from .moco import MotionCorrection
from .runner import Progress, Runner, Task
from .solving import Basis, Solved

Keep = Callable[[list[Frames]], None]

_volume = Lock()


class Reconstruction:
    """A slice is calibrated once: its first contrast or set is the `leader` of the others, and is planned first."""

    def __init__(
        self,
        settings: ScanSettings,
        runner: Runner,
        *,
        keep_motion: bool,
        leader: "Reconstruction | None" = None,
        may_lead: bool = False,
    ) -> None:
        self.settings, self._runner, self._leader, self._may_lead = settings, runner, leader, may_lead
        self._keep_motion = keep_motion or settings.motion_fields
        self._correction = None
        if settings.motion_corrected:
            self._correction = MotionCorrection(settings, runner, leader._correction if leader else None)
        self._first: Future[Solved] = Future()
        self._latest: Future[None] | None = None  # the joining of the window that was planned last
        self._overlap = Overlap()

    def step(self, window: Series, progress: Progress, keep: Keep) -> Callable[[], None]:
        """The work of the next window. It waits for earlier ones, so steps must begin in the order of this call.

        `keep` is given its frames, then any corrected ones. A fault is raised by one step, and cancels those after it.
        """
        before, self._latest = self._latest, Future()
        if self._correction:
            self._correction.plan(window)
        return partial(self._run, window, before, self._latest, progress, keep)

    def _run(
        self, window: Series, before: Future[None] | None, own: Future[None], progress: Progress, keep: Keep
    ) -> None:
        share = 0.5 if self._correction else 1.0
        try:
            try:
                if before and before.done():
                    before.result()
                solved = self._solve(
                    window, self._first.result() if before else None, lambda done: progress(share * done)
                )
            finally:
                if before:
                    before.result()
            if not before:
                self._first.set_result(solved)
            keep(self._joined(solved, lambda done: progress(share + done / 2)))
            own.set_result(None)
        finally:  # which does nothing to a future that has its result
            self._first.cancel()
            if own.cancel() and self._correction:
                self._correction.give_up()

    def _solve(self, window: Series, first: Solved | None, progress: Progress) -> Solved:
        progress(0.0)  # a step that was cancelled while it waited ends here
        with_motion = self._keep_motion or self._correction is not None
        basis = first.basis if first else self._leader._shared() if self._leader else None
        work = partial(solve_series, window, self.settings, basis, self._may_lead, with_motion)
        with _alone(progress) if window.is_volume else nullcontext():
            return self._runner.run(Task(work, _size(window, self.settings), self.settings.threads), progress)

    def _shared(self) -> Basis | None:
        """None if this series has failed. The others go on, each with its own calibration."""
        try:
            return self._first.result().basis
        except CancelledError:
            return None

    def _joined(self, solved: Solved, progress: Progress) -> list[Frames]:
        frames = replace(solved.frames, white=self._first.result().frames.white)
        self._overlap.fade_into(frames.images, frames.motion)
        self._overlap = solved.overlap
        corrected = self._correction.corrected(frames, progress) if self._correction else []
        if self.settings.pixels != "complex":  # a long series is held until its last window
            frames = replace(frames, images=abs(frames.images))
        results = frames if self._keep_motion else replace(frames, motion=None), *corrected, solved.beside
        return [one for result in results if result for one in result.in_slices()]


@contextmanager
def _alone(progress: Progress) -> Iterator[None]:
    """One volume at a time, since each was allowed all the memory. `progress` can end the wait."""
    while not _volume.acquire(timeout=0.1):
        progress(0.0)
    try:
        yield
    finally:
        _volume.release()


def _size(series: Series, settings: ScanSettings) -> float:
    coils, space = min(len(series.imaging[0].samples), settings.virtual_coils), series.encoding.recon
    pixels = rough_frames(series, settings, space.partitions) * space.partitions * math.prod(space.matrix)
    return sum(one.samples.size for one in series.imaging) + coils * pixels
