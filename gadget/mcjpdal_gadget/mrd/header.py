"""The MRD header, read leniently: only what a reconstruction needs must be there and make sense.

The ismrmrd package refuses a header with an unknown element or without a required one, and real ones have both.
"""

import math
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from mcjpdal.settings import InputError

from .. import limits
from ..text import decode, parse_xml
from .spaces import Space, in_millimetres

__all__ = ["Encoding", "Header", "Space"]

TICKS_MS = {"philips": 1.0, "koma": 0.001}


@dataclass(frozen=True)
class Encoding:
    encoded: Space
    recon: Space
    trajectory: str
    centre_line: int | None
    counts: dict[str, int]  # how many values each counter takes, if the header is right
    last_line: int | None
    centre_partition: int | None
    calibration: str
    multiband: int  # slices that are excited together
    notes: tuple[str, ...]  # what was mended

    @property
    def separate_reference(self) -> bool:
        return self.calibration in ("separate", "external")


class Header:
    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self._root = parse_xml(decode(raw), "MRD header")
        if self._root.tag != "ismrmrdHeader":
            raise InputError("The header is not an <ismrmrdHeader>. Convert the scan to MRD first.")
        for size in self._root.iterfind("encoding/*/matrixSize/*"):
            limits.MATRIX.check(_number(size, ".") or 0)
        limits.COILS.check(self.number("acquisitionSystemInformation/receiverChannels") or 0)
        self.user_parameters = {
            parameter.findtext("name", "").strip(): parameter.findtext("value", "").strip()
            for parameter in self._root.iterfind("userParameters/*")
        }
        self._encodings: dict[int, Encoding] = {}

    def text(self, path: str) -> str:
        return self._root.findtext(path, "").strip()

    def number(self, path: str) -> float | None:
        return _number(self._root, path)

    def user_number(self, name: str) -> float:
        return _parse_number(self.user_parameters.get(name, "")) or 0

    def is_from(self, vendor: str) -> bool:
        return vendor in self.text("acquisitionSystemInformation/systemVendor").lower()

    @property
    def is_adjustment(self) -> bool:
        """Whether it calls itself a noise or coil scan, as Siemens' AdjCoilSens does."""
        return bool(re.match("Adj[A-Z]|(?i:.*noise)", self.text("measurementInformation/protocolName")))

    @property
    def vendor_defaults(self) -> dict[str, float]:
        """Settings whose default is Siemens', where this scan's vendor is known to differ."""
        return next(({"tick_ms": tick} for vendor, tick in TICKS_MS.items() if self.is_from(vendor)), {})

    @property
    def coil_names(self) -> list[str]:
        """In the order of the channels. The coil's number is added only where names repeat."""
        labels = self._root.findall("acquisitionSystemInformation/coilLabel")
        names = [label.findtext("coilName", "").strip() for label in labels]
        numbers = [label.findtext("coilNumber", "").strip() for label in labels]
        return [name if names.count(name) == 1 else f"{name} {n}" for name, n in zip(names, numbers, strict=True)]

    @property
    def proton_density_frames(self) -> int:
        """How many frames of another contrast a perfusion scan begins with."""
        return max(round(self.user_number("NumOfProtonDensityImages")), 0)

    @property
    def gated_frames(self) -> int:
        """How many frames a retrospectively gated scan asks for; 0 for any other scan."""
        return max(round(self.user_number("RetroGatedImages")), 0)

    @property
    def noise_bandwidth(self) -> float:
        """Where the header gives none, that which Gadgetron's NoiseAdjustGadget takes."""
        return self.number("acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 0.793

    @property
    def measurement_id(self) -> str:
        return self.text("measurementInformation/measurementID")

    @property
    def noise_measurement_id(self) -> str:
        for dependency in self._root.iterfind("measurementInformation/measurementDependency"):
            if dependency.findtext("dependencyType", "").strip().lower() == "noise":
                name = dependency.findtext("measurementID", "").strip()
                # Siemens may give only the last part; the scanner, patient and study parts are this scan's.
                prefix, separator, _ = self.measurement_id.rpartition("_")
                return name if "_" in name else prefix + separator + name
        return ""

    def encoding(self, index: int) -> Encoding:
        if index not in self._encodings:
            elements = self._root.findall("encoding")
            if index >= len(elements):
                raise InputError(
                    f"The header lacks encoding space {index}, which the data uses. Export the scan again."
                )
            frequency, sequence = self.number("*/H1resonanceFrequency_Hz") or 0, self.text("*/sequence_type")
            self._encodings[index] = _encoding(elements[index], frequency, sequence)
        return self._encodings[index]


def _encoding(element: Element, frequency: float, sequence: str) -> Encoding:
    def integer(path: str) -> int | None:
        value = _number(element, path)
        return None if value is None else round(value)

    trajectory = element.findtext("trajectory", "").strip().lower() or "cartesian"
    # Siemens' usual stylesheet calls EPI Cartesian.
    if re.search(r"EPI(?![a-z])|\b[Ee]pi\b", f"{sequence} {element.findtext('trajectoryDescription/identifier', '')}"):
        trajectory = "epi"
    spaces = _space(element, "encodedSpace"), _space(element, "reconSpace")
    encoded, recon, notes = in_millimetres(*spaces, trajectory == "cartesian", frequency)
    return Encoding(
        encoded,
        recon,
        trajectory,
        integer("encodingLimits/kspace_encoding_step_1/center"),
        {
            limit.tag: round(_number(limit, "maximum") or 0) - round(_number(limit, "minimum") or 0) + 1
            for limit in element.iterfind("encodingLimits/*")
        },
        integer("encodingLimits/kspace_encoding_step_1/maximum"),
        integer("encodingLimits/kspace_encoding_step_2/center"),
        element.findtext("parallelImaging/calibrationMode", "").strip().lower(),
        integer("parallelImaging/multiband/multiband_factor") or 1,
        notes,
    )


def _space(encoding: Element, name: str) -> Space:
    def positive(path: str, least: float) -> float:
        value = _number(encoding, f"{name}/{path}")
        if value is None or not least <= value < 1e7:
            raise InputError(f"The header's {name}/{path} is missing or not a usable size. Mend the header.")
        return value

    return Space(
        (round(positive("matrixSize/y", 1)), round(positive("matrixSize/x", 1))),
        (positive("fieldOfView_mm/y", 1e-6), positive("fieldOfView_mm/x", 1e-6)),
        max(round(_number(encoding, f"{name}/matrixSize/z") or 1), 1),
        abs(_number(encoding, f"{name}/fieldOfView_mm/z") or 1),
    )


def _number(element: Element, path: str) -> float | None:
    return _parse_number(element.findtext(path, ""))


def _parse_number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None
