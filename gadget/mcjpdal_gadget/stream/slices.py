"""Solves each slice as soon as it seems complete, and sends its images."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from threading import Event, Lock

from ..mrd.layout import CALIBRATION, LAST_IN_MEASUREMENT, LAST_IN_SLICE, Readout
from ..mrd.wire import image_message
from ..output.frames import Frames
from ..output.images import GADGETRON, mrd_images, scanner
from ..output.intensity import intensity_scale
from ..settings import ScanSettings
from ..sorting.collector import Collector, Series
from ..text import explain
from .peer import TICK, Peer

Solve = Callable[[Series, ScanSettings, Callable[[float], None]], Frames]


@dataclass
class _Job:
    cancelled: Event = field(default_factory=Event)
    errors: list[str] = field(default_factory=list)
    future: Future[None] = field(init=False)


class Slices:
    """Only the close message is certain. If lines come for a slice that was begun, it is solved again at the end."""

    def __init__(self, collector: Collector, peer: Peer, solve: Solve, at_once: int) -> None:
        self.collector, self.settings = collector, ScanSettings()
        self._peer, self._solve, self._pool = peer, solve, ThreadPoolExecutor(at_once)
        self._receiver = GADGETRON if peer.is_gadgetron else scanner(collector.header)
        self._jobs: dict[int, _Job] = {}
        self._current: int | None = None
        self._left: set[int] = set()
        self._take_turns = False
        self._misjudged: set[int] = set()
        self._sent: set[int] = set()
        self._notes: set[str] = set()
        self._scale = 0.0
        self._sending = Lock()

    def add_line(self, readout: Readout) -> None:
        if (number := self._collect(readout)) is None:
            return
        if not readout.flagged(CALIBRATION):  # reference scans may visit all slices first
            self._move_to(number)
        if readout.flagged(LAST_IN_SLICE | LAST_IN_MEASUREMENT):
            self._guess(number)

    def add_buffer(self, readouts: list[Readout]) -> None:
        for number in dict.fromkeys([self._collect(readout) for readout in readouts]):
            if number is not None:
                self._guess(number)

    def start_all(self) -> None:
        for number in self.collector.slices():
            if number not in self._jobs:
                self._start(number)

    def finish(self) -> None:
        """Wait for all images. Errors are told last, since a slice may have failed only for want of lines."""
        while wait([job.future for job in self._jobs.values()], TICK).not_done:
            self._peer.watch()
        for job in self._jobs.values():
            for error in job.errors:
                self._peer.tell(logging.ERROR, error)
            job.future.result()

    def stop(self) -> None:
        with self._sending:
            for job in self._jobs.values():
                job.cancelled.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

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
        job = self._jobs[number] = _Job()
        job.future = self._pool.submit(self._run, job, self.collector.series(number), self.settings)

    def _run(self, job: _Job, all_series: list[Series], settings: ScanSettings) -> None:
        results = []
        for series in all_series:
            try:
                results.append(self._solve(series, settings, self._progress(job, series)))
            except Exception as error:  # the other series and slices go on
                job.errors.append(f"{series.key}: {explain(error)}")
        with self._sending:
            if results and not job.cancelled.is_set():
                self._send(results, settings)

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

    def _send(self, results: list[Frames], settings: ScanSettings) -> None:
        number, ceiling = results[0].key.slice, self._receiver.ceiling
        scale = self._scale = self._scale or intensity_scale(results, ceiling, settings.intensity_scale)
        if again := number in self._sent:
            self._warn(f"More lines came for slice {number} after its images had left. Use the series named complete.")
        self._sent.add(number)
        for frames in results:
            for note in frames.notes:
                self._warn(note)
            if settings.pixels == "integer" and scale * abs(frames.images).max() > ceiling + 0.5:
                self._warn(f"Bright pixels are clipped at {ceiling}. Set intensity_scale below {scale:.3g}.")
            for image in mrd_images(frames, settings, self._receiver, scale, again):
                self._peer.send(image_message(image))
            self._peer.tell(logging.INFO, f"{frames.key}: sent {len(frames.images)} frames.")

    def _warn(self, note: str) -> None:
        if note not in self._notes:
            self._notes.add(note)
            self._peer.tell(logging.WARNING, note)
