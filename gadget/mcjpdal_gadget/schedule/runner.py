"""Where heavy work is done: in this process, or in a server's workers."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Generic, Protocol, TypeVar

from mcjpdal.settings import available_cpus

Value = TypeVar("Value")
Progress = Callable[[float], None]  # is told the fraction that is done; an exception from it stops the work


@dataclass(frozen=True)
class Task(Generic[Value]):
    work: Callable[[int, Progress], Value]  # takes a number of threads, and pickles
    size: float  # numbers in the data and in the coil images; both time and memory follow it, roughly
    threads: int  # the setting


class Runner(Protocol):
    lanes: int  # tasks that can run at once

    def run(self, task: Task[Value], progress: Progress) -> Value: ...


class InProcess:
    """Runs a task in the thread that asks. Those that run at once share the cores."""

    def __init__(self, lanes: int = 1) -> None:
        self.lanes, self._running, self._lock = lanes, 0, Lock()

    def run(self, task: Task[Value], progress: Progress) -> Value:
        with self._lock:
            self._running += 1
            threads = -(-(task.threads or available_cpus()) // self._running)
        try:
            return task.work(threads, progress)
        finally:
            with self._lock:
                self._running -= 1


class Packed(Generic[Value]):
    """One of the solver's objects, on its way from task to task. A server would load the solver just to read it."""

    def __init__(self, value: Value) -> None:
        self._pickled = pickle.dumps(value)

    def open(self) -> Value:
        return pickle.loads(self._pickled)
