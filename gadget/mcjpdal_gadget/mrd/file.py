"""MRD files (HDF5). Readouts are read in bulk: the ismrmrd package makes an object of each, and needs to write."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd import hdf5

from mcjpdal.arrays import Array, floats
from mcjpdal.settings import InputError

from .. import limits
from ..text import as_utf8
from .layout import ACQUISITION_HEAD, NOISE, Image, Readout, Waveform, readout_sizes
from .stored import Storage, StoredReadout

TEXT = h5py.string_dtype("ascii")
BLOCK_BYTES = 64 << 20


@dataclass
class RawScan:
    header: bytes = b""
    readouts: list[Readout] = field(default_factory=list)
    waveforms: list[Waveform] = field(default_factory=list)
    parameters: bytes = b""  # JSON, which MRD clients send along when they replay the file
    earlier_noise: list[Readout] = field(default_factory=list)  # from another measurement of the same file
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Measurement:
    """One of the scans in a file, which is read only if it is wanted."""

    header: bytes
    flags: Callable[[], Array]  # of each readout
    read: Callable[[], RawScan]


def hdf5_measurements(file: h5py.File, source: Path | None = None) -> dict[str, Measurement]:
    """By group, and without the waveforms, which no reconstruction uses. A pipe has no `source`."""
    groups = {"/": file}
    file.visititems(lambda path, item: groups.update({path: item}) if isinstance(item, h5py.Group) else None)
    found = {
        path: Measurement(_text(group, "xml"), partial(_flags, group), partial(_scan, group, source))
        for path, group in groups.items()
        if "xml" in group and isinstance(group.get("data"), h5py.Dataset)
    }
    if "kspace" in file and not found:
        raise InputError("This is a fastMRI file, which is static and has no readout headers. Give a dynamic MRD scan.")
    return found


def _blocks(group: h5py.Group) -> Iterator[tuple[Array, Array, Array]]:
    """Heads, their rows, and the rows' numbers.

    HDF5 tells the size of the samples only by reading them, so a few rows stand for all.
    """
    rows = group["data"]
    limits.READOUTS.check(len(rows))
    limits.SCAN_BYTES.check(rows.nbytes)
    probed = [_size(rows[at : at + 1]) for at in range(len(rows) // 32, len(rows), len(rows) // 16 + 1)] or [1]
    limits.SCAN_BYTES.check(np.median(probed) * len(rows))
    step, total, empty = int(np.clip(BLOCK_BYTES // max(probed), 1, 1024)), 0, 0
    for at in range(0, len(rows), step):
        heads = _by_name((block := rows[at : at + step])["head"], np.zeros(len(block), ACQUISITION_HEAD))
        is_written = (heads["number_of_samples"] > 0) | (heads["flags"] > 0)
        limits.EMPTY_ROWS.check(empty := empty + int(np.sum(~is_written)))
        limits.SCAN_BYTES.check(total := total + _size(block[is_written]))
        yield heads[is_written], block[is_written], at + np.flatnonzero(is_written)


def _size(rows: Array) -> int:
    return rows.nbytes + sum(values.nbytes for name in ("data", "traj") for values in rows[name])


def _by_name(stored: Array, records: Array) -> Array:
    """Fills `records`. numpy would match the members by position, and writers are free to order them."""
    if stored.dtype == records.dtype or not records.dtype.names:
        records[...] = stored
        return records
    for name in records.dtype.names:
        if name not in (stored.dtype.names or ()):
            raise InputError(f"The file's readout headers have no member {name!r}. Convert the scan to MRD again.")
        _by_name(stored[name], records[name])
    return records


def _flags(group: h5py.Group) -> Array:
    return np.concatenate([np.zeros(0, np.uint64), *(heads["flags"].copy() for heads, _, _ in _blocks(group))])


def _scan(group: h5py.Group, source: Path | None) -> RawScan:
    parameters, readouts = _text(group, "configAdditional"), []
    storage = Storage.if_large(source, partial(_samples_at, group.name))
    for heads, rows, numbers in _blocks(group):
        for one, number in zip(_readouts(heads, rows), numbers.tolist(), strict=True):
            readouts.append(
                one if not storage or one.flagged(NOISE) else StoredReadout(one.head, one.trajectory, storage, number)
            )
    return RawScan(_text(group, "xml"), readouts, parameters=parameters)


def _samples_at(group: str, source: Path, numbers: list[int]) -> Iterator[Array]:
    """Whole rows are read, since HDF5 never frees the samples of a row when it is asked for one member."""
    with h5py.File(source, "r", locking=False) as file:
        rows = file[group]["data"]
        for at in range(0, len(numbers), 256):  # selecting takes time by the square of the number
            yield from map(_complex, rows[numbers[at : at + 256]]["data"])


def _complex(samples: Array) -> Array:
    return samples.astype(np.float32, copy=False).view(np.complex64)


def _text(group: h5py.Group, name: str) -> bytes:
    """The first string. One of variable length shows its size only when it is read."""
    if name not in group:
        return b""
    limits.TEXT_BYTES.check((strings := group[name]).nbytes)
    text = strings[(0,) * strings.ndim]
    limits.TEXT_BYTES.check(len(text))
    return text.encode() if isinstance(text, str) else bytes(text)


def _readouts(heads: Array, rows: Array) -> Iterator[Readout]:
    for head, samples, trajectory in zip(heads, rows["data"], rows["traj"], strict=True):
        coils, length, dimensions = readout_sizes(head)
        yield Readout(head, _complex(samples).reshape(coils, length), trajectory.reshape(length, dimensions))


def write_scan(path: Path, scan: RawScan) -> None:
    rows = [
        (
            readout.head,
            readout.trajectory.astype(np.float32).ravel(),
            floats(readout.samples.astype(np.complex64).ravel()),
        )
        for readout in scan.readouts
    ]
    with h5py.File(path, "w") as file:
        group = _group_with_header(file, scan.header)
        if scan.parameters:
            group.create_dataset("configAdditional", data=[scan.parameters], dtype=TEXT)
        group.create_dataset("data", data=np.array(rows, hdf5.acquisition_dtype), maxshape=(None,))
        if scan.waveforms:
            table = np.array([(waveform.head, waveform.samples) for waveform in scan.waveforms], hdf5.waveform_dtype)
            group.create_dataset("waveforms", data=table, maxshape=(None,))


def write_images(path: Path, header: bytes, images: Iterable[Image]) -> None:
    """`images` come series by series."""
    # Not by `ismrmrd.Dataset`, which is slow, and whose attributes the C++ library cannot read.
    with ismrmrd.File(str(path), "w") as file:
        for number, series in groupby(images, lambda image: int(image.head["image_series_index"])):
            file["dataset"][f"image_{number}"].images = map(Image.as_ismrmrd, series)
    with h5py.File(path, "a") as file:
        for series in file.require_group("dataset").values():  # `ismrmrd.File` gives them a second axis; MRD has none
            series.create_dataset("header", data=series.pop("header")[()].ravel())
        _group_with_header(file, header)


def _group_with_header(file: h5py.File, header: bytes) -> h5py.Group:
    """The header is not parsed again: the ismrmrd package takes only those that its strict parser accepts."""
    group = file.require_group("dataset")
    group.create_dataset("xml", data=[as_utf8(header)], dtype=TEXT)  # which cannot hold the NULs of UTF-16
    return group
