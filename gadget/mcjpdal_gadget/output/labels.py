"""What an image is labelled with, whichever way it becomes DICOM."""

import numpy as np

from mcjpdal import __version__
from mcjpdal.arrays import Array

from ..mrd.header import Header
from ..settings import ScanSettings
from ..text import one_line
from .frames import Frames

COMMENT_BYTES, DESCRIPTION_BYTES = 10240 - 16, 64  # DICOM's LT, less room for one image's mark, and LO


def comment(frames: Frames, settings: ScanSettings) -> str:
    """The notes come first, since viewers show only the start."""
    provenance = f"mcjpdal {__version__} misfit={frames.misfit:.2f} {settings.describe()}"
    notes = dicom_text(" ".join(dict.fromkeys(frames.notes)), COMMENT_BYTES - len(provenance) - 1)
    return f"{notes} {provenance}".strip()


def description(header: Header, suffix: str, separator: str) -> str:
    name = header.text("measurementInformation/seriesDescription") or header.text("measurementInformation/protocolName")
    return separator.join(filter(None, [dicom_text(name, DESCRIPTION_BYTES - len(suffix + separator)), suffix]))


def sequence_time(header: Header, name: str, contrast: int, set_number: int) -> float | None:
    """TE or TI, in ms. The header lists one for each contrast or, in a scan of one contrast, for each set."""
    contrasts, sets = (1 + (header.number(f"encoding/encodingLimits/{n}/maximum") or 0) for n in ("contrast", "set"))
    path = f"sequenceParameters/{name}"
    by_set = contrasts == 1 and header.text(f"{path}[{sets:.0f}]") and not header.text(f"{path}[{sets + 1:.0f}]")
    return header.number(f"{path}[{1 + (contrast or (set_number if by_set else 0))}]") or header.number(path) or None


def table_offset(header: Header) -> Array:
    """MRD's positions count from the isocentre. With this added, series at two table positions line up."""
    return np.array([header.number(f"measurementInformation/relativeTablePosition/{axis}") or 0.0 for axis in "xyz"])


def dicom_text(value: str, most_bytes: int) -> str:
    """A backslash would split the value in two."""
    return one_line(value).replace("\\", "/").encode()[:most_bytes].decode(errors="ignore")
