"""The lines of a k-space, sorted into other frames."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..sampling.cartesian import CartesianKSpace
from ..sampling.kspace import KSpace


def binned(kspace: KSpace, bins: Array, count: int) -> KSpace:
    """`count` frames. `bins` [frame, line] says where each line goes; -1 drops it. A repeated row is averaged."""
    frames, lines = np.nonzero(kspace.measured_lines() & (bins >= 0))
    rows = kspace.lines[frames, lines] if isinstance(kspace, CartesianKSpace) else np.arange(len(lines))
    kinds, kind = np.unique(np.column_stack([bins[frames, lines], rows]), axis=0, return_inverse=True)
    places = np.arange(len(kinds)) - np.searchsorted(kinds[:, 0], kinds[:, 0])
    to, size = (bins[frames, lines], places[kind.ravel()]), (count, places.max() + 1)

    def moved(array: Array) -> Array:
        result = np.zeros((*size, *array.shape[2:]), array.dtype)
        result[to] = array[frames, lines]
        return result

    values: dict[str, Any] = {field.name: getattr(kspace, field.name) for field in fields(kspace)}
    samples, counts = values.pop("samples"), values.pop("counts")
    values |= {name: moved(value) for name, value in values.items() if isinstance(value, np.ndarray)}
    sums = np.zeros((count, *samples.shape[1:-2], size[1], samples.shape[-1]), "F")
    totals = np.zeros_like(sums[:, 0], counts.dtype)
    for frame, line, new_frame, new_line in zip(frames, lines, *to, strict=True):
        sums[new_frame, ..., new_line, :] += samples[frame, ..., line, :] * counts[frame, ..., line, :]
        totals[new_frame, ..., new_line, :] += counts[frame, ..., line, :]
    sums /= np.where(totals > 0, totals, 1)[:, None]
    return replace(kspace, samples=sums, counts=totals, **values)
