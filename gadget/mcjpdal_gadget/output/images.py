"""Frames as MRD images, in the form that their receiver demands."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from ismrmrd import IMTYPE_COMPLEX, IMTYPE_MAGNITUDE, IMTYPE_REAL

from mcjpdal.arrays import Array

from .. import limits
from ..mrd.header import Header
from ..mrd.layout import IMAGE_HEAD, PIXEL_TYPES, Head, Image
from ..readouts.series import Key
from ..settings import ScanSettings
from .frames import Frames, white_of
from .labels import comment, derivation, description, doubts, has_unused_inversion_time, sequence_time

MOTION_STEP_MM, MOTION_ZERO = 0.02, 2048  # integer images cannot be negative
CORRECTED, CORRECTED_AGAIN = 60_000, 62_800  # all that is left of 16 bits; so limits.CORRECTED_CONTRAST_AND_SET
MOTION_SERIES = {"y": (-2, 10_000), "x": (-1, 20_000), "z": (-3, 25_000)}  # so limits.VOLUME_CONTRAST_AND_SET
REAL_TIME = 5_000  # so limits.REAL_TIME_CONTRAST_AND_SET
COMMENTS = "ImageComments", "ImageComment", "GADGETRON_ImageComment"  # MRD's, python-ismrmrd-server's, Gadgetron's
UNRELIABLE = "UNRELIABLE"
Meta = dict[str, list[str]]
INTEGER_MOTION = {
    "RescaleSlope": [f"{MOTION_STEP_MM}"],
    "RescaleIntercept": [f"{-MOTION_STEP_MM * MOTION_ZERO:g}"],
    "GADGETRON_WindowCenter": [f"{MOTION_ZERO}"],  # Gadgetron's DICOM export knows no rescale
    "GADGETRON_WindowWidth": [f"{10 / MOTION_STEP_MM:g}"],
}


@dataclass(frozen=True)
class Receiver:
    integer_type: type
    ceiling: int
    first_index: int  # the image_index that becomes InstanceNumber 1
    header: Header | None = None  # for a stream, whose images must bring their own labels


FILE = Receiver(np.uint16, 32767, 1)


def gadgetron(header: Header) -> Receiver:
    return Receiver(np.uint16, 32767, 0, header)  # DicomFinishGadget declares signed pixels


def scanner(header: Header) -> Receiver:
    bits = round(header.user_number("BitsStored")) or 12
    return Receiver(np.int16, 2 ** min(max(bits, 8), 15) - 1, 1, header)


def series_number(key: Key) -> int:
    """From the counters alone, so that it depends neither on the order of arrival nor on the header's limits."""
    diagonal = key.contrast + key.set
    return 1 + key.slice + 128 * (diagonal * (diagonal + 1) // 2 + key.set)


def corrected_number(key: Key, again: bool = False) -> int:
    """The later sets of a mapping series, such as MOLLI's, have the few numbers that the others leave free."""
    first, most = CORRECTED_AGAIN if again else CORRECTED, limits.CORRECTED_CONTRAST_AND_SET.most
    if key.contrast or key.set <= most:
        limits.CORRECTED_CONTRAST_AND_SET.check(key.contrast + key.set)
        return first + series_number(key)
    limits.CORRECTED_MAPPING_SLICES.check(key.slice + 1)
    later = limits.CORRECTED_MAPPING_SLICES.most * (key.set - most - 1) + key.slice
    return first + series_number(Key(0, most + 1, 0)) + later


def mrd_images(
    frames: Frames, settings: ScanSettings, receiver: Receiver, scale: float, again: bool = False
) -> Iterator[Image]:
    """The image series, then the motion series. `again` marks a slice that was sent before all its data came."""
    number, names = series_number(frames.key) + 30_000 * again, ["mcjpdal", *["complete"] * again]
    if frames.reference is not None:
        number, names = corrected_number(frames.key, again), [*names, "MOCO"]
    if frames.is_beside:
        number, names = number + REAL_TIME, [*names, "real-time"]
    if frames.gating and frames.gating.self_gated:
        names.append("self-gated")
    magnitude = abs(frames.images) * np.float32(scale)
    white = max(round(min(scale * (frames.white or white_of(frames.images)), receiver.ceiling)), 1)
    if settings.pixels == "complex":
        pixels, kind = (frames.images * np.float32(scale)).astype(np.complex64), IMTYPE_COMPLEX
    else:
        pixels, kind = _real_pixels(magnitude, settings, receiver), IMTYPE_MAGNITUDE
    meta = _meta(frames, settings, receiver, names) | _window(white // 2, white) | {"IntensityScale": [f"{scale:.9g}"]}
    if frames.reference is not None:
        meta |= _corrected(frames)
    for index, image in enumerate(_series(frames, pixels, kind, number, meta, receiver), frames.first):
        yield replace(image, meta=image.meta | _proton_density(meta)) if index < frames.proton_density else image

    if settings.motion_fields and frames.motion is not None:
        for name, (axis, offset) in list(MOTION_SERIES.items())[: frames.motion.shape[1]]:
            values = frames.motion[:, axis]
            meta = _meta(frames, settings, receiver, [*names, f"motion-{name}-mm"])
            meta |= _window(0, 10) | {"DataRole": ["Quantitative"]}
            if settings.pixels == "integer":
                values, meta = values / MOTION_STEP_MM + MOTION_ZERO, meta | INTEGER_MOTION
            pixels = _real_pixels(values, settings, receiver)
            yield from _series(frames, pixels, IMTYPE_REAL, number + offset, meta, receiver)


def _real_pixels(values: Array, settings: ScanSettings, receiver: Receiver) -> Array:
    if settings.pixels == "integer":
        return np.clip(np.rint(values), 0, receiver.ceiling).astype(receiver.integer_type)
    return values.astype(np.float32)


def _meta(frames: Frames, settings: ScanSettings, receiver: Receiver, names: list[str]) -> Meta:
    suffix, key = "_".join([*names, UNRELIABLE] if doubts(frames) else names), frames.key
    meta = dict.fromkeys(COMMENTS, comment(frames, settings)) | {
        "DataRole": "Image",
        "ImageProcessingHistory": "MCJPDAL",
        "SeriesDescriptionAdditional": suffix,
        "SequenceDescriptionAdditional": suffix,
        "Keep_image_geometry": "1",
        "GADGETRON_DataRole": "Image",
        "GADGETRON_SeqDescription": description(receiver.header, suffix, "_") if receiver.header else suffix,
    }
    if frames.beat_ms:
        meta["NominalInterval"] = f"{frames.beat_ms:.0f}"
    if frames.gating:
        meta["IntervalsAcquired"] = f"{np.sum(frames.gating.accepted)}"
        meta["IntervalsRejected"] = f"{np.sum(~frames.gating.accepted)}"
    for name, short in ("EchoTime", "TE"), ("InversionTime", "TI"):
        if receiver.header and (time := sequence_time(receiver.header, short, key.contrast, key.set)):
            meta[name] = meta[f"GADGETRON_{short}"] = f"{time:.8g}"
    if receiver.header and has_unused_inversion_time(receiver.header):
        meta["GADGETRON_TI"] = "0"  # or Gadgetron's DICOM export takes the header's
    return {name: [value] for name, value in meta.items()}


def _corrected(frames: Frames) -> Meta:
    return {
        "ImageType": ["DERIVED", "PRIMARY", "M", "MOCO"],
        "ImageProcessingHistory": ["MCJPDAL", "MOCO"],
        "DerivationDescription": [derivation(frames)],
    }


def _proton_density(meta: Meta) -> Meta:
    """Gadgetron's DICOM export keeps only the comment."""
    marks = {name: [f"Proton density. {meta[name][0]}"] for name in COMMENTS}
    return marks | {"ImageType": [*meta.get("ImageType", ["ORIGINAL", "PRIMARY", "M"]), "PROTON_DENSITY"]}


def _window(centre: int, width: int) -> Meta:
    values = {"WindowCenter": centre, "WindowWidth": width}
    return {prefix + name: [str(value)] for prefix in ("", "GADGETRON_") for name, value in values.items()}


def _series(frames: Frames, pixels: Array, kind: int, number: int, meta: Meta, receiver: Receiver) -> Iterator[Image]:
    for index, (line, plane) in enumerate(zip(frames.heads, pixels, strict=True), frames.first):
        head = _head(line)
        head["data_type"], head["image_type"] = PIXEL_TYPES[plane.dtype.name], kind
        head["matrix_size"] = (*plane.shape[::-1], 1)
        head["field_of_view"] = (*frames.space.fov[::-1], frames.space.thickness)
        head["image_series_index"], head["image_index"] = number, index + receiver.first_index
        own = {
            "GADGETRON_ImageNumber": [str(index)],
            "ImageRowDir": [f"{value:.8f}" for value in line["read_dir"]],
            "ImageColumnDir": [f"{value:.8f}" for value in line["phase_dir"]],
        }
        yield Image(head, own | meta, plane)


def _head(line: Head) -> Head:
    head = np.zeros(1, IMAGE_HEAD)[0]
    head["version"] = head["channels"] = 1
    for name in "measurement_uid", "position", "read_dir", "phase_dir", "slice_dir", "patient_table_position":
        head[name] = line[name]
    for name in "acquisition_time_stamp", "physiology_time_stamp", "user_int", "user_float":
        head[name] = line[name]
    for name in "slice", "contrast", "phase", "repetition", "set":
        head[name] = line["idx"][name]
    return head
