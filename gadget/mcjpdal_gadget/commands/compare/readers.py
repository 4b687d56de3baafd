"""Fully sampled image series, from the formats that researchers keep them in."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np
import pydicom
import scipy.io

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ... import limits
from ...mrd.measurements import read_scan
from ...output.stacks import whole_series
from ...settings import ScanSettings
from ..offline import collected, reconstruct_all

log = logging.getLogger(__name__)

Candidates = dict[str, Array]  # by the name that selects them


def read_series(path: Path, name: str | None = None) -> Array:
    """[frame, y, x], scaled so that bright tissue is 1."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        found = {key: np.squeeze(array) for key, array in _candidates(path).items()}
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds
        raise InputError(f"{path} cannot be read ({error}). Give npy, npz, NIfTI, MATLAB, MRD or DICOM.") from None
    found = {key: array for key, array in found.items() if array.ndim == 3 and array.dtype.kind in "uifc"}
    if not found:
        raise InputError(f"{path} holds no series of 2D images. Give one slice over time.")
    if name not in found and (name or len(found) > 1):
        raise InputError(f"Choose a series of {path} with --select: {', '.join(found)}.")
    series = found[name or next(iter(found))]
    limits.PIXELS.check(series.size)
    if min(series.shape[1:]) < 16:
        raise InputError(f"The series reads as {series.shape} [frame, y, x], too small. Check the order of its axes.")
    magnitude = abs(series.astype(complex))
    if not (np.isfinite(magnitude).all() and magnitude.any()):
        raise InputError(f"{path} holds NaN, infinite values or only zeros. Export it again.")
    scaled = series / (np.percentile(magnitude, 99.5) or magnitude.max())
    return np.ascontiguousarray(scaled, np.complex64 if np.iscomplexobj(series) else np.float32)


def _candidates(path: Path) -> Candidates:
    name = path.name.lower()
    if path.is_dir() or name.endswith(".dcm"):
        return _dicom(sorted(path.rglob("*")) if path.is_dir() else [path])
    if name.endswith(".npy"):
        return {"array": np.load(path)}
    if name.endswith(".npz"):
        with np.load(path) as arrays:
            return dict(arrays)
    if name.endswith((".nii", ".nii.gz")):
        volume = np.asarray(nibabel.Nifti1Image.from_image(nibabel.load(path)).dataobj).T  # [(frame,) slice, y, x]
        return {"0": volume} if volume.ndim < 4 else {str(z): volume[..., z, :, :] for z in range(volume.shape[-3])}
    return _matlab(path) if name.endswith(".mat") else _mrd(path)


def _matlab(path: Path) -> Candidates:
    """MATLAB series are [y, x, frame]."""
    if h5py.is_hdf5(path):  # version 7.3, whose axes are reversed
        with h5py.File(path, "r", locking=False) as file:
            arrays = {key: _joined(item[()]).T for key, item in file.items() if isinstance(item, h5py.Dataset)}
    else:
        arrays = {key: value for key, value in scipy.io.loadmat(path).items() if isinstance(value, np.ndarray)}
    return {key: np.moveaxis(array, -1, 0) for key, array in arrays.items() if array.ndim}


def _mrd(path: Path) -> Candidates:
    """Its image series or, if it has none, the plain reconstruction of its raw data."""
    found: Candidates = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group) and "header" in item and "data" in item:
            heads, pixels = item["header"][()], _joined(item["data"][()])
            for number in (slices := np.unique(heads["slice"])):
                kept = np.flatnonzero(heads["slice"] == number)
                order = np.lexsort([heads[counter][kept] for counter in ("image_index", "phase", "repetition")])
                found[f"{name}/{number}" if len(slices) > 1 else name] = pixels[kept[order]]

    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(visit)
    if found:
        return found
    log.warning("Taking the raw data as fully sampled, and its plain reconstruction as the truth.")
    results = whole_series(reconstruct_all(collected(read_scan(path)), ScanSettings(method="zero-filled")))
    return {"-".join(map(str, frames.key)): frames.images for frames in results}


def _dicom(paths: list[Path]) -> Candidates:
    """One for each series and slice position."""
    groups = defaultdict(list)
    for dataset in (pydicom.dcmread(path) for path in paths if path.is_file() and pydicom.misc.is_dicom(path)):
        if "PixelData" in dataset:
            position = tuple(round(float(value), 1) for value in dataset.get("ImagePositionPatient") or ())
            groups[dataset.get("SeriesNumber") or 0, dataset.get("SeriesInstanceUID", ""), position].append(dataset)
    found = {}
    for number, key in enumerate(sorted(groups), 1):
        members = groups[key]
        tags = ("TemporalPositionIdentifier", "InstanceNumber", "TriggerTime")
        members.sort(key=lambda dataset: [float(dataset.get(tag) or 0) for tag in tags])
        frames = [pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset) for dataset in members]
        found[f"series{key[0]}-{number}"] = np.stack(frames)
    return found


def _joined(values: Array) -> Array:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
