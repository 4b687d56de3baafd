"""Readouts that agree in some of their counters."""

import numpy as np

from mcjpdal.arrays import Array


def labels(*columns: Array) -> Array:
    """A number for each line, the same for lines that agree in all `columns`."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def occurrences(values: Array) -> Array:
    """How often each value has come before."""
    order, result = np.argsort(values, kind="stable"), np.empty(len(values), int)
    result[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return result
