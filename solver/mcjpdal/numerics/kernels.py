"""How numba kernels are compiled: cached on disk, and free of the GIL so that threads can share them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, rows
from .cache import cached_jit
from .lanes import prefetch
from .parallel import split


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Reassociation lets sums vectorise. NaN keeps its meaning, so that divergence stays visible.
    return cached_jit(function, nogil=True, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")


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
