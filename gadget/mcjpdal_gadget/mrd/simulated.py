"""Simulated k-space as an MRD scan."""

from collections.abc import Sequence

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.simulation import Continuous, Simulated

from .file import RawScan
from .layout import ACQUISITION_HEAD, LAST_IN_SLICE, NOISE, Readout

FOV_MM, THICKNESS_MM, TICKS_PER_FRAME = 320, 8, 16
TEN_O_CLOCK = 36_000_000  # ms
STUDY_UID = "2.25.158650201319127795509930448465629495834"  # all simulated scans form one study


def simulated_scan(slices: Sequence[Simulated]) -> RawScan:
    """An axial cine stack, one slice after the other."""
    readouts = [_readout(part, np.empty((part.shape[1], 0)), NOISE) for part in np.array_split(slices[0].noise, 8, 1)]
    for number, data in enumerate(slices):
        for frame, line in zip(*np.nonzero(data.kspace.any(axis=(1, 3))), strict=True):
            samples = data.kspace[frame, :, line]
            points = (
                np.empty((samples.shape[1], 0)) if data.trajectory is None else data.trajectory[frame, line, :, ::-1]
            )
            readouts.append(_readout(samples, points))
            head = readouts[-1].head
            head["idx"]["slice"], head["idx"]["phase"], head["idx"]["kspace_encode_step_1"] = number, frame, line
            head["physiology_time_stamp"][0] = (frame + 0.5) * TICKS_PER_FRAME
            head["position"][2], head["scan_counter"] = number * THICKNESS_MM, len(readouts)
        readouts[-1].head["flags"] = LAST_IN_SLICE
    return RawScan(_header(slices[0], len(slices)).encode(), readouts)


def continuous_scan(slices: Sequence[Continuous], ecg: bool, gated_frames: int = 0) -> RawScan:
    """The same in real time. Cartesian frames are counted as repetitions, and spokes not at all.

    With `gated_frames`, the header asks for retrospective gating.
    """
    scan = simulated_scan([one.data for one in slices])
    for head in (readout.head for readout in scan.readouts if not readout.flagged(NOISE)):
        counters = head["idx"]
        own, frame = slices[counters["slice"]], int(counters["phase"])
        time = own.times[frame, counters["kspace_encode_step_1"]]
        head["acquisition_time_stamp"] = round((TEN_O_CLOCK + 60_000 * int(counters["slice"]) + time) / 2.5)
        head["physiology_time_stamp"][0] = round((time - own.triggers[own.triggers <= time][-1]) / 2.5) if ecg else 0
        counters["phase"], counters["repetition"] = 0, frame * (own.data.trajectory is None)
    counted = "repetition" if slices[0].data.trajectory is None else ""
    header = _header(slices[0].data, len(slices), counted).encode()
    return RawScan(gated(header, gated_frames) if gated_frames else header, scan.readouts)


def gated(header: bytes, frames: int) -> bytes:
    parameter = f"<userParameterLong><name>RetroGatedImages</name><value>{frames}</value></userParameterLong>"
    return header.replace(b"</ismrmrdHeader>", f"<userParameters>{parameter}</userParameters></ismrmrdHeader>".encode())


def _readout(samples: Array, trajectory: Array, flags: int = 0) -> Readout:
    head = np.zeros(1, ACQUISITION_HEAD)[0]
    head["version"], head["flags"], head["center_sample"] = 1, flags, samples.shape[1] // 2
    head["active_channels"] = head["available_channels"] = len(samples)
    head["number_of_samples"], head["trajectory_dimensions"] = trajectory.shape
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    return Readout(head, samples.copy(), trajectory.astype(np.float32))


def _header(data: Simulated, slices: int, time: str = "phase") -> str:
    frames, _, lines, _ = data.kspace.shape
    ny, nx = data.shape or data.kspace.shape[2:]
    space = (
        f"<matrixSize><x>{nx}</x><y>{ny}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{FOV_MM}</x><y>{FOV_MM * ny / nx}</y><z>{THICKNESS_MM}</z></fieldOfView_mm>"
    )
    limits = "".join(
        f"<{name}><minimum>0</minimum><maximum>{count - 1}</maximum><center>{count // 2}</center></{name}>"
        for name, count in {"kspace_encoding_step_1": lines, "slice": slices, time: frames}.items()
        if name
    )
    return f"""<?xml version="1.0" encoding="utf-8"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<subjectInformation><patientName>Phantom</patientName><patientID>phantom</patientID></subjectInformation>
<studyInformation><studyInstanceUID>{STUDY_UID}</studyInstanceUID></studyInformation>
<measurementInformation><measurementID>1</measurementID><patientPosition>HFS</patientPosition></measurementInformation>
<experimentalConditions><H1resonanceFrequency_Hz>63870000</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{space}</encodedSpace><reconSpace>{space}</reconSpace><encodingLimits>{limits}</encodingLimits>
<trajectory>{"cartesian" if data.trajectory is None else "radial"}</trajectory></encoding>
<sequenceParameters><TR>3</TR><TE>1.5</TE></sequenceParameters>
</ismrmrdHeader>"""
