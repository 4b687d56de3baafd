"""Solves each slice as soon as it seems complete, and each window of a long series as soon as it has come.

A file is a stream that has all arrived: its readouts are in the collector, and the scheduler is closed at once.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from queue import SimpleQueue
from threading import Event, RLock, Thread
from typing import Protocol

from ..framing.windows import parts_of
from ..gridding.stack import slices_of
from ..mrd.layout import CALIBRATION, Readout
from ..mrd.wire import wire_bytes
from ..output.frames import Frames
from ..readouts.collector import Collector
from ..readouts.series import Key, Series
from ..settings import ScanSettings
from ..text import explain
from .completion import SliceOrder
from .long_series import LongSeries
from .moco import check_request
from .reconstruction import Reconstruction
from .runner import Runner

WATCH_EVERY = 0.1  # seconds

Step = Callable[[], None]


class Recipient(Protocol):
    """Whoever waits for the images. It is called from the scheduler's threads."""

    keep_motion: bool  # even if no setting asks for it

    def progress(self, key: Key, fraction: float, slices: int) -> None:
        """Of a series that will give so many `slices`."""

    def send(self, results: list[Frames], settings: ScanSettings) -> None:
        """All series of one slice counter, or one window of a series that still runs."""

    def note_loss(self, loss: str) -> None:
        """Data was lost on its way."""

    def alert(self, error: str) -> None:
        """A series that still runs has failed. The scan may be long, so this does not wait for its end."""


@dataclass(eq=False)
class _Job:
    """The series of one slice counter, whose images leave together."""

    settings: ScanSettings
    is_cancelled: bool = False
    unfinished: int = 1  # steps, and the planning of them
    results: list[Frames] = field(default_factory=list)
    errors: dict[Key, str] = field(default_factory=dict)


class Scheduler:
    """If lines come for a slice that was begun, it is cancelled, and solved again at the end."""

    def __init__(self, collector: Collector, runner: Runner, recipient: Recipient, settings: ScanSettings) -> None:
        self.collector, self.settings = collector, settings
        self.released = 0  # bytes of readouts
        self._runner, self._recipient = runner, recipient
        self._order, self._long_series = SliceOrder(), LongSeries(collector)
        self._jobs: dict[int, _Job] = {}  # by slice counter
        self._misjudged: set[int] = set()
        self._running: dict[Key, Reconstruction] = {}
        self._stopped, self._sending, self._planning = Event(), RLock(), RLock()
        # Steps are planned only when a lane is free, so that a stack is never held as slices all at once.
        self._queue: SimpleQueue[Iterable[Step] | None] = SimpleQueue()
        self._steps = chain.from_iterable(iter(self._queue.get, None))
        # Daemons, so that a gadget whose client has gone exits without waiting for a step of the solver.
        self._lanes = [Thread(target=self._work, daemon=True) for _ in range(runner.lanes)]
        for lane in self._lanes:
            lane.start()

    @property
    def has_data(self) -> bool:
        return bool(self._running or self.collector.slices())

    @property
    def errors(self) -> list[str]:
        """Of complete slices. They are certain only after `close`, since a slice may have failed for want of lines."""
        return [f"{key}: {error}" for job in self._jobs.values() for key, error in list(job.errors.items())]

    def add_line(self, readout: Readout) -> None:
        if (number := self._collect(readout)) is None:
            return
        if not readout.flagged(CALIBRATION):
            self._start_windows(self._long_series.ready_windows(number, self.settings))
        for ended in self._order.ended_by(readout, number):
            self._start_if_complete(ended)

    def add_buffer(self, readouts: list[Readout]) -> None:
        for number in dict.fromkeys([self._collect(readout) for readout in readouts]):
            if number is not None:
                self._start_windows(self._long_series.ready_windows(number, self.settings))
                self._start_if_complete(number)

    def close(self) -> None:
        """No more readouts will come."""
        self._start_windows(self._long_series.last_windows())
        for number in self.collector.slices():
            if number not in self._jobs:
                self._start(number)
        self.collector.forget_lines()
        self._queue.put(None)

    def wait(self, watch: Callable[[], None]) -> None:
        """For all images. An exception from `watch` ends the wait."""
        for lane in self._lanes:
            while lane.is_alive():
                watch()
                lane.join(WATCH_EVERY)

    def stop(self) -> None:
        with self._sending:
            self._stopped.set()
        self._queue.put(None)

    def _collect(self, readout: Readout) -> int | None:
        number = self.collector.add(readout)
        if number is not None and number in self._jobs:
            self._jobs.pop(number).is_cancelled = True
            self._misjudged.add(number)
        return number

    def _start_if_complete(self, number: int) -> None:
        if number not in self._jobs and number not in self._misjudged and self.collector.looks_complete(number):
            self._start(number)

    def _start(self, number: int) -> None:
        self._jobs[number] = _Job(self.settings)
        self._queue.put(self._steps_of(self._jobs[number], self.collector.series(number)))

    def _start_windows(self, windows: Iterable[Series]) -> None:
        for window in windows:
            if window.key not in self._running:
                leader = next((one for key, one in self._running.items() if key.slice == window.key.slice), None)
                self._running[window.key] = self._reconstruction(self.settings, leader)
            reconstruction = self._running[window.key]
            send = partial(self._send, settings=reconstruction.settings)
            step = reconstruction.step(window, partial(self._progress, None, window, 1), send)
            self._queue.put([partial(self._run_window, step, window)])
        for loss in self._long_series.losses:
            self._recipient.note_loss(loss)

    def _reconstruction(
        self, settings: ScanSettings, leader: Reconstruction | None, may_lead: bool = False
    ) -> Reconstruction:
        keep_motion = self._recipient.keep_motion
        return Reconstruction(settings, self._runner, keep_motion=keep_motion, leader=leader, may_lead=may_lead)

    def _work(self) -> None:
        while self._take_step():
            pass

    def _take_step(self) -> bool:
        """A function, so that a lane holds no readouts while it waits."""
        with self._planning:
            step = next(self._steps, None)
        if step:
            step()
        return step is not None

    def _steps_of(self, job: _Job, all_series: list[Series]) -> Iterator[Step]:
        leaders: dict[int, Reconstruction] = {}  # by slice
        while all_series:
            series = all_series.pop(0)
            is_followed = any(other.key.slice == series.key.slice for other in all_series)
            try:
                for one in slices_of(series, job.settings):
                    self._progress(job, one, 1, 0.0)
                    windows, leader = _windows_of(one, job.settings), leaders.get(one.key.slice)
                    reconstruction = self._reconstruction(job.settings, leader, is_followed and not leader)
                    if is_followed:
                        leaders.setdefault(one.key.slice, reconstruction)
                    yield from self._steps_of_slice(job, reconstruction, windows)
            except Exception as error:  # the other series and slices go on
                self._fail(job, series.key, error)
        yield partial(self._run, job, series.key, lambda: None)

    def _steps_of_slice(self, job: _Job, reconstruction: Reconstruction, windows: list[Series]) -> Iterator[Step]:
        key = windows[0].key
        while windows:
            windows[0] = windows[0].in_memory()
            with self._sending:
                job.unfinished += 1
            slices = windows[0].encoding.recon.partitions if windows[0].is_volume else 1
            progress = partial(self._progress, job, windows[0], slices)
            yield partial(self._run, job, key, reconstruction.step(windows.pop(0), progress, job.results.extend))

    def _run(self, job: _Job, key: Key, step: Step) -> None:
        try:
            step()
        except Exception as error:
            self._fail(job, key, error)
        with self._sending:
            job.unfinished -= 1
            if job.unfinished or job.is_cancelled:
                return
            results = sorted((one for one in job.results if one.key not in job.errors), key=lambda one: one.key)
            job.results.clear()
            try:
                self._send(results, job.settings)
            except Exception as error:
                self._fail(job, key, error)

    def _run_window(self, step: Step, window: Series) -> None:
        assert window.part
        try:
            step()
        except CancelledError:
            pass
        except Exception as error:
            self._recipient.alert(f"{window.key}, from image {window.part.first + 1} on: {explain(error)}")
        own = window.part.window
        with self._sending:
            self.released += sum(map(wire_bytes, window.imaging)) * (own.end - own.first) // (own.reach - own.start)

    def _fail(self, job: _Job, key: Key, error: Exception) -> None:
        if not isinstance(error, CancelledError):
            job.errors[key] = explain(error)

    def _send(self, results: list[Frames], settings: ScanSettings) -> None:
        with self._sending:
            if results and not self._stopped.is_set():
                self._recipient.send(results, settings)

    def _progress(self, job: _Job | None, window: Series, slices: int, fraction: float) -> None:
        if self._stopped.is_set() or (job and job.is_cancelled):
            raise CancelledError
        if (part := window.part) and part.expected:
            fraction = min((part.start + fraction * (part.stop - part.start)) / part.expected, 1)
        self._recipient.progress(window.key, fraction, slices)


def _windows_of(series: Series, settings: ScanSettings) -> list[Series]:
    windows = parts_of(series, settings)
    if settings.motion_corrected and (last := windows[-1].part):  # now, and not after all the other windows
        check_request(series.key, settings, last.lead, last.stop)
    return windows
