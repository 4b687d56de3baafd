"""The ismrmrd package's flags and records, and the readouts and images that they stand for.

Heads are numpy records and not its ctypes objects, so that a whole scan's can be compared at once.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import ismrmrd
import numpy as np
from ismrmrd import hdf5

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits

ACQUISITION_HEAD = hdf5.acquisition_header_dtype
IMAGE_HEAD = hdf5.image_header_dtype
WAVEFORM_HEAD = hdf5.waveform_header_dtype
PIXEL_TYPES = {
    "uint16": ismrmrd.DATATYPE_USHORT,
    "int16": ismrmrd.DATATYPE_SHORT,
    "float32": ismrmrd.DATATYPE_FLOAT,
    "complex64": ismrmrd.DATATYPE_CXFLOAT,
}

Head = Any  # one record of a numpy structured type


def _flags(*numbers: int) -> int:
    return sum(1 << (number - 1) for number in numbers)


LAST_IN_SLICE = _flags(ismrmrd.ACQ_LAST_IN_SLICE)
LAST_IN_MEASUREMENT = _flags(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
NOISE = _flags(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
CALIBRATION = _flags(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
CALIBRATION_AND_IMAGING = _flags(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
REVERSE = _flags(ismrmrd.ACQ_IS_REVERSE)
SURFACE_COIL = _flags(ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA)
NOT_IMAGING = SURFACE_COIL | _flags(
    ismrmrd.ACQ_IS_NAVIGATION_DATA,
    ismrmrd.ACQ_IS_PHASECORR_DATA,
    ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION,
)
COMPRESSED = _flags(*range(ismrmrd.ACQ_COMPRESSION1, ismrmrd.ACQ_COMPRESSION4 + 1))


@dataclass(frozen=True)
class Readout:
    head: Head
    samples: Array  # [coil, sample]
    trajectory: Array  # [sample, dimension]; no columns if none is stored

    @property
    def is_empty(self) -> bool:
        return not self.samples.size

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

    def as_ismrmrd(self) -> ismrmrd.Image:
        head, meta = self.head.copy(), _AsciiMeta(self.meta)
        head["attribute_string_len"] = len(meta.serialize())
        return _PortableImage(head.tobytes(), meta=meta, data=self.pixels[None, None])


class _AsciiMeta(ismrmrd.Meta):
    """Readers count its length in characters or in bytes, and some take nothing but ASCII."""

    def serialize(self) -> str:
        return super().serialize().encode("ascii", "xmlcharrefreplace").decode()


class _PortableImage(ismrmrd.Image):
    """Complex pixels as (real, imag), which the C++ library reads. Left to h5py, they would be stored as (r, i)."""

    @property
    def data(self) -> Array:
        return super().data.view(hdf5.get_hdf5type(self.data_type))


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
