"""How numba kernels are compiled: cached on disk, and free of the GIL so that threads can share them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from ..arrays import Array, rows
from .lanes import prefetch
from .parallel import split


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Reassociation lets sums vectorise. NaN keeps its meaning, so that divergence stays visible.
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    with quick_cache():
        return numba.njit(function, cache=True, nogil=True, fastmath=fastmath, error_model="numpy")


class _Cache(FunctionCache):
    """numba's own sets up the whole compiler before it looks. A compiled kernel needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


@contextmanager
def quick_cache() -> Iterator[None]:
    """For the kernels defined inside. If no folder can be written they do without, where numba would refuse them."""
    stock = Dispatcher.enable_caching

    def attempt(dispatcher: Any) -> None:
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        except RuntimeError:
            _explain_slow_start()

    setattr(Dispatcher, stock.__name__, attempt)
    try:
        yield
    finally:
        setattr(Dispatcher, stock.__name__, stock)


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
    """Floats that are `aligned`, for use inside kernels."""
    buffer = np.zeros(length + 16, np.float32)
    return buffer[-np.int64(buffer.ctypes.data) % 64 // 4 :][:length]


@kernel
def prefetch_run(array: Array, start: int, count: int) -> int:
    """Have `count` elements on their way while the caller computes. Returns where they end."""
    for at in range(start, start + count, 64 // array.itemsize):
        prefetch(array, at)
    return start + count
