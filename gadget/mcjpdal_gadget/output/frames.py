"""A reconstructed series."""

from dataclasses import dataclass

from mcjpdal.arrays import Array

from ..mrd.header import Space
from ..sorting.collector import Key


@dataclass(frozen=True)
class Frames:
    key: Key
    images: Array  # complex [frame, y, x] on the recon matrix, in the data's units
    motion: Array | None  # [frame, (y, x), y, x]: mm moved since the frame before
    heads: Array  # [frame]: acquisition heads, with each frame's geometry and time
    space: Space
    noise: float  # complex standard deviation of the data
    noise_was_measured: bool
    notes: list[str]  # what the operator should know
    misfit: float  # the residual of the data over its noise
    beat_ms: float | None = None  # the mean heartbeat, if the scan shows it
