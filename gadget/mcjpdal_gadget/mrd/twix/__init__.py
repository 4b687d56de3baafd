"""Siemens raw files (twix: VB, VD, VE and XA) as MRD measurements. Only this module loads without twixtools."""

import struct
from pathlib import Path
from typing import BinaryIO

from ...extras import needs_extra
from ..file import Measurement

START_BYTES = 24


def is_twix(start: bytes) -> bool:
    return _is_vb(start) or _is_multi_raid(start)


def twix_measurements(file: BinaryIO, start: bytes, source: Path | None) -> dict[str, Measurement]:
    with needs_extra("twix", "A Siemens raw file"):
        from .file import measurements

    return measurements(file, _is_vb(start), source)


def _is_vb(start: bytes) -> bool:
    """It begins with the protocol of its one measurement."""
    return start[8:].startswith(b"Config\0")


def _is_multi_raid(start: bytes) -> bool:
    """Later versions begin with a table of up to 64 measurements."""
    size, count, _, _, offset = struct.unpack_from("<4IQ", start.ljust(START_BYTES, b"\xff"))
    return size < 10_000 and 1 <= count <= 64 and offset in range(512, 2**20, 512)
