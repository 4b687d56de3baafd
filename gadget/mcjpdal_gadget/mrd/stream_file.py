"""Files in the MRD stream format: the messages of a connection, one after the other."""

from collections.abc import Callable
from functools import partial

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from .buffers import read_bucket, read_recon_data
from .file import Measurement, RawScan
from .header import Header
from .layout import heads_of
from .wire import Id, Source, StreamEnded, read_acquisition, read_waveform, skip_array, skip_image

UNCLOSED = "The stream has no close message, so the scan may be incomplete."


def stream_measurements(receive: Callable[[int], bytes]) -> dict[str, Measurement]:
    """Each header begins one. They are numbered from 1. Raises ValueError if the bytes are no such stream."""
    source, scans = Source(receive), [RawScan()]
    is_open = False
    while True:
        start = source.received
        try:
            kind = source.integer(2)
            if (
                kind in (Id.CONFIG_NAME, Id.CONFIG, Id.HEADER)
                and scans[-1].header
                and (kind == Id.HEADER or not is_open)
            ):
                scans.append(RawScan())
            _read_body(kind, source, scans[-1])
        except StreamEnded:
            if source.received > start:
                raise ValueError("it ends inside a message") from None
            break
        is_open = kind != Id.CLOSE and (is_open or kind == Id.HEADER)
        limits.SCAN_BYTES.check(source.received)
        limits.READOUTS.check(len(scans[-1].readouts))
    if is_open:
        scans[-1].notes.append(UNCLOSED)
    return {
        str(number): Measurement(scan.header, partial(_flags, scan), partial(lambda scan: scan, scan))
        for number, scan in enumerate(scans, 1)
        if scan.header and scan.readouts
    }


def _flags(scan: RawScan) -> Array:
    return heads_of(scan.readouts)["flags"]


def _read_body(kind: int, source: Source, scan: RawScan) -> None:
    match kind:
        case Id.CONFIG_NAME:
            source.read(1024)
        case Id.CONFIG | Id.TEXT:
            if (text := source.text()).lstrip().startswith(b"{") and b'"parameters"' in text:
                scan.parameters = text
        case Id.HEADER:
            scan.header = source.text()
        case Id.ACQUISITION:
            scan.readouts.append(read_acquisition(source))
        case Id.BUCKET | Id.RECON_DATA:
            batch = read_bucket(source) if kind == Id.BUCKET else read_recon_data(source, Header(scan.header))
            if batch.loss:
                raise InputError(batch.loss)
            scan.readouts += batch.readouts
        case Id.WAVEFORM:
            read_waveform(source)
        case Id.IMAGE:
            skip_image(source)
        case Id.ARRAY:
            skip_array(source)
        case _ if kind != Id.CLOSE:
            raise ValueError(f"unknown message id {kind}")
