"""The measurements of a twix file, block by block.

Not by `twixtools.read_twix`, which keeps an object for each coil of each line, and reads on past the end of a cut file.
"""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from twixtools import hdr_def, twixprot
from twixtools.mdb import Mdb

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ... import limits
from ..file import Measurement, RawScan
from ..layout import NOISE, Readout
from ..stored import Storage, StoredReadout
from .heads import acquisition_heads
from .protocol import Protocol, mrd_header

CUT = "The Siemens raw file is cut short or damaged: {}. Copy it from the scanner again."


@dataclass(frozen=True)
class _Part:
    """The bytes of one measurement."""

    file: BinaryIO
    is_ve: bool  # or VD or XA: anything later than VB
    start: int
    end: int
    is_declared: bool  # whether the file states that end


def measurements(file: BinaryIO, is_vb: bool, source: Path | None) -> dict[str, Measurement]:
    """Numbered from 1. In a multi-raid file, the scan comes last, after the adjustments that it depends on."""
    parts, storage = _parts(file, is_vb), Storage.if_large(source, partial(_samples_at, not is_vb))
    return {str(number): _measurement(part, part is parts[-1], storage) for number, part in enumerate(parts, 1)}


def _parts(file: BinaryIO, is_vb: bool) -> list[_Part]:
    size = file.seek(0, io.SEEK_END)
    if is_vb:
        return [_Part(file, False, 0, size, False)]
    raid = _record(file, 0, hdr_def.MultiRaidFileHeader)
    table = raid["entry"][: raid["hdr"]["count_"]]
    starts, lengths = table["off_"].tolist(), table["len_"].tolist()
    if (needed := max(map(sum, zip(starts, lengths, strict=True)))) > size:
        raise InputError(CUT.format(f"it has {size} of {needed} bytes"))
    # XA can leave a length at 0.
    return [
        _Part(file, True, start, start + length if length else following, length > 0)
        for start, length, following in zip(starts, lengths, [*starts[1:], size], strict=True)
    ]


def _measurement(part: _Part, is_last: bool, storage: Storage | None) -> Measurement:
    data_start = part.start + int(_record(part.file, part.start, hdr_def.SingleMeasInit)["hdr_len"])
    if data_start >= part.end:
        raise InputError(CUT.format("it ends before the first readout"))
    part.file.seek(part.start)
    try:
        with redirect_stdout(io.StringIO()):  # where twixtools complains; `Protocol` finds what is then missing
            protocol = Protocol(twixprot.parse_twix_hdr(part.file))
    except MemoryError:  # it believes any length
        raise InputError(CUT.format("its protocol has an impossible length")) from None
    places, blocks = _index(part, data_start)
    heads = acquisition_heads(blocks, protocol)
    header = mrd_header(protocol, heads)
    if protocol.is_adjustment and not is_last:  # its other lines map the coils, and have no flag that says so
        is_noise = heads["flags"] & np.uint64(NOISE) > 0
        places, heads = places[is_noise], heads[is_noise]
    return Measurement(header, lambda: heads["flags"], partial(_scan, part, header, places, heads, storage))


def _index(part: _Part, place: int) -> tuple[Array, Array]:
    """Where each readout lies, and its Siemens header. All sizes are checked here, before any samples are read."""
    block, headers, total = Mdb(version_is_ve=part.is_ve), bytearray(), 0
    places: list[int] = []
    record = np.dtype(type(block.mdh))
    while place < part.end or not part.is_declared:
        part.file.seek(place)
        block.mdh = type(block.mdh).from_buffer_copy(_bytes(part.file, record.itemsize))
        if block.is_flag_set("ACQEND"):
            break
        is_readout = not block.is_flag_set("SYNCDATA")  # else physiological signals; readouts have their trigger times
        if is_readout:
            limits.COILS.check(block.mdh.UsedChannels)
            limits.SAMPLES.check(block.mdh.SamplesInScan)
            if not block.mdh.UsedChannels * block.mdh.SamplesInScan:
                raise InputError(CUT.format(f"readout {len(places) + 1} is empty"))
        if not record.itemsize <= (length := int(block.dma_len)) <= part.end - place:
            raise InputError(CUT.format(f"it breaks off after {len(places)} readouts"))
        if is_readout:
            limits.SCAN_BYTES.check(total := total + length)
            limits.READOUTS.check(len(places) + 1)
            places.append(place)
            headers += block.mdh
        place += length
    return np.array(places, int), np.frombuffer(headers, record)


def _scan(part: _Part, header: bytes, places: Array, heads: Array, storage: Storage | None) -> RawScan:
    readouts: list[Readout] = []
    for place, head in zip(places.tolist(), heads, strict=True):
        trajectory = np.empty((head["number_of_samples"], 0), np.float32)
        if storage and not int(head["flags"]) & NOISE:
            readouts.append(StoredReadout(head, trajectory, storage, place))
        else:
            readouts.append(Readout(head, _samples(part.file, part.is_ve, place), trajectory))
    return RawScan(header, readouts)


def _samples_at(is_ve: bool, source: Path, places: list[int]) -> Iterator[Array]:
    with source.open("rb") as file:
        yield from (_samples(file, is_ve, place) for place in places)


def _samples(file: BinaryIO, is_ve: bool, place: int) -> Array:
    file.seek(place)
    return np.array(Mdb(file, is_ve).data)  # a copy, without the headers between the coils


def _record(file: BinaryIO, place: int, record: np.dtype) -> Array:
    file.seek(place)
    return np.frombuffer(_bytes(file, record.itemsize), record)[0]


def _bytes(file: BinaryIO, count: int) -> bytes:
    if len(found := file.read(count)) < count:
        raise InputError(CUT.format("it ends before the end of the scan"))
    return found
