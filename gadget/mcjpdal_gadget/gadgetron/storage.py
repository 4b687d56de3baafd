"""Noise scans in Gadgetron's storage server."""

import io
import logging
from http.client import HTTPException
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from ..mrd.layout import Readout
from ..mrd.wire import Source, acquisition_message, read_acquisition
from ..readouts.noise import worth_keeping

log = logging.getLogger(__name__)

KEPT_FOR = "172800s"  # two days, as Gadgetron's own


class StorageServer:
    """For a gadget that lives for one scan. Its failures cost no scan."""

    def __init__(self, address: str) -> None:
        self._address = address

    def keep(self, measurement_id: str, readouts: list[Readout]) -> None:
        if measurement_id and readouts:
            self._ask(
                "data", b"".join(map(acquisition_message, worth_keeping(readouts))), measurement_id, _ttl=KEPT_FOR
            )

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
