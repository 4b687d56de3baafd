"""One thread pool for everything: kernels, BLAS and the FFT each run single-threaded inside it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..settings import available_cpus
from .blas import single_threaded

Value = TypeVar("Value")
LEAST_SHARED = 100_000  # pixels of a Cartesian series
AT_ONCE = 4  # frames

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `split` use `count` threads, or all available cores if it is 0."""
    count = count or available_cpus()
    with single_threaded() as limit, ThreadPoolExecutor(count, initializer=limit) as pool:
        token = _team.set((pool, count))
        try:
            yield
        finally:
            _team.reset(token)


@contextmanager
def sized(work: int) -> Iterator[None]:
    """Small work stays with one thread: handing it over would take longer."""
    token = _team.set(_team.get() if work >= LEAST_SHARED else None)
    try:
        yield
    finally:
        _team.reset(token)


def split(work: Callable[..., Value], length: int, *arguments: Any) -> list[Value]:
    """Call `work(start, stop, *arguments)` on parts of `range(length)`, one part a thread."""
    team = _team.get()
    if team is None or min(team[1], length) < 2:
        return [work(0, length, *arguments)]
    pool, count = team[0], min(team[1], length)
    first, *others = pairwise(length * part // count for part in range(count + 1))
    pending = {bounds: pool.submit(work, *bounds, *arguments) for bounds in others}
    with sized(0):  # the other threads are taken
        results = [work(*first, *arguments)]
        # On a busy machine a thread may not have woken yet, and its part is done sooner here.
        return results + [work(*own, *arguments) if one.cancel() else one.result() for own, one in pending.items()]


def each(function: Callable[[Any], Value], items: Sequence[Any]) -> list[Value]:
    """`function` of each item, in order."""
    return list(chain(*split(lambda start, stop: list(map(function, items[start:stop])), len(items))))


def by_frames(function: Callable[[Array], Array], frames: Array) -> Array:
    """`function(frames)`, for one that treats each frame alone. A few at a time stay in the cache."""
    first = function(frames[:1])
    out, starts = np.empty((len(frames), *first.shape[1:]), first.dtype), range(1, len(frames), AT_ONCE)
    out[:1] = first

    def work(start: int, stop: int) -> None:
        for at in starts[start:stop]:  # the same groups for any number of threads, and so the same rounding
            out[at : at + AT_ONCE] = function(frames[at : at + AT_ONCE])

    split(work, len(starts))
    return out
