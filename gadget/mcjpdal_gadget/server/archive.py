"""What is kept from one connection to the next: noise scans and, if asked, raw data."""

import time
import uuid
from pathlib import Path
from threading import Lock

from ..mrd.file import RawScan, write_scan
from ..mrd.layout import Readout
from ..output.staging import staged
from ..readouts.noise import worth_keeping

NOISE_SCANS = 32  # how many are kept


class NoiseStore:
    def __init__(self) -> None:
        self._scans: dict[str, list[Readout]] = {}
        self._lock = Lock()

    def keep(self, measurement_id: str, readouts: list[Readout]) -> None:
        if measurement_id and readouts:
            with self._lock:
                self._scans.pop(measurement_id, None)
                self._scans[measurement_id] = worth_keeping(readouts)
                if len(self._scans) > NOISE_SCANS:
                    del self._scans[next(iter(self._scans))]

    def find(self, measurement_id: str) -> list[Readout]:
        return self._scans.get(measurement_id, [])


def save_raw(folder: Path, scan: RawScan) -> Path:
    """The name owes nothing to the client."""
    path = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.h5"
    with staged([path]) as drafts:
        write_scan(drafts[path], scan)
    return path
