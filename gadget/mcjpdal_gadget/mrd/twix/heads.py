"""Siemens' measurement data headers as MRD acquisition heads, with the meanings that siemens_to_ismrmrd gives them."""

import ismrmrd
import numpy as np
from twixtools.mdh_def import mask_dict
from twixtools.quat import quaternion_to_directions

from mcjpdal.arrays import Array

from ..layout import ACQUISITION_HEAD
from .protocol import Protocol

FIELDS = {
    "measurement_uid": "MeasUID",
    "scan_counter": "ScanCounter",
    "acquisition_time_stamp": "TimeStamp",
    "number_of_samples": "SamplesInScan",
    "active_channels": "UsedChannels",
    "available_channels": "UsedChannels",
    "center_sample": "CenterCol",
}
COUNTERS = {
    "kspace_encode_step_1": "Lin",
    "kspace_encode_step_2": "Par",
    "average": "Ave",
    "slice": "Sli",
    "contrast": "Eco",
    "phase": "Phs",
    "repetition": "Rep",
    "set": "Set",
    "segment": "Seg",
}
FLAGS = {
    "NOISEADJSCAN": ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
    "PATREFSCAN": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION,
    "PATREFANDIMASCAN": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING,
    "RAWDATACORRECTION": ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,  # which ordinary lines can have too
    "REFLECT": ismrmrd.ACQ_IS_REVERSE,
    "PHASCOR": ismrmrd.ACQ_IS_PHASECORR_DATA,
    "RTFEEDBACK": ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    "HPFEEDBACK": ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    "RETRO_DUMMYSCAN": ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    "REFPHASESTABSCAN": ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    "PHASESTABSCAN": ismrmrd.ACQ_IS_PHASE_STABILIZATION,
    "FIRSTSCANINSLICE": ismrmrd.ACQ_FIRST_IN_SLICE,
    "LASTSCANINSLICE": ismrmrd.ACQ_LAST_IN_SLICE,
    "LASTSCANINMEAS": ismrmrd.ACQ_LAST_IN_MEASUREMENT,
    "RETRO_ENDOFMEAS": ismrmrd.ACQ_LAST_IN_MEASUREMENT,
}


def acquisition_heads(blocks: Array, protocol: Protocol) -> Array:
    def has(flag: str) -> Array:
        return blocks["EvalInfoMask"] & np.uint64(1 << mask_dict[flag]) > 0

    heads, counters = np.zeros(len(blocks), ACQUISITION_HEAD), blocks["Counter"]
    heads["version"] = 1
    for name, source in FIELDS.items():
        heads[name] = blocks[source]
    for name, source in COUNTERS.items():
        heads["idx"][name] = counters[source]
    free = [counters[name] for name in ("Ida", "Idb", "Idc", "Idd", "Ide")]
    heads["idx"]["user"][:, :7] = np.transpose([*free, blocks["CenterLin"], blocks["CenterPar"]])
    for source, flag in FLAGS.items():
        is_set = has(source) & ~has("PATREFANDIMASCAN") if source == "PATREFSCAN" else has(source)
        heads["flags"][is_set] |= np.uint64(1 << (flag - 1))

    heads["physiology_time_stamp"][:, 0] = blocks["PMUTimeStamp"]
    heads["discard_pre"], heads["discard_post"] = blocks["CutOff"]["Pre"], blocks["CutOff"]["Post"]
    noise_dwell = _noise_dwell_us(blocks["SamplesInScan"], protocol)
    heads["sample_time_us"] = np.where(
        has("NOISEADJSCAN"), noise_dwell, protocol.number("sRXSPEC.alDwellTime.0") / 1000
    )

    plane = blocks["SliceData"]
    heads["position"] = np.transpose([plane["SlicePos"][axis] for axis in ("Sag", "Cor", "Tra")])
    # The quaternion is stored as (w, x, y, z), and turns the axes (phase, read, slice).
    directions = quaternion_to_directions(np.roll(plane["Quaternion"], -1, axis=1).T)
    heads["phase_dir"], heads["read_dir"], heads["slice_dir"] = np.swapaxes(directions, 1, 2)
    if "PTABPosZ" in (blocks.dtype.names or ()):
        heads["patient_table_position"] = np.transpose([blocks[f"PTABPos{axis}"] for axis in "XYZ"])
    return heads


def _noise_dwell_us(samples: Array, protocol: Protocol) -> Array | float:
    """The file does not hold it. These are the converter's rules."""
    version, name = protocol.text("SoftwareVersions"), protocol.text("tProtocolName")
    if "MR XA" in version or name == "AdjCoilSens":
        return 5.0
    if name == "AdjQuietCoilSens":
        return 4.0
    return 1e6 / 130 / samples if "MR B" in version else np.floor(76_800 / samples) / 10
