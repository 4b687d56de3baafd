"""The scanner side's settings, and the forms in which settings arrive."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any
from xml.etree.ElementTree import Element

from mcjpdal.settings import InputError, Settings, choice, flag, number, valid_values

from .text import decode, parse_xml


@dataclass(frozen=True)
class ScanSettings(Settings):
    pixels: str = choice("integer", "float", "complex", help="Type of the MRD images. DICOM files are always integer.")
    motion_fields: bool = flag(False, "Add the motion along y, x and, in a volume, z, in mm, as further series.")
    motion_corrected: bool = flag(False, "Add a series named MOCO, with all frames warped to one of them.")
    real_time: bool = flag(False, "With cardiac_phases: add the real-time frames as a further series.")
    reference_image: int = number(0, 0, 65535, "The image, counted from 1, that MOCO is warped to; 0 asks the data.")
    intensity_scale: float = number(0.0, 0, 1e30, "Pixel value per unit of the data; 0 derives it from the noise.")
    kspace_sign: str = choice(
        "auto",
        "standard",
        "siemens",
        help="Siemens data is conjugated, else it is turned by 180 degrees; auto asks the header.",
    )
    tick_ms: float = number(
        2.5, 1e-6, 1000, "Length of one time-stamp tick, in ms. If unset, 1 for Philips and 0.001 for KomaMRI."
    )
    slabs: str = choice(
        "auto",
        "volume",
        "slices",
        help="Whether a slab or stack is solved in 3D or slice by slice; auto asks the data.",
    )
    spokes_per_frame: int = number(
        0, 0, 100_000, "Radial, spiral: cut the spokes or interleaves into frames of this many; 0 follows the counters."
    )
    spoke_angle: float = number(111.24611797, -360, 360, "Radial without a trajectory: degrees from spoke to spoke.")
    first_spoke_angle: float = number(0.0, -360, 360, "Radial without a trajectory: degrees from x towards y.")
    spoke_order: str = choice(
        "continue", "restart", help="Radial without a trajectory: what the angle does at a new frame."
    )
    trajectory_edge: float = number(0.0, 0, 1e9, "The stored trajectory's value at the edge of k-space; 0 infers it.")
    gradient_delays: bool = flag(True, "Straight spokes: estimate gradient delays, and correct them.")
    dicom_layout: str = choice(
        "slices",
        "viewer",
        help="viewer turns images upright, as the scanner does, and has recon --dicom write a stack as one series.",
    )
    chain_output: str = choice(
        "unknown", "dicom", "mrd", help="Gadgetron: what the chain makes of the images. The shipped chains set it."
    )

    def with_defaults(self, values: Mapping[str, Any]) -> "ScanSettings":
        """`values` for those settings that are still at their default."""
        unset = {setting.name for setting in fields(self) if getattr(self, setting.name) == setting.default}
        return self.updated({name: value for name, value in values.items() if name in unset})

    def describe(self) -> str:
        """Every setting that shapes the images, as `--set` takes them."""
        return " ".join(f"{name}={value}" for name, value in asdict(self).items() if name != "threads")

    def as_json(self) -> bytes:
        """Those that differ from the defaults, as `from_text` takes them."""
        changed = dict(asdict(self).items() - asdict(ScanSettings(threads=self.threads)).items())
        return json.dumps({"parameters": changed}, sort_keys=True).encode()


def reference() -> list[tuple[str, str, str, str]]:
    """Each setting's name, default, valid values and help."""
    return [(s.name, str(s.default).lower(), valid_values(s), s.metadata["help"]) for s in fields(ScanSettings)]


def open_recon_id(name: str) -> str:
    """Open Recon's parameter ids take letters and digits only."""
    return name.replace("_", "")


_NAMES = {
    alias: setting.name for setting in fields(ScanSettings) for alias in (setting.name, open_recon_id(setting.name))
}

# What python-ismrmrd-server's client and its Open Recon description send to any server.
_FOREIGN = "config", "customconfig", "options", "sendoriginal"


def from_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    pairs = [assignment.partition("=") for assignment in assignments]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set {name} has no value. Write --set NAME=VALUE.")
    return {name.strip(): value for name, _, value in pairs}


def among_others(parameters: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """Our settings, from a place that also holds other programs': the header's user parameters, or a file.

    A name of one plain word may be theirs too, so with a value that cannot be ours it is left alone.
    """
    values = {}
    for name, value in parameters.items():
        if setting := _NAMES.get(name):
            try:
                ScanSettings().updated({setting: value})
                values[setting] = value
            except InputError:
                if "_" in setting:
                    raise
                valid = next(row[2] for row in reference() if row[0] == setting)
                notes.append(f"The parameter {name} is taken for another program's, and ignored. Ours is: {valid}.")
    return values


def from_config(raw: bytes) -> dict[str, Any]:
    """A config message holds XML, JSON, or just a name, which selects nothing."""
    text = re.sub(r"^<\?xml[^>]*\?>\s*", "", decode(raw))
    if text.startswith("<"):
        return _from_xml(parse_xml(text, "configuration"))
    if re.search("[={]", text) and not text.startswith("{"):
        raise InputError("The configuration is neither XML nor JSON. Send one of them, with nothing before it.")
    return from_text(raw)


def from_text(raw: bytes) -> dict[str, Any]:
    """A text message holds JSON with a `parameters` object, or chatter."""
    text = decode(raw)
    if not text.startswith("{"):
        if re.search(r'"parameters"\s*:', text):
            raise InputError("The JSON parameters begin with a comment or other text. Remove all before the first {.")
        return {}
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON parameters cannot be read ({error}). Mend them.") from None
    document.pop("version", None)
    parameters = document.get("parameters", document)
    if not isinstance(parameters, dict):
        raise InputError('The JSON "parameters" must be an object, such as {"parameters": {"quality": "fast"}}.')
    return {_NAMES.get(name) or name: value for name, value in parameters.items() if name.lower() not in _FOREIGN}


def _from_xml(root: Element) -> dict[str, Any]:
    if root.find("stream") is not None:  # a whole chain
        elements = root.findall(".//external/configuration/*")
    else:
        elements = [root] if root.tag == "property" else list(root)
    values: dict[str, Any] = {}
    for element in elements:
        if element.tag != "property":
            ScanSettings().updated({f"<{element.tag}>": None})
        name, value = (element.get(key, element.findtext(key, "")).strip() for key in ("name", "value"))
        if values.setdefault(name, value) != value:
            raise InputError(f"Setting {name[:80]!r} is given twice, with different values. Remove one.")
    return values
