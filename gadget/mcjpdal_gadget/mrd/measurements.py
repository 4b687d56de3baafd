"""Which scan of a raw-data file to reconstruct, and which one holds its noise. Its form is told by its content."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from mcjpdal.settings import InputError

from .. import limits
from .coil_order import in_coil_order
from .file import Measurement, RawScan, hdf5_measurements
from .header import Header
from .layout import NOISE, NOT_IMAGING, Readout
from .stream_file import stream_measurements
from .twix import START_BYTES, is_twix, twix_measurements

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
ARRAY_FILES = {b"MATLAB": "MATLAB", b"\x93NUMPY": "numpy", b"PK\x03\x04": "zip or npz"}  # by their first bytes
USE_LIBRARY = "Arrays of k-space go to the library, mcjpdal.reconstruct."


def read_scan(path: Path, name: str | None = None) -> RawScan:
    """By default the last one that is not just a preparation for another."""
    with _opened(path) as found:
        if name is not None and (name := name.strip("/") or "/") not in found:
            raise InputError(f"The file has no raw data in group {name!r}. Choose from: {', '.join(found)}.")
        if name is None:
            *earlier, name = _scans(found)
            if earlier:
                message = "The file holds %d scans. Reading the last, %r; choose another with --group."
                log.warning(message, len(earlier) + 1, name)
        scan = found.pop(name).read()
        if found and not any(readout.flagged(NOISE) for readout in scan.readouts):
            wanted = (header := Header(scan.header)).noise_measurement_id
            # The noise of another imaging scan may be that of other coils, so it serves only where it is named.
            fitting = [one for one in found.values() if wanted and _ids(one)[0] == wanted]
            if not fitting and (fitting := [one for one in found.values() if not _has_images(one)]) and wanted:
                scan.notes.append("The file lacks the noise scan that the header names. Any other in it is used.")
            scan.earlier_noise = _last_noise(fitting, header)
        return scan


def read_noise(path: Path, header: Header) -> list[Readout]:
    """Of the measurement that `header` names, else of the last that has any."""
    with _opened(path) as found:
        wanted = header.noise_measurement_id
        noise = _last_noise(sorted(found.values(), key=lambda one: bool(wanted) and _ids(one)[0] == wanted), header)
    if not noise:
        raise InputError(f"{path} has no readouts that are flagged as noise. Give --noise the noise scan's file.")
    return noise


def _scans(found: dict[str, Measurement]) -> list[str]:
    if len(found) == 1:
        return list(found)
    ids = {name: _ids(one) for name, one in found.items()}
    needed = {noise for own, noise in ids.values() if noise and noise != own}
    return [name for name, one in found.items() if ids[name][0] not in needed and _has_images(one)] or list(found)[-1:]


def _has_images(measurement: Measurement) -> bool:
    return not np.all(measurement.flags() & np.uint64(NOISE | NOT_IMAGING))


def _ids(measurement: Measurement) -> tuple[str, str]:
    """Its own and its noise scan's."""
    try:
        header = Header(measurement.header)
    except InputError:  # which matters only if it is the scan to reconstruct
        return "", ""
    return header.measurement_id, header.noise_measurement_id


def _last_noise(measurements: list[Measurement], header: Header) -> list[Readout]:
    """In the order of the coils of `header`."""
    for one in reversed(measurements):
        if noise := [readout for readout in one.read().readouts if readout.flagged(NOISE)]:
            with suppress(InputError):  # a noise scan needs no usable header
                return in_coil_order(noise, Header(one.header).coil_names, header.coil_names)
            return noise
    return []


@contextmanager
def _opened(path: Path) -> Iterator[dict[str, Measurement]]:
    if path != STANDARD_INPUT and (path.is_dir() or not path.exists()):
        raise InputError(f"{path} is not a file. Check the path.")
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise InputError("Standard input is a terminal. Pipe an MRD stream in, or give a file.")
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
            found = _measurements(file, path if path != STANDARD_INPUT and path.is_file() else None, stack)
            if not found:
                raise InputError(f"The file has no MRD header with raw data. Give a raw-data file. {USE_LIBRARY}")
            yield found
    except (PermissionError, InputError):
        raise
    except (OSError, KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an MRD or twix file ({error}). Copy or convert it again."
        ) from None


def _measurements(file: BinaryIO, path: Path | None, stack: ExitStack) -> dict[str, Measurement]:
    """A pipe has no `path`."""
    first = file.read(START_BYTES)
    start = io.BytesIO(first)
    for magic, kind in ARRAY_FILES.items():
        if first.startswith(magic):
            raise InputError(f"This is a {kind} file, which has no readout headers. {USE_LIBRARY}")
    if path and h5py.is_hdf5(path):
        return hdf5_measurements(stack.enter_context(h5py.File(path, "r", locking=False)), path)
    if is_twix(first):
        if not file.seekable():
            raise InputError("A Siemens raw file cannot be read from a pipe. Give its path.")
        return twix_measurements(file, first, path)
    if first.startswith(b"\x89HDF"):  # from a pipe, in which HDF5 cannot seek
        start.seek(0, io.SEEK_END)
        while chunk := file.read(1 << 20):
            limits.SCAN_BYTES.check(start.tell() + start.write(chunk))
        return hdf5_measurements(stack.enter_context(h5py.File(start, "r")))
    return stream_measurements(lambda most: start.read(most) or file.read(most))
