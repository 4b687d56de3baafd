"""MRD's streaming messages: a uint16 id, then a body. All numbers are little-endian.

They are read here and not by the ismrmrd package, which takes memory on the word of a length field.
"""

import math
import struct
from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.typing import DTypeLike

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from ..text import decode, parse_xml
from .layout import (
    ACQUISITION_HEAD,
    IMAGE_HEAD,
    PIXEL_TYPES,
    WAVEFORM_HEAD,
    Image,
    Readout,
    Waveform,
    readout_sizes,
)


class Id(IntEnum):
    CONFIG_NAME = 1
    CONFIG = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    ERROR = 8
    ACQUISITION = 1008
    IMAGE = 1022
    RECON_DATA = 1023
    WAVEFORM = 1026
    ARRAY = 1030
    BUCKET = 1050


ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}  # by MRD's data type


class StreamEnded(InputError):
    def __init__(self) -> None:
        super().__init__("The stream ended without a close message, so the scan is incomplete. Send it again.")


class Source:
    """Exact reads from `receive(most)`. Memory is taken as bytes arrive, never on the word of a length field."""

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive = receive
        self.received = 0

    def read(self, size: int) -> bytearray:
        limits.MESSAGE_BYTES.check(size)
        data = bytearray()
        while len(data) < size:
            chunk = self._receive(min(size - len(data), 1 << 20))
            if not chunk:
                raise StreamEnded
            data += chunk
            self.received += len(chunk)
        return data

    def skip(self, size: int) -> None:
        limits.MESSAGE_BYTES.check(size)
        for start in range(0, size, 1 << 20):
            self.read(min(size - start, 1 << 20))

    def integer(self, size: int) -> int:
        return int.from_bytes(self.read(size), "little")

    def array(self, dtype: DTypeLike, *shape: int) -> Array:
        return np.frombuffer(self.read(math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)

    def text(self, length_size: int = 4) -> bytes:
        length = self.integer(length_size)
        limits.TEXT_BYTES.check(length)
        return bytes(self.read(length))


def read_acquisition(source: Source) -> Readout:
    head = source.array(ACQUISITION_HEAD, 1)[0]
    coils, samples, dimensions = readout_sizes(head)
    trajectory = source.array(np.float32, samples, dimensions)
    return Readout(head, source.array(np.complex64, coils, samples), trajectory)


def read_waveform(source: Source) -> Waveform:
    head = source.array(WAVEFORM_HEAD, 1)[0]
    limits.COILS.check(int(head["channels"]))
    return Waveform(head, source.array(np.uint32, int(head["channels"]) * int(head["number_of_samples"])))


def read_image(source: Source) -> Image:
    """One of our own images."""
    head = source.array(IMAGE_HEAD, 1)[0]
    entries = parse_xml(decode(source.text(8)), "image meta")
    meta = {entry.findtext("name", ""): [value.text or "" for value in entry.findall("value")] for entry in entries}
    dtype = next(name for name, code in PIXEL_TYPES.items() if code == head["data_type"])
    return Image(head, meta, source.array(dtype, int(head["matrix_size"][1]), int(head["matrix_size"][0])))


def skip_image(source: Source) -> None:
    head = source.array(IMAGE_HEAD, 1)[0]
    source.text(8)
    _skip_values(source, int(head["data_type"]), [*head["matrix_size"].tolist(), int(head["channels"])])


def skip_array(source: Source) -> None:
    data_type, _, rank = source.array(np.uint16, 3).tolist()
    _skip_values(source, data_type if rank <= 16 else 0, source.array(np.uint64, min(rank, 16)).tolist())


def _skip_values(source: Source, data_type: int, shape: list[int]) -> None:
    if data_type not in ITEM_BYTES or math.prod(shape) >= 2**64:
        raise InputError("An image or array has no known type or size. The data is damaged: export it again.")
    source.skip(math.prod(shape) * ITEM_BYTES[data_type])


CLOSE = struct.pack("<H", Id.CLOSE)


def text_message(kind: Id, body: bytes) -> bytes:
    return struct.pack("<HI", kind, len(body)) + body


def wire_bytes(readout: Readout) -> int:
    return 2 + ACQUISITION_HEAD.itemsize + readout.trajectory.nbytes + readout.samples.nbytes


def acquisition_message(readout: Readout) -> bytes:
    parts = readout.head, readout.trajectory.astype(np.float32), readout.samples.astype(np.complex64)
    return struct.pack("<H", Id.ACQUISITION) + b"".join(part.tobytes() for part in parts)


def image_message(image: Image) -> bytes:
    parts = [struct.pack("<H", Id.IMAGE)]
    image.as_ismrmrd().serialize_into(parts.append)
    return b"".join(map(bytes, parts))
