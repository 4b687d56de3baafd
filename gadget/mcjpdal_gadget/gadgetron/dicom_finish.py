"""Frames bent so that Gadgetron's DicomFinishGadget writes the truth, with a note where it cannot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.toolkit import LONGEST_WHOLE

from ..framing.timing import is_triggered
from ..mrd.header import Header
from ..mrd.layout import PIXEL_TYPES, Image
from ..output.frames import Frames
from ..output.labels import table_offset

# It takes every tick as 2.5 ms, and gives an image whose stamp is 0, or 60 s and more, the time of the one before.
TICK_MS, LAST_STAMP = 2.5, 23_999
UNKNOWN_SPAN = 9 * LAST_STAMP  # is allowed for a series that passes that, and whose length nothing announces
LAST_TRUE_STAMP = 22_000  # in a series that may go on; the rest is left for counting images
IDENTIFIERS = {"study UID": "studyInformation/studyInstanceUID", "patient ID": "subjectInformation/patientID"}


class TriggerTimes:
    """TriggerTime is the only time that it keeps, and viewers sort by it. So it must rise through one series."""

    def __init__(self, first: Frames, tick_ms: float) -> None:
        heads, self._factor = first.heads, tick_ms / TICK_MS
        ticks = heads["physiology_time_stamp"][:, 0].astype(float)
        least_step = 0 if np.ptp(heads["idx"]["phase"]) else 1  # frames of a cine that have no data may share a time
        is_kept = first.is_last and is_triggered(heads, tick_ms) and np.all(np.diff(ticks) >= least_step)
        self._stamps = heads["acquisition_time_stamp"]
        self._ticks = self._factor * (ticks if is_kept else _elapsed(self._stamps))
        # The unit cannot change later, so it must suit the length that is expected.
        foreseen, self._divisor = self._ticks, 1
        self._last_true = LAST_STAMP if first.is_last or first.expected else LAST_TRUE_STAMP
        if not first.is_last:
            span = self._ticks[-1] / (len(heads) - 1) * (first.expected or LONGEST_WHOLE)
            is_open_ended = not first.expected and span > LAST_TRUE_STAMP
            foreseen = np.linspace(0, max(span, UNKNOWN_SPAN * is_open_ended), max(first.expected, 2))
        while _rising(foreseen / self._divisor)[-1] > max(LAST_STAMP, len(foreseen)):
            self._divisor *= 10

    def applied(self, frames: Frames) -> Frames:
        heads, notes = frames.heads.copy(), list(frames.notes)
        if frames.first == len(self._stamps):
            self._stamps = np.append(self._stamps, heads["acquisition_time_stamp"])
            self._ticks = self._factor * _elapsed(self._stamps)
        own, ticks = slice(frames.first, frames.first + len(heads)), self._ticks / self._divisor
        stamps = _rising(np.minimum(ticks, self._last_true))[own]
        if self._divisor > 1:
            notes.append(f"Multiply TriggerTime by {self._divisor}: Gadgetron keeps no time beyond 60 s.")
        if stamps[-1] > LAST_STAMP:
            notes.append("TriggerTime has stopped: Gadgetron keeps no time beyond 60 s. Sort by InstanceNumber.")
        elif ticks[own][-1] > self._last_true:
            start, end = self._ticks[own][[0, -1]] * TICK_MS / 1000
            notes.append(
                f"From image {np.argmax(ticks > self._last_true) + 1} on, TriggerTime only counts: Gadgetron keeps "
                f"no time beyond 60 s. Image {own.start + 1} is at {start:.3f} s, and image {own.stop} at {end:.3f} s."
            )
        heads["physiology_time_stamp"][:, 0] = stamps
        return replace(frames, heads=heads, notes=notes)


def with_patient_positions(frames: Frames, header: Header) -> Frames:
    """It knows no table offset, and puts the centre half a field of view from the first pixel."""
    heads, (dy, dx), (odd_y, odd_x) = frames.heads.copy(), frames.space.pixel, np.remainder(frames.space.matrix, 2)
    heads["position"] += table_offset(header) + (odd_x * dx * heads["read_dir"] + odd_y * dy * heads["phase_dir"]) / 2
    return replace(frames, heads=heads)


def wrong_tags(frames: Frames, header: Header) -> Iterator[str]:
    """It takes these from the header, whatever an image says. And it writes the pixel's size x first."""
    fov, matrix = (
        np.array([header.number(f"encoding/reconSpace/{size}/{axis}") or 1 for axis in "xyz"])
        for size in ("fieldOfView_mm", "matrixSize")
    )
    (dy, dx), dz = frames.space.pixel, frames.space.thickness
    if not np.allclose((fov / matrix)[:2], (dy, dx), rtol=0.005, atol=0):
        yield f"Gadgetron's PixelSpacing is wrong: rows are {dy:.4g} mm apart, and columns {dx:.4g} mm."
    if dz < 0.995 * fov[2]:
        yield (
            f"Gadgetron's SpacingBetweenSlices is wrong: {fov[2]:.4g} mm is the whole slab, whose slices are "
            f"{dz:.4g} mm thick and as far apart. It is a 3D scan, whatever MRAcquisitionType says."
        )
    if missing := [name for name, path in IDENTIFIERS.items() if not header.text(path)]:
        yield (
            f"The header has no {' or '.join(missing)}, for which Gadgetron's DICOM files say XXXXXXXX. "
            "A PACS may reject them, or merge them with another patient's. Complete the header."
        )


def exportable(image: Image) -> Image:
    """It divides by the pixel count, cast to the pixel type. Where that is 0, as for 256 x 256, Gadgetron would die."""
    if image.pixels.dtype != np.uint16 or image.pixels.size % 2**16:
        return image
    head = image.head.copy()
    head["data_type"] = PIXEL_TYPES["float32"]
    return Image(head, image.meta, image.pixels.astype(np.float32))


def _elapsed(stamps: Array) -> Array:
    """Ticks since the first frame. Where the clock starts again, as at midnight, a usual step is taken."""
    steps = np.diff(stamps.astype(float), prepend=stamps[0])
    steps[steps < 0] = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    return np.cumsum(steps)


def _rising(ticks: Array) -> Array:
    """Whole, from 1, and each above the one before."""
    least = 1 + np.arange(len(ticks))
    return np.maximum.accumulate(np.maximum(np.rint(ticks) - least, 0)) + least
