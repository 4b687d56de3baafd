"""A Siemens protocol as an MRD header. Sizes follow siemens_to_ismrmrd's stylesheet, so that both give one geometry."""

import math
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ...text import decode, one_line
from ..layout import CALIBRATION, NOISE, NOT_IMAGING, SURFACE_COIL

Tree = dict[str, Any]  # elements by name: a tree, a value, a list of either for a repeated one, or None to leave it out

SECTIONS = "MeasYaps", "Dicom", "Meas", "Config"  # the first that has a value gives it
TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
SEQUENCES = {1: "Flash", 2: "SSFP", 4: "EPI", 8: "TurboSpinEcho", 16: "ChemicalShiftImaging", 32: "FID"}
CALIBRATIONS = {2: "embedded", 4: "separate", 8: "separate", 16: "interleaved", 32: "interleaved", 64: "interleaved"}
RETROSPECTIVE, NOT_CARDIAC = 8, (1, 16)  # a gating method, and the signals none and respiration
TICK_MS = 2.5


class Protocol:
    """Values by a path such as `sSliceArray.asSlice.0.dThickness`. The scanner leaves out those that are 0."""

    def __init__(self, sections: dict[str, Any]) -> None:
        self._sections = [sections[name] for name in SECTIONS if name in sections]
        if "MeasYaps" not in sections:
            raise InputError("The Siemens raw file has no protocol that can be read. Copy it from the scanner again.")

    def find(self, path: str) -> Any:
        for value in self._sections:
            with suppress(KeyError, IndexError, TypeError):
                for name in path.split("."):
                    value = value[int(name) if name.isdigit() else name]
                if value not in ("", [], {}):
                    return value
        return None

    def number(self, path: str) -> float:
        return _number(self.find(path))

    def integer(self, path: str) -> int:
        return round(self.number(path))

    def text(self, path: str) -> str:
        """twixtools reads all text as Latin-1, and makes a float of any that looks like one."""
        value = self.find(path) or ""
        return f"{value:.0f}" if isinstance(value, float) else one_line(decode(str(value).encode("latin-1")))

    @property
    def is_adjustment(self) -> bool:
        return self.text("tProtocolName").startswith("Adj")


def mrd_header(protocol: Protocol, heads: Array) -> bytes:
    imaging = heads[heads["flags"] & np.uint64(NOISE | CALIBRATION | (NOT_IMAGING & ~SURFACE_COIL)) == 0]
    clock = datetime.min + timedelta(milliseconds=TICK_MS * float(heads["acquisition_time_stamp"][:1].sum()))
    tree = {
        "subjectInformation": _subject(protocol),
        "studyInformation": {"studyTime": clock.strftime("%H:%M:%S")},
        "measurementInformation": _measurement(protocol),
        "acquisitionSystemInformation": _system(protocol),
        "experimentalConditions": {"H1resonanceFrequency_Hz": protocol.integer("lFrequency")},
        "encoding": _encoding(protocol, imaging),
        "sequenceParameters": _sequence(protocol),
        "userParameters": {"userParameterLong": _user_parameters(protocol)},
    }
    root = Element("ismrmrdHeader", xmlns="http://www.ismrm.org/ISMRMRD")
    _append(root, tree)
    return tostring(root, "utf-8", xml_declaration=True)


def _subject(protocol: Protocol) -> Tree:
    born = None
    with suppress(ValueError):  # an anonymised file has xxxxxxxx
        born = datetime.strptime(protocol.text("PatientBirthDay"), "%Y%m%d").date()
    return {
        "patientName": protocol.text("tPatientName"),
        "patientWeight_kg": protocol.number("flUsedPatientWeight") or None,
        "patientID": protocol.text("PatientID"),
        "patientBirthdate": born,
        "patientGender": {1: "F", 2: "M", 3: "O"}.get(protocol.integer("lPatientSex")),
    }


def _measurement(protocol: Protocol) -> Tree:
    noise = _number((protocol.text("ReconMeasDependencies").split()[2:] or [""])[0])  # after the RF and coil maps
    table = (protocol.number(f"lGlobalTablePos{axis}") for axis in ("Sag", "Cor", "Tra"))
    return {
        "measurementID": protocol.text("MeasUID"),
        "patientPosition": protocol.text("tPatientPosition"),
        "relativeTablePosition": _xyz(*table),
        "protocolName": protocol.text("tProtocolName"),
        "measurementDependency": {"dependencyType": "Noise", "measurementID": round(noise)} if noise > 0 else None,
        "frameOfReferenceUID": protocol.text("tFrameOfReference"),
    }


def _system(protocol: Protocol) -> Tree:
    listed = "sCoilSelectMeas.aRxCoilSelectData.0.asList"
    coils = [f"{listed}.{index}" for index in range(len(protocol.find(listed) or ()))]
    labels = [
        (
            protocol.integer(f"{coil}.lADCChannelConnected"),  # the samples are in this order
            ":".join(protocol.text(f"{coil}.sCoilElementID.{name}") for name in ("tCoilID", "lCoilCopy", "tElement")),
        )
        for coil in coils
        if protocol.integer(f"{coil}.lElementSelected")
    ]
    return {
        "systemVendor": "SIEMENS",
        "systemModel": protocol.text("ManufacturersModelName"),
        "systemFieldStrength_T": protocol.number("flMagneticFieldStrength") or None,
        "receiverChannels": protocol.integer("iMaxNoOfRxChannels") or None,
        "coilLabel": [{"coilNumber": number, "coilName": name} for number, name in sorted(labels)],
        "institutionName": protocol.text("InstitutionName"),
    }


def _encoding(protocol: Protocol, imaging: Array) -> Tree:
    integer, number = protocol.integer, protocol.number
    trajectory = TRAJECTORIES.get(integer("sKSpace.ucTrajectory"), "other")
    x, y, z = (number(f"sSliceArray.asSlice.0.{name}") for name in ("dReadoutFOV", "dPhaseFOV", "dThickness"))
    columns = integer("ImageColumns") or integer("sKSpace.lBaseResolution")
    rows = integer("ImageLines") or (round(columns * y / x) if x else 0)
    lines = integer("iPEFTLength") // (2 if integer("sKSpace.uc2DInterpolation") == 1 else 1)
    partitions = max(integer("i3DFTLength"), 1)
    samples, width = columns, x
    if trajectory == "cartesian":
        samples, width = integer("iNoOfFourierColumns"), x * number("flReadoutOSFactor")
    height, depth = y * (1 + number("phaseOversampling")), z * (1 + number("sKSpace.dSliceOversamplingForDialog"))
    multiband = integer("sSliceAcceleration.lMultiBandFactor")
    return {
        "encodedSpace": {"matrixSize": _xyz(samples, lines, partitions), "fieldOfView_mm": _xyz(width, height, depth)},
        "reconSpace": {
            "matrixSize": _xyz(columns, rows, integer("sKSpace.lImagesPerSlab") if partitions > 1 else 1),
            "fieldOfView_mm": _xyz(x, y, z),
        },
        "encodingLimits": _limits(protocol, imaging, partitions > 1),
        "trajectory": trajectory,
        "trajectoryDescription": {"identifier": "ConventionalEPI"} if _is_epi(protocol) else None,
        "parallelImaging": {
            "accelerationFactor": {
                "kspace_encoding_step_1": integer("sPat.lAccelFactPE") or 1,
                "kspace_encoding_step_2": integer("sPat.lAccelFact3D") or 1,
            },
            "calibrationMode": CALIBRATIONS.get(integer("sPat.ucRefScanMode"), "other"),
            "multiband": {"multiband_factor": multiband} if multiband > 1 else None,
        },
    }


def _limits(protocol: Protocol, imaging: Array, is_slab: bool) -> Tree:
    """Each readout names the centre of k-space, which the converter infers from the protocol. Pulseq leaves it at 0."""
    integer = protocol.integer
    line, partition = imaging["idx"]["user"][0, 5:7].tolist() if len(imaging) else (0, 0)
    partitions = integer("iNoOfFourierPartitions") if is_slab else 1
    counts = {
        "kspace_encoding_step_1": (integer("iNoOfFourierLines"), line or integer("sKSpace.lPhaseEncodingLines") // 2),
        "kspace_encoding_step_2": (partitions, partition or partitions // 2),
        "average": (integer("lAverages"), 0),
        "slice": (integer("sSliceArray.lSize"), 0),
        "contrast": (integer("lContrasts"), 0),
        "phase": (integer("sPhysioImaging.lPhases"), 0),
        "repetition": (integer("lRepetitions") + 1, 0),
        "set": (integer("iNSet"), 0),
    }
    return {name: {"minimum": 0, "maximum": max(n - 1, 0), "center": centre} for name, (n, centre) in counts.items()}


def _is_epi(protocol: Protocol) -> bool:
    """Only EPI is sampled on both ramps."""
    return protocol.number("alRegridRampupTime.0") > 0 and protocol.number("alRegridRampdownTime.0") > 0


def _sequence(protocol: Protocol) -> Tree:
    def in_ms(name: str) -> list[float]:
        return [time / 1000 for time in map(_number, protocol.find(name) or ()) if time > 0]

    return {
        "TR": in_ms("alTR"),
        "TE": in_ms("alTE")[: protocol.integer("lContrasts") or 1],
        "TI": in_ms("alTI"),
        "flipAngle_deg": protocol.number("adFlipAngleDegree.0") or None,
        "sequence_type": SEQUENCES.get(protocol.integer("ucSequenceType")),
    }


def _user_parameters(protocol: Protocol) -> list[Tree]:
    signal, method, phases, images = (
        protocol.integer(f"sPhysioImaging.{name}") for name in ("lSignal1", "lMethod1", "lPhases", "lRetroGatedImages")
    )
    is_gated = method == RETROSPECTIVE and signal not in NOT_CARDIAC and phases > 1
    values = {"RetroGatedImages": images * is_gated, "NumOfProtonDensityImages": protocol.integer("lProtonDensMap")}
    return [{"name": name, "value": value} for name, value in values.items() if value]


def _number(value: Any) -> float:
    """VB writes some in hexadecimal."""
    with suppress(TypeError, ValueError):
        number = float(int(value, 16) if str(value).startswith("0x") else value)
        return number if math.isfinite(number) else 0
    return 0


def _xyz(*values: float) -> Tree:
    return dict(zip("xyz", values, strict=True))


def _append(parent: Element, tree: Tree) -> None:
    for name, values in tree.items():
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, dict):
                _append(SubElement(parent, name), value)
            elif value not in (None, ""):
                SubElement(parent, name).text = str(value)
