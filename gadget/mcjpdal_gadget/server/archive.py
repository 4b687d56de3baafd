"""What is kept from one connection to the next: noise scans and, if asked, raw data."""

import hashlib
import logging
import os
import time
import uuid
from collections.abc import Sequence
from html import escape
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from mcjpdal.settings import InputError

from ..mrd.coil_order import in_coil_order
from ..mrd.file import RawScan, write_scan
from ..mrd.header import Header
from ..mrd.layout import Readout
from ..mrd.measurements import read_scan
from ..output.staging import staged
from ..readouts.noise import worth_keeping
from ..text import explain

log = logging.getLogger(__name__)

NOISE_SCANS = 32  # how many are kept


class _Noise(NamedTuple):
    readouts: list[Readout]
    coils: list[str]


class NoiseStore:
    """`coils` are the names of a scan's channels, if its header has them."""

    def __init__(self) -> None:
        self._scans: dict[str, _Noise] = {}
        self._lock = Lock()

    def keep(self, measurement_id: str, readouts: list[Readout], coils: Sequence[str] = ()) -> None:
        if measurement_id and readouts:
            with self._lock:
                self._put(measurement_id, _Noise(worth_keeping(readouts), list(coils)))

    def find(self, measurement_id: str, coils: Sequence[str] = ()) -> list[Readout]:
        noise = self._get(measurement_id)
        return in_coil_order(noise.readouts, noise.coils, list(coils)) if noise else []

    def _put(self, measurement_id: str, noise: _Noise) -> None:
        self._scans.pop(measurement_id, None)
        self._scans[measurement_id] = noise
        if len(self._scans) > NOISE_SCANS:
            del self._scans[next(iter(self._scans))]

    def _get(self, measurement_id: str) -> _Noise | None:
        return self._scans.get(measurement_id)


class NoiseFolder(NoiseStore):
    """Also on disk, for a server that is stopped between scans. A fault there must not cost a scan its images."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def _put(self, measurement_id: str, noise: _Noise) -> None:
        super()._put(measurement_id, noise)
        path = self._path(measurement_id)
        labels = "".join(f"<coilLabel><coilName>{escape(name)}</coilName></coilLabel>" for name in noise.coils)
        header = f"<ismrmrdHeader><acquisitionSystemInformation>{labels}</acquisitionSystemInformation></ismrmrdHeader>"
        try:
            with staged([path], force=True) as drafts:
                write_scan(drafts[path], RawScan(header.encode(), noise.readouts))
            others = sorted(set(self._folder.glob(f"noise-{'?' * 32}.h5")) - {path}, key=os.path.getmtime)
            for old in others[: 1 - NOISE_SCANS]:
                old.unlink()
        except (InputError, OSError) as error:
            log.warning("The noise scan is kept only in memory. %s", explain(error))

    def _get(self, measurement_id: str) -> _Noise | None:
        noise, path = super()._get(measurement_id), self._path(measurement_id)
        try:
            if not noise and path.exists():
                scan = read_scan(path)
                return _Noise(scan.readouts, Header(scan.header).coil_names)
        except (InputError, OSError) as error:
            log.warning("A kept noise scan cannot be read. %s", explain(error))
        return noise

    def _path(self, measurement_id: str) -> Path:
        return self._folder / f"noise-{hashlib.sha256(measurement_id.encode()).hexdigest()[:32]}.h5"


def save_raw(folder: Path, scan: RawScan) -> Path:
    """The name owes nothing to the client."""
    path = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.h5"
    with staged([path]) as drafts:
        write_scan(drafts[path], scan)
    return path
