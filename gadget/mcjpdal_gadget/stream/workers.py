"""The server's worker processes. One that dies or sticks is replaced, and costs no scan."""

import logging
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing import Pipe
from queue import Empty, LifoQueue
from typing import Any

from mcjpdal.settings import InputError, available_cpus

from ..output.frames import Frames
from ..settings import ScanSettings
from ..sorting.collector import Series
from .peer import TICK

log = logging.getLogger(__name__)

MOST_WORKERS = 8
STUCK_AFTER, CANCELLED_WITHIN, LEAST_LIFE = 600, 5, 5  # seconds

Progress = Callable[[float], None]


class _Worker:
    def __init__(self) -> None:
        self._pipe, far_end = Pipe()
        with far_end:
            command = [sys.executable, "-m", f"{__package__}.worker", str(far_end.fileno())]
            self.process = subprocess.Popen(command, pass_fds=[far_end.fileno()], start_new_session=True)
        self.started_at, self._is_ready = time.monotonic(), False

    def solve(self, series: Series, settings: ScanSettings, progress: Progress) -> Frames:
        if not self._is_ready:
            self._is_ready = bool(self._answer(progress, STUCK_AFTER))
        self._pipe.send((series, settings))
        try:
            answer = self._answer(progress, STUCK_AFTER)
        except Exception:
            self._cancel()
            raise
        if isinstance(answer, InputError):
            raise answer
        return answer

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def _cancel(self) -> None:
        try:
            self._pipe.send(None)
            self._answer(lambda fraction: None, CANCELLED_WITHIN)
        except (EOFError, OSError):
            self.kill()

    def _answer(self, progress: Progress, patience: float) -> Any:
        fraction, heard_at = 0.0, time.monotonic()
        while time.monotonic() - heard_at < patience:
            progress(fraction)
            if self._pipe.poll(TICK):
                if not isinstance(message := self._pipe.recv(), float):
                    return message
                fraction, heard_at = message, time.monotonic()
        raise TimeoutError


class Workers:
    """One for every two cores. The slices that are being solved share the cores."""

    def __init__(self) -> None:
        self._cores = available_cpus()
        self.count = min(max(self._cores // 2, 1), MOST_WORKERS)
        self._all = [_Worker() for _ in range(self.count)]
        self._idle: LifoQueue[int] = LifoQueue()
        for index in range(self.count):
            self._idle.put(index)
        self._is_stopped = False

    def solve(self, series: Series, settings: ScanSettings, progress: Progress) -> Frames:
        index = self._take(progress)
        try:
            share = self._cores // (self.count - self._idle.qsize())
            settings = replace(settings, threads=min(settings.threads or share, self._cores))
            for _ in range(2):
                try:
                    return self._all[index].solve(series, settings, progress)
                except (EOFError, OSError):
                    self._replace(index)
            raise InputError("The worker process died twice on this slice. Check that the machine has memory enough.")
        finally:
            self._idle.put(index)

    def revive(self) -> None:
        """Replace idle workers that have died, so that the next scan finds them warm."""
        with self._idle.mutex:
            for index in self._idle.queue:
                worker = self._all[index]
                if worker.process.poll() is not None and time.monotonic() - worker.started_at > LEAST_LIFE:
                    self._replace(index)

    def stop(self) -> None:
        self._is_stopped = True
        for worker in self._all:
            worker.kill()

    def _take(self, progress: Progress) -> int:
        while True:
            progress(0.0)
            with suppress(Empty):
                return self._idle.get(timeout=TICK)

    def _replace(self, index: int) -> None:
        self._all[index].kill()
        if not self._is_stopped:
            log.warning("A worker process died or stuck. Starting another.")
            self._all[index] = _Worker()
