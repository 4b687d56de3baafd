"""Siemens raw files for tests, written byte by byte, without twixtools."""

import struct

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

END, SYNC = 1, 1 << 5
BITS = {
    ismrmrd.ACQ_IS_NOISE_MEASUREMENT: 1 << 25,
    ismrmrd.ACQ_IS_PARALLEL_CALIBRATION: 1 << 22,
    ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING: 3 << 22,
    ismrmrd.ACQ_IS_REVERSE: 1 << 24,
    ismrmrd.ACQ_IS_DUMMYSCAN_DATA: 1 << 51,
}
COUNTERS = "kspace_encode_step_1 average slice kspace_encode_step_2 contrast phase repetition set segment"


def protocol(ny=40, nx=48, listed=None, **named):
    """Pixels are 5 mm. `listed` go into the list of settings, and `named` among the derived values."""
    listed = {
        "sKSpace.lBaseResolution": nx,
        "sKSpace.lPhaseEncodingLines": ny,
        "sKSpace.ucTrajectory": "0x1",
        "sSliceArray.asSlice[0].dReadoutFOV": 5 * nx,
        "sSliceArray.asSlice[0].dPhaseFOV": 5 * ny,
        "sSliceArray.asSlice[0].dThickness": 8,
        "alTR[0]": 3000,
        "alTE[0]": 1500,
    } | (listed or {})
    named = {
        "iNoOfFourierColumns": nx,
        "iNoOfFourierLines": ny,
        "iPEFTLength": ny,
        "flReadoutOSFactor": 1,
        "tPatientPosition": "HFS",
        "tPatientName": "Secret^M\xfcller",
        "SoftwareVersions": "syngo MR E11",
    } | named
    lines = "".join(f"{name} = {value}\n" for name, value in listed.items())
    sections = {
        "Config": "",
        "Meas": "".join(f'<ParamString."{name}">  {{ "{value}"  }}\n' for name, value in named.items()),
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}### ASCCONV END ###",
    }
    body = b""
    for name, text in sections.items():
        body += name.encode() + b"\0" + struct.pack("<I", len(text.encode())) + text.encode()
    return struct.pack("<II", 8 + len(body), len(sections)) + body


def block(one, is_vb, mask=0):
    """An acquisition. Its first two free counters stand for the centre line and the centre partition."""
    mask |= sum(bit for flag, bit in BITS.items() if one.is_flag_set(flag))
    axes = np.transpose([one.phase_dir, one.read_dir, one.slice_dir])
    turn = np.roll(Rotation.from_matrix(axes * (1, 1, np.linalg.det(axes))).as_quat(), 1)
    plane = struct.pack("<7f", *one.position, *turn)
    stamps = struct.pack("<4I", 1, one.scan_counter, one.acquisition_time_stamp, one.physiology_time_stamp[0])
    counters = [getattr(one.idx, name) for name in COUNTERS.split()]
    common = struct.pack("<Q11H10x", mask, *one.data.shape[::-1], *counters)
    common += struct.pack("<3H10x2H", one.discard_pre, one.discard_post, one.center_sample, *one.idx.user[:2])
    if is_vb:
        head = struct.pack("<I", 128 + one.data.nbytes) + stamps + common + bytes(16) + plane + bytes(4)
        return b"".join(head + coil.tobytes() for coil in one.data)
    coils = b"".join(bytes(32) + coil.tobytes() for coil in one.data)
    return struct.pack("<I", 192 + len(coils)) + stamps + bytes(20) + common + plane + bytes(64) + coils


def measurement(header, lines, is_vb=False):
    signals = b"" if is_vb else block(lines[0], is_vb, SYNC)
    return header + signals + b"".join(block(one, is_vb) for one in lines) + block(lines[-1], is_vb, END)


def multi_raid(*measurements, lengths=True):
    table, body = struct.pack("<II", 0, len(measurements)), b""
    for number, one in enumerate(measurements):
        table += struct.pack("<IIQQ128x", number, 0, 10240 + len(body), len(one) * lengths)
        body += one + bytes(-len(one) % 512)
    return table.ljust(10240, b"\0") + body
