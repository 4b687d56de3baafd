"""The server's worker processes, and whose turn it is. One that dies or sticks is replaced, and costs no scan."""

import logging
import math
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from threading import Condition, Lock
from typing import Any

from mcjpdal.settings import InputError, available_cpus, available_memory

from ..schedule.runner import Progress, Task, Value
from .peer import TICK
from .transfer import send_large

log = logging.getLogger(__name__)

MOST_WORKERS, BYTES_A_WORKER = 8, 2 * 10**9
STUCK_AFTER, CANCELLED_WITHIN, DYING_TAKES, LEAST_LIFE = 600, 0.5, 2, 5  # seconds
# With the server's own path. `python -m` would put the working folder first, and a random.py there before Python's.
START = f"import sys; sys.path[:] = sys.argv[2:]; from {__package__}.worker import main; main(int(sys.argv[1]))"
SMALL = 1 / 3  # so jobs that interrupt one add at most half to its memory


@dataclass(eq=False)
class _Job:
    size: float  # NaN if it must run alone
    progress: Progress
    fraction: float = 0.0

    def may_interrupt(self, other: "_Job") -> bool:
        return self.size <= SMALL * other.size * (1 - other.fraction)


class _Worker:
    """A job goes through its door as a pipe. multiprocessing's `send_handle` would wait for the worker to take it."""

    def __init__(self) -> None:
        self._door, far_end = socket.socketpair()
        self._door.setblocking(False)
        with far_end:
            command = [sys.executable, "-c", START, str(far_end.fileno()), *sys.path]
            self.process = subprocess.Popen(command, pass_fds=[far_end.fileno()], start_new_session=True)
        self.started_at = self._heard_at = time.monotonic()
        self.jobs: list[_Job] = []  # the last one runs, and the others pause for it
        self._fate, self._ending = "", Lock()

    def admit(self, job: _Job) -> None:
        if not self.jobs:
            self._heard_at = time.monotonic()
        self.jobs.append(job)

    def open(self, job: _Job, pipe: Connection, far_end: Connection) -> None:
        """Until it asks for the work. On macOS a pipe that is closed here while it travels arrives dead."""
        with far_end:
            socket.send_fds(self._door, [b"j"], [far_end.fileno()])
            self.hear(job, pipe)

    def hear(self, job: _Job, pipe: Connection) -> Any:
        while time.monotonic() - self._heard_at < STUCK_AFTER:
            job.progress(job.fraction)
            if pipe.poll(TICK):
                self._heard_at = time.monotonic()
                return pipe.recv()
            if self.process.poll() is not None:
                raise EOFError
        self.end(f"gave no sign of life for {STUCK_AFTER} s.")
        raise TimeoutError

    def end(self, reason: str = "") -> str:
        """Returns what became of it. Without a `reason` of ours, it is dying by itself."""
        with self._ending:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(0 if reason else DYING_TAKES)
            self._fate = self._fate or self._cause_of_death() or reason or "stopped answering."
            self.process.kill()
            self.process.wait()
            self._door.close()
            return self._fate

    def _cause_of_death(self) -> str:
        with suppress(OSError):
            if last_words := self._door.recv(4096):
                return f"failed. {last_words.decode(errors='replace')}"
        if (code := self.process.returncode) is None:
            return ""
        if code == -signal.SIGKILL:
            return "was killed (SIGKILL), as happens when memory runs out. Check that the machine has enough."
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)}). If that recurs, install mcjpdal again."
        return f"exited with code {code}. See the server's log."


def worker_count(cores: int, memory: float) -> int:
    """One for every two cores, and two on two: one solve cannot keep both busy."""
    return max(int(min(max(cores // 2, 2), cores, MOST_WORKERS, memory / BYTES_A_WORKER)), 1)


class Workers:
    """Those that solve share the cores.

    Jobs take idle workers in the order of their arrival. If none is idle, a small job interrupts a large one.
    """

    def __init__(self) -> None:
        self._cores = available_cpus()
        self.lanes = worker_count(self._cores, available_memory())
        self._all = [_Worker() for _ in range(self.lanes)]
        self._waiting: list[_Job] = []
        self._change = Condition()
        self._is_stopped = False

    def run(self, task: Task[Value], progress: Progress) -> Value:
        for size in task.size, math.nan:  # if memory ran out, the second try must not share it
            job = _Job(size, progress)
            worker = self._take(job)
            try:
                share = self._cores // sum(bool(one.jobs) for one in {worker, *self._all})
                threads = min(task.threads or max(share, 1), self._cores)
                return self._run(job, worker, partial(task.work, threads))
            except (EOFError, OSError):
                fate = worker.end()
            finally:
                with self._change:
                    worker.jobs.remove(job)
                    self._change.notify_all()
        raise InputError(f"Two worker processes died on this slice. The second {fate}")

    def revive(self, least_life: float = LEAST_LIFE) -> None:
        """Replace workers that have died, so that the next scan finds them warm."""
        with self._change:
            for index, worker in enumerate(self._all):
                is_due = time.monotonic() - worker.started_at >= least_life and not self._is_stopped
                if is_due and worker.process.poll() is not None:
                    log.warning("A worker process %s Starting another.", worker.end())
                    self._all[index] = _Worker()

    def stop(self) -> None:
        with self._change:
            self._is_stopped = True
            for worker in self._all:
                worker.end("was stopped with the server.")

    def _take(self, job: _Job) -> _Worker:
        with self._change:
            self._waiting.append(job)
            try:
                while True:
                    job.progress(0.0)
                    self.revive(least_life=0)
                    if worker := self._choose(job):
                        worker.admit(job)
                        return worker
                    self._change.wait(TICK)
            finally:
                self._waiting.remove(job)
                self._change.notify_all()

    def _choose(self, job: _Job) -> _Worker | None:
        if idle := [worker for worker in self._all if not worker.jobs]:
            return idle[0] if job is self._waiting[0] else None
        hosts = [worker for worker in self._all if job.may_interrupt(worker.jobs[-1])]
        return max(hosts, key=lambda worker: worker.jobs[-1].size, default=None)

    def _run(self, job: _Job, worker: _Worker, work: Callable[[Progress], Value]) -> Value:
        pipe, far_end = Pipe()
        with pipe:
            worker.open(job, pipe, far_end)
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
                    worker.end("did not stop when its slice was cancelled.")
