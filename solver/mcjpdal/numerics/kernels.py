"""How numba kernels are compiled: cached on disk, and free of the GIL so that threads can share them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

from ..arrays import Array, rows
from .parallel import split


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Reassociation lets sums vectorise. NaN keeps its meaning, so that divergence stays visible.
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    with optional_cache():
        return numba.njit(function, cache=True, nogil=True, fastmath=fastmath, error_model="numpy")


@contextmanager
def optional_cache() -> Iterator[None]:
    """Kernels defined inside do without a cache if no folder can be written, where numba would refuse them."""
    insist = Dispatcher.enable_caching

    def attempt(dispatcher: Dispatcher) -> None:
        try:
            insist(dispatcher)
        except RuntimeError:
            _explain_slow_start()

    setattr(Dispatcher, insist.__name__, attempt)
    try:
        yield
    finally:
        setattr(Dispatcher, insist.__name__, insist)


@cache  # once is enough
def _explain_slow_start() -> None:
    logging.getLogger(__name__).warning(
        "No folder for numba's cache can be written, so every start compiles the kernels again, which is slow. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


def squared_distance(a: Array, b: Array) -> float:
    """Summed row by row, so that the result does not depend on the number of threads."""
    sums = np.empty(len(a))
    split(_squared_distance, len(sums), rows(a), rows(b), sums)
    return float(sums.sum())


@kernel
def _squared_distance(start: int, stop: int, a: Array, b: Array, sums: Array) -> None:
    for row in range(start, stop):
        total = np.float32(0)
        for i in range(a.shape[1]):
            difference = a[row, i] - b[row, i]
            total += difference * difference
        sums[row] = total


@kernel
def scratch(length: int) -> Array:
    """Zeros, as floats that begin on a cache line: a vector that straddles two lines takes twice as long."""
    buffer = np.zeros(length + 16, np.float32)
    return buffer[-np.int64(buffer.ctypes.data) % 64 // 4 :][:length]
