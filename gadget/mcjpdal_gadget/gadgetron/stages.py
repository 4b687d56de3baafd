"""Small jobs elsewhere in a Gadgetron chain, each in an `<external>` whose `<configuration>` names its `stage`."""

import logging
import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..mrd.header import Header
from ..mrd.layout import NOISE, Readout
from ..mrd.wire import Id, acquisition_message, image_message
from .dicom_finish import exportable
from .error_image import error_in


class Chain(Protocol):
    """The connection to Gadgetron."""

    timeout: float

    def send(self, message: bytes) -> None: ...

    def tell(self, level: int, text: str) -> None: ...


class NoiseArchive(Protocol):
    def keep(self, measurement_id: str, readouts: list[Readout]) -> None: ...

    def find(self, measurement_id: str) -> list[Readout]: ...


class NoiseStage:
    """Before NoiseAdjustGadget: stands in for it on the scans whose noise it would fail to store or to find again."""

    def __init__(self, chain: Chain, archive: NoiseArchive) -> None:
        self._chain, self._archive = chain, archive
        self._header: Header | None = None  # only if the scan is ours to whiten
        self._noise: list[Readout] = []
        self._matrices: dict[int, Array] = {}  # by the number of coils

    def handle(self, kind: Id, body: Any) -> None:
        if kind == Id.HEADER and not _gadgetron_keeps_noise(header := Header(body)):
            self._header = header
        elif kind == Id.ACQUISITION and self._header and body.flagged(NOISE):
            self._noise.append(body)
        elif kind == Id.ACQUISITION:
            self._chain.send(acquisition_message(self._whitened(body, self._header) if self._header else body))

    def finish(self) -> None:
        if self._header:
            self._archive.keep(self._header.measurement_id, self._noise)

    def _whitened(self, readout: Readout, header: Header) -> Readout:
        if (coils := len(readout.samples)) not in self._matrices:
            noise = self._noise or self._archive.find(header.noise_measurement_id)
            self._matrices[coils] = _whitening([one for one in noise if len(one.samples) == coils], readout, header)
        return replace(readout, samples=self._matrices[coils] @ readout.samples)


class ErrorStage:
    """After `<distributed>`: passes images on, and turns the workers' error images back into errors."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        chain.timeout = math.inf  # nothing arrives while the workers solve

    def handle(self, kind: Id, body: Any) -> None:
        if kind == Id.IMAGE and (error := error_in(body)):
            self._chain.tell(logging.ERROR, error.removeprefix("mcjpdal: "))
        elif kind == Id.IMAGE:
            self._chain.send(image_message(exportable(body)))  # the worker may be of an older release

    def finish(self) -> None:
        pass


Stage = NoiseStage | ErrorStage


def open_stage(name: str, chain: Chain, archive: NoiseArchive) -> Stage:
    if name not in ("noise", "errors"):
        raise InputError(f"Unknown stage {name[:80]!r} in the chain. Valid stages: noise, errors.")
    return NoiseStage(chain, archive) if name == "noise" else ErrorStage(chain)


def _gadgetron_keeps_noise(header: Header) -> bool:
    """It files noise by patient and measurement, and checks it by the coils' labels."""
    parts = header.measurement_id.split("_")  # Siemens': scanner, patient, study, measurement
    patient = header.text("subjectInformation/patientID") or (len(parts) == 4 and parts[1])
    return bool(patient and header.measurement_id and header.text("acquisitionSystemInformation/coilLabel/coilName"))


def _whitening(noise: list[Readout], data: Readout, header: Header) -> Array:
    """To the level that NoiseAdjustGadget gives. Without usable noise, the identity."""
    coils = len(data.samples)
    samples = np.concatenate([np.empty((coils, 0), complex), *(one.samples for one in noise)], axis=1)
    if not np.isfinite(samples).all():
        raise InputError("The noise scan holds NaN or infinite values. The data is damaged: export or scan it again.")
    if samples.shape[1] < 2 * coils or not samples.any():
        return np.eye(coils, dtype=np.complex64)
    powers, axes = np.linalg.eigh(samples @ samples.conj().T / (samples.shape[1] - 1))
    gains = np.where(powers > 1e-9 * powers[-1], powers, np.inf) ** -0.5  # a dead coil gets no weight
    dwell, noise_dwell = (float(one.head["sample_time_us"]) for one in (data, noise[0]))
    bandwidth = header.noise_bandwidth
    power = 2 * dwell / noise_dwell * bandwidth if min(dwell, noise_dwell, bandwidth) > 0 else 1
    return ((axes * gains * math.sqrt(power)) @ axes.conj().T).astype(np.complex64)
