"""MRD's flags, and the readouts and images that its records stand for."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from .records import ACQUISITION_HEAD

PIXEL_TYPES = {"uint16": 1, "int16": 2, "float32": 5, "complex64": 7}

Head = Any  # one record of a numpy structured type
Value = TypeVar("Value")


def _flags(*numbers: int) -> int:
    return sum(1 << (number - 1) for number in numbers)


LAST_IN_SLICE, LAST_IN_MEASUREMENT = _flags(8), _flags(25)
NOISE = _flags(19)
CALIBRATION = _flags(20)
CALIBRATION_AND_IMAGING = _flags(21)
REVERSE = _flags(22)
# Navigator, phase correction, feedback (2), dummy, surface-coil correction, phase stabilisation (2).
NOT_IMAGING = _flags(23, 24, 26, 28, 27, 29, 30, 31)
ADJUSTMENT = _flags(19, 29)
COMPRESSED = _flags(53, 54, 55, 56)


@dataclass(frozen=True)
class Readout:
    head: Head
    samples: Array  # [coil, sample]
    trajectory: Array  # [sample, dimension]; no columns if none is stored
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def derived(self, function: Callable[..., Value], *arguments: Hashable, keep: bool = False) -> Value:
        """`function(samples, *arguments)`. A result that was kept travels with the readout, and is not made again."""
        key = function.__name__, *arguments
        if (result := self._kept.get(key)) is None:
            result = function(self.samples, *arguments)
        if keep:
            self._keep(self._kept | {key: result})
        return result

    def forget(self) -> None:
        self._keep({})

    def _keep(self, results: dict[Hashable, Any]) -> None:
        object.__setattr__(self, "_kept", results)  # never in place: another thread may be pickling them

    def flagged(self, flags: int) -> bool:
        return bool(int(self.head["flags"]) & flags)


@dataclass(frozen=True)
class Waveform:
    head: Head
    samples: Array


@dataclass(frozen=True)
class Image:
    head: Head
    meta: dict[str, list[str]]
    pixels: Array  # [y, x]


def heads_of(readouts: Iterable[Readout]) -> Array:
    """A copy of their heads, as one array."""
    return np.frombuffer(bytearray().join(readout.head.tobytes() for readout in readouts), ACQUISITION_HEAD)


def readout_sizes(head: Head) -> tuple[int, int, int]:
    """Coils, samples and trajectory dimensions, once they are known to be safe to read."""
    if int(head["flags"]) & COMPRESSED:
        raise InputError("The readouts are compressed, which is not supported. Set the sender's compression to 0.")
    coils, samples, dimensions = (
        int(head[name]) for name in ("active_channels", "number_of_samples", "trajectory_dimensions")
    )
    limits.COILS.check(coils)
    limits.SAMPLES.check(samples)
    limits.TRAJECTORY_COLUMNS.check(dimensions)
    return coils, samples, dimensions
