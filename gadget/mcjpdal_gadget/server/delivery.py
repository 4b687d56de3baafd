"""Sends a scan's images: on one scale, in the form that the peer takes, and with all that the operator should know."""

import logging
import time
from dataclasses import replace

from ismrmrd import IMTYPE_REAL

from ..gadgetron.dicom_finish import TriggerTimes, exportable, with_patient_positions, wrong_tags
from ..mrd.header import Header
from ..mrd.wire import image_message
from ..output.frames import Frames
from ..output.images import gadgetron, mrd_images, scanner
from ..output.intensity import intensity_scale, looks_whitened
from ..output.labels import doubts
from ..output.upright import upright
from ..readouts.series import Key
from ..settings import ScanSettings
from .peer import Peer


class Delivery:
    """The scheduler's recipient."""

    keep_motion = False

    def __init__(self, peer: Peer, header: Header) -> None:
        self._peer, self._header = peer, header
        self._receiver = gadgetron(header) if peer.is_gadgetron else scanner(header)
        self._scale = 0.0
        self._times: dict[tuple[Key, bool], TriggerTimes] = {}  # of each series that has begun to leave, or is beside
        self._again: set[Key] = set()
        self._told: set[str] = set()
        self._held: list[bytes] = []
        self._losses: list[str] = []
        self._doubts: dict[Key, str] = {}
        self._reported_at: dict[Key, float] = {}

    def progress(self, key: Key, fraction: float, slices: int) -> None:
        if time.monotonic() - self._reported_at.get(key, 0) > (1 if fraction else 10):
            self._reported_at[key] = time.monotonic()
            self._peer.tell(logging.DEBUG, f"{key}: {fraction:.0%}")

    def alert(self, error: str) -> None:
        self._peer.tell(logging.ERROR, error)

    def note_loss(self, loss: str) -> None:
        """Data that was lost on its way here marks the images, and is an error at the end."""
        if loss and loss not in self._losses:
            self._losses.append(loss)

    def send(self, results: list[Frames], settings: ScanSettings) -> None:
        output = settings.chain_output if self._peer.is_gadgetron else "mrd"
        notes, begun = list(self._losses), [one for one in results if not one.first and one.reference is None]
        repeated = {one.key.slice for one in begun if (one.key, False) in self._times}
        self._again |= {one.key for one in begun if one.key.slice in repeated}
        self._doubts = {key: doubt for key, doubt in self._doubts.items() if key.slice not in repeated}
        self._times |= {(one.key, one.is_beside): TriggerTimes(one, settings.tick_ms) for one in begun}
        if output == "dicom" and settings.pixels != "integer":
            notes.append(f"DICOM is integer, so the setting of {settings.pixels} pixels is not used.")
            settings = replace(settings, pixels="integer")
        self._scale = self._scale or intensity_scale(results, self._receiver.ceiling, settings.intensity_scale)
        for result in results:
            frames = replace(result, notes=[*result.notes, *notes, *self._faults(result, settings)])
            frames = upright(frames) if settings.dicom_layout == "viewer" else frames
            if again := frames.key in self._again:
                frames.notes.append(
                    f"More lines came for slice {frames.key.slice} after its images had left. "
                    "Use the series named complete."
                )
            if output != "mrd":
                frames = self._times[frames.key, frames.is_beside].applied(frames)
                frames.notes.extend(wrong_tags(frames, self._header))
            if output == "dicom":
                frames = with_patient_positions(frames, self._header)
            self._send_series(frames, settings, again, output)
            if frames.reference is None and doubts(frames):
                self._doubts.setdefault(frames.key, doubts(frames)[0])

    def finish(self) -> None:
        for message in self._held:
            self._peer.send(message)
        for loss in self._losses:
            self._peer.tell(logging.ERROR, loss)
        if self._doubts and self._peer.is_gadgetron:  # whose client shows errors, and no warnings
            names = "; ".join(map(str, sorted(self._doubts)))
            self._peer.tell(logging.ERROR, f"{names}: {self._doubts[min(self._doubts)]}")

    def _faults(self, frames: Frames, settings: ScanSettings) -> list[str]:
        faults, ceiling = [], self._receiver.ceiling
        # Gadgetron whitens by itself, and does not say whether it found the noise scan.
        has_noise = frames.noise_was_measured or (self._peer.is_gadgetron and looks_whitened(frames))
        if self._header.noise_measurement_id and not has_noise:
            faults.append(
                "The noise scan that the header names was not received or not usable; the noise is estimated."
            )
        if settings.pixels == "integer" and self._scale * float(abs(frames.images).max()) > ceiling + 0.5:
            faults.append(f"Bright pixels are clipped at {ceiling}. Set intensity_scale below {self._scale:.3g}.")
        return faults

    def _send_series(self, frames: Frames, settings: ScanSettings, again: bool, output: str) -> None:
        # Negative motion would end DicomFinishGadget, and all that follows would be lost.
        motion_last = output == "unknown" and settings.pixels != "integer"
        for note in frames.notes:
            if note not in self._told:
                self._told.add(note)
                self._peer.tell(logging.WARNING, note)
        for image in mrd_images(frames, settings, self._receiver, self._scale, again):
            send = self._held.append if motion_last and image.head["image_type"] == IMTYPE_REAL else self._peer.send
            send(image_message(image if output == "mrd" else exportable(image)))
        kind = "frames" if frames.reference is None else "motion-corrected frames"
        self._peer.tell(logging.INFO, f"{frames.key}: sent {frames.first + len(frames.images)} {kind}.")
