"""The server's worker processes, and whose turn it is. One that dies or sticks is replaced, and costs no scan."""

import logging
import math
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from threading import Condition
from typing import Any

from mcjpdal.settings import InputError, available_cpus

from ..schedule.runner import Progress, Task, Value
from .peer import TICK
from .transfer import send_large

log = logging.getLogger(__name__)

MOST_WORKERS = 8
STUCK_AFTER, CANCELLED_WITHIN, LEAST_LIFE = 600, 0.5, 5  # seconds
SMALL = 1 / 3  # so jobs that interrupt one add at most half to its memory


@dataclass(eq=False)
class _Job:
    size: float  # NaN if it must run alone
    progress: Progress
    fraction: float = 0.0

    def may_interrupt(self, other: "_Job") -> bool:
        return self.size <= SMALL * other.size * (1 - other.fraction)


class _Worker:
    def __init__(self) -> None:
        self._door, far_end = Pipe()
        with far_end:
            command = [sys.executable, "-m", f"{__package__}.worker", str(far_end.fileno())]
            self.process = subprocess.Popen(command, pass_fds=[far_end.fileno()], start_new_session=True)
        self.started_at = self._heard_at = time.monotonic()
        self.jobs: list[_Job] = []  # the last one runs, and the others pause for it

    def admit(self, job: _Job) -> Connection:
        pipe, far_end = Pipe()
        with far_end, suppress(ConnectionError):  # a death shows as the end of the pipe
            send_handle(self._door, far_end.fileno(), self.process.pid)
        if not self.jobs:
            self._heard_at = time.monotonic()
        self.jobs.append(job)
        return pipe

    def hear(self, job: _Job, pipe: Connection) -> Any:
        while time.monotonic() - self._heard_at < STUCK_AFTER:
            job.progress(job.fraction)
            if pipe.poll(TICK):
                self._heard_at = time.monotonic()
                return pipe.recv()
        raise TimeoutError

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class Workers:
    """One for every two cores, and two on two: one solve cannot keep both busy. Those that solve share the cores.

    Jobs take idle workers in the order of their arrival. If none is idle, a small job interrupts a large one.
    """

    def __init__(self) -> None:
        self._cores = available_cpus()
        self.lanes = min(max(self._cores // 2, 2), self._cores, MOST_WORKERS)
        self._all = [_Worker() for _ in range(self.lanes)]
        self._waiting: list[_Job] = []
        self._change = Condition()
        self._is_stopped = False

    def run(self, task: Task[Value], progress: Progress) -> Value:
        for size in task.size, math.nan:  # if memory ran out, the second try must not share it
            job = _Job(size, progress)
            worker, pipe = self._take(job)
            try:
                share = self._cores // sum(bool(one.jobs) for one in {worker, *self._all})
                threads = min(task.threads or max(share, 1), self._cores)
                return self._run(job, worker, pipe, partial(task.work, threads))
            except (EOFError, OSError):
                worker.kill()
            finally:
                pipe.close()
                with self._change:
                    worker.jobs.remove(job)
                    self._change.notify_all()
        raise InputError("The worker process died twice on this slice. Check that the machine has memory enough.")

    def revive(self, least_life: float = LEAST_LIFE) -> None:
        """Replace workers that have died, so that the next scan finds them warm."""
        with self._change:
            for index, worker in enumerate(self._all):
                is_due = time.monotonic() - worker.started_at >= least_life and not self._is_stopped
                if is_due and worker.process.poll() is not None:
                    log.warning("A worker process has ended. Starting another.")
                    self._all[index] = _Worker()

    def stop(self) -> None:
        with self._change:
            self._is_stopped = True
            for worker in self._all:
                worker.kill()

    def _take(self, job: _Job) -> tuple[_Worker, Connection]:
        with self._change:
            self._waiting.append(job)
            try:
                while True:
                    job.progress(0.0)
                    self.revive(least_life=0)
                    if worker := self._choose(job):
                        return worker, worker.admit(job)
                    self._change.wait(TICK)
            finally:
                self._waiting.remove(job)
                self._change.notify_all()

    def _choose(self, job: _Job) -> _Worker | None:
        if idle := [worker for worker in self._all if not worker.jobs]:
            return idle[0] if job is self._waiting[0] else None
        hosts = [worker for worker in self._all if job.may_interrupt(worker.jobs[-1])]
        return max(hosts, key=lambda worker: worker.jobs[-1].size, default=None)

    def _run(self, job: _Job, worker: _Worker, pipe: Connection, work: Callable[[Progress], Value]) -> Value:
        worker.hear(job, pipe)  # until it asks for the work
        send_large(pipe, work)
        try:
            while isinstance(answer := worker.hear(job, pipe), float):
                job.fraction = answer
        except Exception:
            self._cancel(job, worker, pipe)
            raise
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _cancel(self, job: _Job, worker: _Worker, pipe: Connection) -> None:
        """A step that reports no progress can be stopped only with its process, which no other job may need."""
        job.size, deadline = math.nan, time.monotonic() + CANCELLED_WITHIN
        with suppress(EOFError, OSError):
            pipe.send(None)
            while pipe.poll(max(deadline - time.monotonic(), 0)):
                if not isinstance(pipe.recv(), float):
                    return
            with self._change:
                if worker.jobs == [job]:
                    worker.kill()
