"""One connection, from its first message to the final close."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mcjpdal.settings import InputError

from .. import limits
from ..gadgetron.handshake import gadgetron_config
from ..gadgetron.stages import NoiseArchive, Stage, open_stage
from ..mrd.buffers import Batch, read_bucket, read_recon_data
from ..mrd.file import RawScan
from ..mrd.header import Header
from ..mrd.layout import NOISE
from ..mrd.wire import Id, Source, StreamEnded, read_acquisition, read_image, read_waveform, skip_array
from ..readouts.collector import Collector, no_imaging_data
from ..schedule.runner import InProcess, Runner
from ..schedule.scheduler import Scheduler
from ..settings import ScanSettings, among_others, from_config, from_text
from ..text import explain
from .archive import NoiseStore, save_raw
from .delivery import Delivery
from .peer import Peer

log = logging.getLogger(__name__)

Message = tuple[Id, Any]


@dataclass(frozen=True)
class Service:
    """What all connections of a process share."""

    runner: Runner = field(default_factory=InProcess)
    settings: ScanSettings = field(default_factory=ScanSettings)
    raw_folder: Path | None = None
    noise: NoiseStore = field(default_factory=NoiseStore)
    stage_noise: NoiseArchive = field(default_factory=NoiseStore)  # apart, or a scan would be whitened twice


class Session:
    def __init__(self, peer: Peer, service: Service) -> None:
        self._peer, self._service, self._source = peer, service, Source(peer.receive)
        self._raw = RawScan()
        self._scheduler: Scheduler | None = None
        self._values: dict[Id, dict[str, Any]] = {Id.CONFIG: {}, Id.HEADER: {}, Id.TEXT: {}}  # later ones win
        self._settings = service.settings
        self._stage: Stage | None = None
        self._is_adjustment = self._is_closed = self._is_saved = False

    def run(self, already_read: Iterable[Message] = ()) -> None:
        """Never raises: every failure is told to the peer."""
        messages = self._messages(already_read)
        try:
            for kind, body in messages:
                self._handle(kind, body)
            self._finish()
        except Exception as error:
            if self._source.received or self._raw.header or not isinstance(error, StreamEnded):  # else a port check
                self._peer.tell(logging.ERROR, explain(error))
        finally:
            if self._scheduler:
                self._scheduler.stop()
            self._save(messages)
            if self._peer.is_gadgetron:
                self._peer.hear_out(messages)
            self._peer.close(drain=not self._is_closed)

    def _messages(self, already_read: Iterable[Message]) -> Iterator[Message]:
        yield from [self._record(kind, body) for kind, body in already_read]
        while (number := self._source.integer(2)) != Id.CLOSE:
            body = self._read_body(number)
            yield self._record(Id(number), body)
            released = self._scheduler.released if self._scheduler and not self._service.raw_folder else 0
            limits.SCAN_BYTES.check(self._source.received - released)
        self._is_closed = True

    def _read_body(self, kind: int) -> Any:
        match kind:
            case Id.CONFIG_NAME:
                return bytes(self._source.read(1024))
            case Id.CONFIG | Id.HEADER | Id.TEXT:
                return self._source.text()
            case Id.WAVEFORM:
                return read_waveform(self._source)
            case Id.ARRAY:
                return skip_array(self._source)
            case Id.ACQUISITION:
                return read_acquisition(self._source)
            case Id.BUCKET:
                return read_bucket(self._source)
            case Id.RECON_DATA:
                return read_recon_data(self._source, Header(self._raw.header))
            case Id.IMAGE if self._stage:
                return read_image(self._source)
            case Id.IMAGE:
                raise InputError("Images were sent, and mcjpdal needs raw data. Send k-space instead.")
        raise InputError(f"Unknown message id {kind}. Send the MRD streaming protocol.")

    def _record(self, kind: Id, body: Any) -> Message:
        if kind == Id.HEADER:
            self._raw.header = self._raw.header or body
        elif self._service.raw_folder and kind == Id.WAVEFORM:
            self._raw.waveforms.append(body)
        elif self._service.raw_folder and kind in (Id.ACQUISITION, Id.BUCKET, Id.RECON_DATA):
            self._raw.readouts += body.readouts if isinstance(body, Batch) else [body]
        return kind, body

    def _handle(self, kind: Id, body: Any) -> None:
        if self._stage:
            return self._stage.handle(kind, body)
        match kind:
            case Id.CONFIG_NAME:
                self._is_adjustment = b"measurement_dependencies" in body  # FIRE's name for adjustment scans
            case Id.CONFIG:
                self._configure(body)
            case Id.TEXT:
                self._update(kind, from_text(body))
            case Id.HEADER:
                self._begin(Header(body))
            case Id.ACQUISITION if not self._is_adjustment or body.flagged(NOISE):
                self._started().add_line(body)
            case Id.BUCKET | Id.RECON_DATA:
                scheduler = self._started()
                self._delivery.note_loss(body.loss)
                scheduler.add_buffer(body.readouts)

    def _configure(self, raw: bytes) -> None:
        if config := gadgetron_config(raw):
            self._peer.is_gadgetron, self._peer.is_worker = True, config.is_empty
            if config.stage:
                self._stage = open_stage(config.stage, self._peer, self._service.stage_noise)
                self._service = replace(self._service, raw_folder=None)
            elif config.is_empty and self._service.settings.chain_output == "unknown":
                self._values[Id.CONFIG]["chain_output"] = "dicom"  # as mcjpdal_distributed.xml cannot say
        self._update(Id.CONFIG, from_config(raw))

    def _begin(self, header: Header) -> None:
        if self._scheduler:
            raise InputError("A second header arrived. Open a new connection for each scan.")
        self._service = replace(self._service, settings=self._service.settings.with_defaults(header.vendor_defaults))
        collector = Collector(header, self._service.noise.find(header.noise_measurement_id, header.coil_names))
        self._delivery = Delivery(self._peer, header)
        self._scheduler = Scheduler(collector, self._service.runner, self._delivery, self._settings)
        self._update(Id.HEADER, among_others(header.user_parameters, collector.notes))

    def _update(self, origin: Id, values: dict[str, Any]) -> None:
        self._values[origin] |= values
        self._settings = self._service.settings
        for layer in self._values.values():
            self._settings = self._settings.updated(layer)
        if self._scheduler:
            self._scheduler.settings = self._settings

    def _started(self) -> Scheduler:
        if not self._scheduler:
            raise InputError("Data arrived before the MRD header. Send the config, the header, and then the data.")
        return self._scheduler

    def _finish(self) -> None:
        if self._stage:
            return self._stage.finish()
        if not self._scheduler:  # a query: config, then close
            return
        collector = self._scheduler.collector
        self._service.noise.keep(collector.header.measurement_id, collector.noise, collector.header.coil_names)
        if not self._scheduler.has_data:
            return self._finish_without_images(collector)
        self._scheduler.close()
        self._save(())  # before the solve, which the process may not survive
        self._scheduler.wait(self._peer.watch)
        for error in self._scheduler.errors:
            self._peer.tell(logging.ERROR, error)
        self._delivery.finish()

    def _finish_without_images(self, collector: Collector) -> None:
        header = collector.header
        needs_noise = header.noise_measurement_id not in ("", header.measurement_id)
        has_noise = collector.noise or self._peer.is_gadgetron  # which keeps the noise to itself
        if collector.only_adjustments and has_noise and (self._is_adjustment or header.is_adjustment):
            return self._peer.tell(logging.INFO, "This is a noise scan, so it has no images.")
        if needs_noise or not (collector.only_adjustments and has_noise):
            raise no_imaging_data()
        self._peer.tell(logging.WARNING, "No imaging readouts came, so this is taken as a noise scan.")

    def _save(self, unread: Iterable[Message]) -> None:
        if self._is_saved or not self._service.raw_folder:
            return
        self._is_saved = True
        try:
            for _ in unread:  # after a refusal, the rest of the scan is still worth keeping
                pass
        except Exception as error:
            log.warning("The saved scan is incomplete. %s", explain(error))
        if not self._raw.readouts:
            return
        if self._scheduler and not self._scheduler.collector.noise:
            self._raw.readouts[:0] = self._scheduler.collector.earlier_noise
        self._raw.parameters = self._settings.as_json()
        try:
            log.info("Saved %s", save_raw(self._service.raw_folder, self._raw))
        except Exception as error:  # the images matter more
            self._peer.tell(logging.WARNING, f"The raw data could not be saved. {explain(error)}")
