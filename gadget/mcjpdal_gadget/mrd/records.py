"""MRD's records, as numpy types. The ismrmrd package has them too, but it loads its XML bindings with them."""

from typing import Any

import h5py
import numpy as np


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


_FRAME = "average slice contrast phase repetition set"
_POSE = _fields("<3f4", "position read_dir phase_dir slice_dir patient_table_position")
_STAMPS = [("acquisition_time_stamp", "<u4"), ("physiology_time_stamp", "<3u4")]
_USER = [("user_int", "<8i4"), ("user_float", "<8f4")]

ACQUISITION_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *_fields("<u4", "measurement_uid scan_counter"),
        *_STAMPS,
        *_fields("<u2", "number_of_samples available_channels active_channels"),
        ("channel_mask", "<16u8"),
        *_fields("<u2", "discard_pre discard_post center_sample encoding_space_ref trajectory_dimensions"),
        ("sample_time_us", "<f4"),
        *_POSE,
        ("idx", [*_fields("<u2", f"kspace_encode_step_1 kspace_encode_step_2 {_FRAME} segment"), ("user", "<8u2")]),
        *_USER,
    ]
)
IMAGE_HEAD = np.dtype(
    [
        *_fields("<u2", "version data_type"),
        ("flags", "<u8"),
        ("measurement_uid", "<u4"),
        ("matrix_size", "<3u2"),
        ("field_of_view", "<3f4"),
        ("channels", "<u2"),
        *_POSE,
        *_fields("<u2", _FRAME),
        *_STAMPS,
        *_fields("<u2", "image_type image_index image_series_index"),
        *_USER,
        ("attribute_string_len", "<u4"),
    ]
)
WAVEFORM_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *_fields("<u4", "measurement_uid scan_counter time_stamp"),
        *_fields("<u2", "number_of_samples channels"),
        ("sample_time_us", "<f4"),
        ("waveform_id", "<u2"),
    ],
    align=True,
)
ACQUISITION_ROW = np.dtype([("head", ACQUISITION_HEAD), *_fields(h5py.vlen_dtype(np.float32), "traj data")])
WAVEFORM_ROW = np.dtype([("head", WAVEFORM_HEAD), ("data", h5py.vlen_dtype(np.uint32))])
