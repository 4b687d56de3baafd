"""What is kept from one connection to the next: noise scans and, if asked, raw data."""

import io
import logging
import time
import uuid
from http.client import HTTPException
from pathlib import Path
from threading import Lock
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from ..mrd.file import RawScan, write_scan
from ..mrd.layout import Readout
from ..mrd.wire import Source, acquisition_message, read_acquisition
from ..output.staging import staged

log = logging.getLogger(__name__)

NOISE_SCANS, NOISE_BYTES = 32, 32 << 20  # how many are kept, and how much of each
KEPT_FOR = "172800s"  # in the storage server: two days, as Gadgetron's own


class NoiseStore:
    def __init__(self) -> None:
        self._scans: dict[str, list[Readout]] = {}
        self._lock = Lock()

    def keep(self, measurement_id: str, readouts: list[Readout]) -> None:
        if measurement_id and readouts:
            with self._lock:
                self._scans.pop(measurement_id, None)
                self._scans[measurement_id] = _first(readouts)
                if len(self._scans) > NOISE_SCANS:
                    del self._scans[next(iter(self._scans))]

    def find(self, measurement_id: str) -> list[Readout]:
        return self._scans.get(measurement_id, [])


class StorageServer:
    """The same in Gadgetron's storage server, for a gadget that lives for one scan. Its failures cost no scan."""

    def __init__(self, address: str) -> None:
        self._address = address

    def keep(self, measurement_id: str, readouts: list[Readout]) -> None:
        if measurement_id and readouts:
            self._ask("data", b"".join(map(acquisition_message, _first(readouts))), measurement_id, _ttl=KEPT_FOR)

    def find(self, measurement_id: str) -> list[Readout]:
        stored = self._ask("data/latest", None, measurement_id) if measurement_id else b""
        source, readouts = Source(io.BytesIO(stored).read), []
        while source.received < len(stored):
            source.integer(2)
            readouts.append(read_acquisition(source))
        return readouts

    def _ask(self, path: str, body: bytes | None, measurement_id: str, **options: str) -> bytes:
        tags = urlencode({"subject": "$null", "name": "mcjpdal_noise", "measurement": measurement_id} | options)
        try:
            request = Request(
                f"{self._address}/v1/blobs/{path}?{tags}", body, {"Content-Type": "application/octet-stream"}
            )
            with build_opener(ProxyHandler({})).open(request, timeout=5) as answer:
                return answer.read()
        except (OSError, ValueError, HTTPException) as error:  # its text may hold the measurement's name
            log.warning("Gadgetron's storage server did not keep or find the noise scan (%s).", type(error).__name__)
            return b""


NoiseArchive = NoiseStore | StorageServer


def _first(readouts: list[Readout]) -> list[Readout]:
    return readouts[: NOISE_BYTES // max(1024, *(readout.samples.nbytes for readout in readouts))]


def save_raw(folder: Path, scan: RawScan) -> Path:
    """The name owes nothing to the client."""
    path = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.h5"
    with staged([path]) as drafts:
        write_scan(drafts[path], scan)
    return path
