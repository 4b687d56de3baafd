"""Loads every kernel, and takes a phantom from a raw-data file to images. It runs in a process of its own."""

import json
import tempfile
from pathlib import Path

import h5py
import numpy as np
from numba.core.event import install_recorder

from mcjpdal.simulation import beating_heart, simulate

from ...mrd.file import write_scan
from ...mrd.simulated import simulated_scan
from ...warm_up import warm_up
from ..recon import Outputs, reconstruct_file

SHAPE, REDUCTION, COILS, NOISE = (8, 48, 48), 4, 4, 0.01


def main() -> None:
    with install_recorder("numba:compile") as recorder:
        list(warm_up())
        errors = {"Cartesian": _error("variable-density"), "radial": _error("radial")}
    print(json.dumps({"compiled": sum(event.is_start for _, event in recorder.buffer), "errors": errors}))


def _error(sampling: str) -> float:
    truth = beating_heart(SHAPE).images
    with tempfile.TemporaryDirectory() as name:
        raw, images, dicom, preview = (Path(name, file) for file in ("raw.h5", "images.h5", "dicom", "preview.gif"))
        write_scan(raw, simulated_scan([simulate(truth, sampling, REDUCTION, COILS, NOISE)]))
        reconstruct_file(raw, Outputs(mrd=images, dicom=dicom, nifti=None, preview=preview), {}, None, None, False)
        with h5py.File(images) as file:
            frames = file["dataset/image_1/data"][:, 0, 0].astype(float)
    scale = np.vdot(frames, abs(truth)) / np.vdot(frames, frames)
    return float(np.linalg.norm(scale * frames - abs(truth)) / np.linalg.norm(truth))
