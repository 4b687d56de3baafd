"""Solves each slice as soon as it seems complete, or each window of a long series, and sends its images."""

import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field
from queue import SimpleQueue
from threading import Event, Lock, Semaphore, Thread
from typing import Any

from ..framing.windows import parts_of
from ..mrd.layout import CALIBRATION, LAST_IN_MEASUREMENT, LAST_IN_SLICE, Readout
from ..mrd.wire import wire_bytes
from ..output.frames import Frames
from ..readouts.collector import Collector, Key, Series
from ..readouts.partitions import is_stack
from ..server.delivery import Delivery
from ..server.peer import TICK, Peer
from ..settings import ScanSettings
from ..text import explain
from .intake import Intake
from .running import Running

# The last argument and the second result are the carry from window to window, which only the solver reads.
Solve = Callable[[Series, ScanSettings, Callable[[float], None], Any], tuple[list[Frames], Any]]


@dataclass
class _Job:
    series: list[Series]
    settings: ScanSettings
    before: "_Job | None" = None  # the window before, until this one begins
    carry: Any = None
    cancelled: Event = field(default_factory=Event)
    errors: list[str] = field(default_factory=list)
    future: Future[None] = field(default_factory=Future)


class Slices:
    """Only the close message is certain. If lines come for a slice that was begun, it is solved again at the end."""

    def __init__(self, collector: Collector, peer: Peer, solve: Solve, at_once: int) -> None:
        self.collector, self.settings = collector, ScanSettings()
        self._peer, self._solve, self._delivery = peer, solve, Delivery(peer, collector.header)
        self._queue: SimpleQueue[_Job | None] = SimpleQueue()
        # Daemons, so that a gadget whose client has gone exits without waiting for a step of the solver.
        self._threads = [Thread(target=self._work, daemon=True) for _ in range(at_once)]
        self._jobs: dict[int, _Job] = {}
        self._running = Running(collector)
        self._intake = Intake(collector.header)
        self._windows: dict[Key, _Job] = {}  # the latest of each running series
        self.released = 0  # bytes of readouts
        self._current: int | None = None
        self._left: set[int] = set()
        self._take_turns = False
        self._misjudged: set[int] = set()
        self._sending = Lock()
        for thread in self._threads:
            thread.start()

    def add_line(self, readout: Readout) -> None:
        if (number := self._collect(readout)) is None:
            return
        self._intake.add(readout)
        if not readout.flagged(CALIBRATION):  # reference scans may visit all slices first
            self._start_windows(self._running.parts(number, self.settings))
            self._move_to(number)
        if readout.flagged(LAST_IN_SLICE | LAST_IN_MEASUREMENT):
            self._guess(number)
        while self._intake.has_work and number not in self._jobs and not self._peer.has_input():
            self._intake.work(self.settings)

    def add_buffer(self, readouts: list[Readout], loss: str) -> None:
        self._delivery.note_loss(loss)
        for number in dict.fromkeys([self._collect(readout) for readout in readouts]):
            if number is not None:
                self._start_windows(self._running.parts(number, self.settings))
                self._guess(number)

    @property
    def has_data(self) -> bool:
        return bool(self._windows or self.collector.slices())

    def start_all(self) -> None:
        self._start_windows(self._running.rest())
        for number in self.collector.slices():
            if number not in self._jobs:
                self._start(number)

    def finish(self) -> None:
        """Wait for all images. Errors are told last, since a slice may have failed only for want of lines."""
        jobs = [*self._windows.values(), *self._jobs.values()]
        while wait([job.future for job in jobs], TICK).not_done:
            self._peer.watch()
        for job in jobs:
            for error in job.errors:
                self._peer.tell(logging.ERROR, error)
            job.future.result()
        self._delivery.finish()

    def stop(self) -> None:
        with self._sending:
            for job in (*self._windows.values(), *self._jobs.values()):
                job.cancelled.set()
        for _ in self._threads:
            self._queue.put(None)

    def _collect(self, readout: Readout) -> int | None:
        number = self.collector.add(readout)
        if number is not None and number in self._jobs:
            self._jobs.pop(number).cancelled.set()
            self._misjudged.add(number)
        return number

    def _move_to(self, number: int) -> None:
        """Moving on ends a slice, unless the slices take turns."""
        previous, self._current = self._current, number
        if previous is not None and previous != number:
            self._left.add(previous)
            self._take_turns |= number in self._left
            if not self._take_turns:
                self._guess(previous)

    def _guess(self, number: int) -> None:
        if number not in self._jobs and number not in self._misjudged and self.collector.looks_complete(number):
            self._start(number)

    def _start(self, number: int) -> None:
        self._jobs[number] = _Job(self.collector.series(number), self.settings)
        self._queue.put(self._jobs[number])

    def _start_windows(self, parts: Iterable[Series]) -> None:
        """Each is a job of its own, so that slices which take turns in the scanner do so here."""
        for part in parts:
            before = self._windows.get(part.key)
            job = (
                _Job([part], before.settings, before, cancelled=before.cancelled)
                if before
                else _Job([part], self.settings)
            )
            self._windows[part.key] = job
            self._queue.put(job)
        for loss in self._running.losses:
            self._delivery.note_loss(loss)

    def _work(self) -> None:
        while job := self._queue.get():
            try:
                (self._run_window if job.series and job.series[0].part else self._run)(job)
                job.future.set_result(None)
            except Exception as error:
                job.future.set_exception(error)

    def _run(self, job: _Job) -> None:
        results: list[Frames] = []
        for series in job.series:
            try:
                results += self._solve_all(job, _slices_of(series, job.settings))
            except Exception as error:  # the other series and slices go on
                job.errors.append(f"{series.key}: {explain(error)}")
        self._send(job, results)

    def _run_window(self, job: _Job) -> None:
        """Nothing of it stays but the carry. An error ends its series, and is told at once, as the scan may be long."""
        series, before, job.before = job.series.pop(), job.before, None
        assert series.part
        try:
            if before:
                before.future.result()  # it was queued first, so it runs or has run
            if not job.cancelled.is_set():
                progress = self._progress(job, series)
                results, job.carry = self._solve(series, job.settings, progress, before and before.carry)
                self._send(job, results)
        except Exception as error:
            if not job.cancelled.is_set():
                self._peer.tell(logging.ERROR, f"{series.key}, from image {series.part.start + 1} on: {explain(error)}")
            job.cancelled.set()
        window, size = series.part.window, sum(map(wire_bytes, series.imaging))
        with self._sending:
            self.released += size * (window.end - window.first) // (window.reach - window.start)

    def _send(self, job: _Job, results: list[Frames]) -> None:
        with self._sending:
            if results and not job.cancelled.is_set():
                self._delivery.send(results, job.settings)

    def _solve_all(self, job: _Job, slices: Iterable[Series]) -> list[Frames]:
        """A stack's slices share the workers. Each is made only when one is free, and all leave together."""
        results: list[Frames] = []
        threads, free = [], Semaphore(len(self._threads) - 1)

        def solve(series: Series) -> None:
            try:
                progress, carry, solved = self._progress(job, series), None, []
                progress(0.0)  # a job that was cancelled while it waited ends here
                for part in parts_of(series, job.settings):
                    frames, carry = self._solve(part, job.settings, progress, carry)
                    solved += frames
                results.extend(solved)
            except Exception as error:
                job.errors.append(f"{series.key}: {explain(error)}")
            finally:
                free.release()

        for series in slices:
            threads.append(Thread(target=solve, args=[series], daemon=True))
            threads[-1].start()
            free.acquire()
            if job.cancelled.is_set():
                break
        for thread in threads:
            thread.join()
        return sorted(results, key=lambda frames: frames.key)

    def _progress(self, job: _Job, series: Series) -> Callable[[float], None]:
        told_at = 0.0

        def report(fraction: float) -> None:
            nonlocal told_at
            if job.cancelled.is_set():
                raise CancelledError
            if time.monotonic() - told_at > (1 if fraction else 10):
                told_at = time.monotonic()
                self._peer.tell(logging.DEBUG, f"{series.key}: {fraction:.0%}")

        return report


def _slices_of(series: Series, settings: ScanSettings) -> Iterable[Series]:
    if not is_stack(series.imaging):
        return [series]
    from ..gridding.stack import Stack  # late: it loads the solver, which a server otherwise leaves to its workers

    return Stack(series, settings)
