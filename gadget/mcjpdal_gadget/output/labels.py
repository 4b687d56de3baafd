"""What an image is labelled with, whichever way it becomes DICOM."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcjpdal import __version__
from mcjpdal.arrays import Array

from ..mrd.header import Header
from ..settings import ScanSettings
from ..text import one_line
from .frames import Frames

Attributes = dict[Any, Any]  # by DICOM keyword
COMMENT_LENGTH, NAME_LENGTH = 10240 - 16, 64  # DICOM's LT, less room for one image's mark; and LO and PN


def comment(frames: Frames, settings: ScanSettings) -> str:
    """The notes come first, since viewers show only the start."""
    provenance = f"mcjpdal {__version__} misfit={frames.misfit:.2f} {settings.describe()}"
    notes = " ".join(
        dict.fromkeys([*doubts(frames), *filter(None, [derivation(frames)]), *frames.notes, *_beats(frames)])
    )
    room = COMMENT_LENGTH - len(provenance) - 1
    return f"{dicom_text(notes, room).encode()[:room].decode(errors='ignore')} {provenance}".strip()


def doubts(frames: Frames) -> list[str]:
    """The notes that make the images unfit for use. A comment is too easily missed for those."""
    return [note for note in frames.notes if "do not trust them" in note]


def derivation(frames: Frames) -> str:
    return "" if frames.reference is None else f"Motion-corrected: warped to image {frames.reference + 1}."


def _beats(frames: Frames) -> list[str]:
    if not (gating := frames.gating):
        return []
    source = "Self-gated: image 1 is end-diastole as far as the images show." if gating.self_gated else "ECG-gated."
    return [f"{source} Heartbeats: {np.sum(gating.accepted)} accepted, {np.sum(~gating.accepted)} rejected."]


def description(header: Header, suffix: str, separator: str) -> str:
    name = header.text("measurementInformation/seriesDescription") or header.text("measurementInformation/protocolName")
    return separator.join(filter(None, [dicom_text(name, NAME_LENGTH - len(suffix + separator)), suffix]))


def sequence_time(header: Header, name: str, contrast: int, set_number: int) -> float | None:
    """TE or TI, in ms. The header lists one for each contrast or, in a scan of one contrast, for each set."""
    if name == "TI" and has_unused_inversion_time(header):
        return None
    contrasts, sets = (1 + (header.number(f"encoding/encodingLimits/{n}/maximum") or 0) for n in ("contrast", "set"))
    path = f"sequenceParameters/{name}"
    by_set = contrasts == 1 and header.text(f"{path}[{sets:.0f}]") and not header.text(f"{path}[{sets + 1:.0f}]")
    return header.number(f"{path}[{1 + (contrast or (set_number if by_set else 0))}]") or header.number(path) or None


def has_unused_inversion_time(header: Header) -> bool:
    """Siemens' protocols keep a TI when the inversion is off. Their TR spans a whole shot, so one in use is shorter."""
    repetition, inversion, second = (header.number(f"sequenceParameters/{name}") for name in ("TR", "TI", "TI[2]"))
    return header.is_from("siemens") and not second and 0 < (repetition or 0) <= (inversion or 0)


def table_offset(header: Header) -> Array:
    """MRD's positions count from the isocentre. With this added, series at two table positions line up."""
    return np.array([header.number(f"measurementInformation/relativeTablePosition/{axis}") or 0.0 for axis in "xyz"])


def dicom_text(value: str, most_characters: int) -> str:
    """A backslash would split the value in two."""
    return one_line(value).replace("\\", "/")[:most_characters]


def person_name(value: str) -> str:
    """Up to three groups (letters, ideographs, sounds) of five components. Further separators become spaces."""
    groups = ("^".join(_parts(group, "^", 5)) for group in _parts(value, "=", 3))
    return "=".join(dicom_text(group, NAME_LENGTH) for group in groups)


def _parts(text: str, separator: str, most: int) -> list[str]:
    return [part.replace(separator, " ") for part in text.split(separator, most - 1)]


def decimals(values: Iterable[float | None]) -> list[str]:
    return [f"{value:.8g}" for value in values if value is not None]
