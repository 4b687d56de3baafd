"""A few sums of all coils, which are enough to search and to fit readouts by."""

from functools import cache

import numpy as np

from ..arrays import Array

COILS = 4


def sketch(samples: Array) -> Array:
    """[..., coil, sample] with a few coils only."""
    return samples if samples.shape[-2] <= COILS else _chirps(samples.shape[-2]) @ samples


@cache
def _chirps(coils: int) -> Array:
    turns = 0.618 * np.arange(coils) ** 2 + np.outer(np.arange(COILS), np.arange(coils)) / COILS
    return (np.exp(2j * np.pi * turns) / coils).astype(np.complex64)
