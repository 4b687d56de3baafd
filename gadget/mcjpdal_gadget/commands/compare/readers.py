"""Fully sampled image series, from the formats that researchers keep them in."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

import h5py
import nibabel
import numpy as np
import pydicom
import scipy.io
from numpy.lib import format as npy

from mcjpdal.arrays import Array, Shape
from mcjpdal.settings import InputError

from ... import limits
from ...mrd.measurements import read_scan
from ...output.stacks import whole_series
from ...settings import ScanSettings
from ..offline import collected, reconstruct_all

log = logging.getLogger(__name__)

ORDER = "image_index", "phase", "repetition"  # of MRD images, from the fastest


class Candidate(NamedTuple):
    """An array that is read only if it is chosen, and small enough."""

    shape: Shape
    read: Callable[[], Array]


Candidates = dict[str, Candidate]  # by the name that selects them


def read_series(path: Path, name: str | None = None, coils: int = 1) -> Array:
    """[frame, y, x], scaled so that bright tissue is 1. It must be small enough to be scanned with `coils`."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        with ExitStack() as files:
            chosen = _chosen(_candidates(path, files), path, name)
            frames, *matrix = shape = _squeezed(chosen.shape)
            limits.IMAGES.check(frames)
            limits.MATRIX.check(max(matrix))
            limits.PIXELS.check(math.prod(shape))
            limits.SCAN_BYTES.check(8 * coils * math.prod(shape))
            series = _joined(np.squeeze(chosen.read()))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own kinds
        raise InputError(f"{path} cannot be read ({error}). Give npy, npz, NIfTI, MATLAB, MRD or DICOM.") from None
    if min(series.shape[1:]) < 16:
        raise InputError(f"The series reads as {series.shape} [frame, y, x], too small. Check the order of its axes.")
    magnitude = abs(series.astype(complex))
    if not (np.isfinite(magnitude).all() and magnitude.any()):
        raise InputError(f"{path} holds NaN, infinite values or only zeros. Export it again.")
    scaled = series / (np.percentile(magnitude, 99.5) or magnitude.max())
    return np.ascontiguousarray(scaled, np.complex64 if np.iscomplexobj(series) else np.float32)


def _chosen(found: Candidates, path: Path, name: str | None) -> Candidate:
    found = {key: one for key, one in found.items() if len(_squeezed(one.shape)) == 3}
    if not found:
        raise InputError(f"{path} holds no series of 2D images. Give one slice over time.")
    if name not in found and (name or len(found) > 1):
        raise InputError(f"Choose a series of {path} with --select: {', '.join(found)}.")
    return found[name or next(iter(found))]


def _squeezed(shape: Shape) -> Shape:
    return tuple(int(length) for length in shape if length != 1)


def _candidates(path: Path, files: ExitStack) -> Candidates:
    name = path.name.lower()
    if path.is_dir() or name.endswith(".dcm"):
        return _dicom(sorted(path.rglob("*")) if path.is_dir() else [path])
    if name.endswith(".npy"):
        return _numpy("array", lambda: path.open("rb"))
    if name.endswith(".npz"):
        archive = files.enter_context(ZipFile(path))
        members = (member for member in archive.namelist() if member.endswith(".npy"))
        return dict(item for member in members for item in _numpy(member[:-4], partial(archive.open, member)).items())
    if name.endswith((".nii", ".nii.gz")):
        return _nifti(nibabel.Nifti1Image.from_image(nibabel.load(path)).dataobj)
    hdf5 = files.enter_context(h5py.File(path, "r", locking=False)) if h5py.is_hdf5(path) else None
    if name.endswith(".mat"):
        return _matlab(path) if hdf5 is None else _matlab_7_3(hdf5)
    return (hdf5 and _mrd_images(hdf5)) or _mrd_raw(path)


def _numpy(name: str, opened: Callable[[], IO[bytes]]) -> Candidates:
    def read() -> Array:
        with opened() as file:
            return npy.read_array(file)

    with opened() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
    return {name: Candidate(shape, read)} if _is_numeric(dtype) else {}


def _nifti(volume: Any) -> Candidates:
    """`volume` is [x, y, slice, frame], or [x, y, frame]."""

    def read(z: int | slice) -> Array:
        return volume[:, :, z].T

    if not _is_numeric(volume.dtype) or len(volume.shape) < 3:
        return {}
    nx, ny, nz, *frames = volume.shape
    if not frames:
        return {"0": Candidate((nz, ny, nx), partial(read, slice(None)))}
    return {str(z): Candidate((*frames, ny, nx), partial(read, z)) for z in range(nz)}


def _matlab(path: Path) -> Candidates:
    """MATLAB series are [y, x, frame]."""

    def read(name: str) -> Array:
        return np.moveaxis(scipy.io.loadmat(path, variable_names=[name])[name], -1, 0)

    return {
        name: Candidate((shape[-1], *shape[:-1]), partial(read, name))
        for name, shape, kind in scipy.io.whosmat(path)
        if kind in ("double", "single", "logical") or "int" in kind
    }


def _matlab_7_3(file: h5py.File) -> Candidates:
    """Its axes are reversed."""

    def read(name: str) -> Array:
        return np.moveaxis(file[name][()].T, -1, 0)

    return {
        name: Candidate((item.shape[0], *item.shape[:0:-1]), partial(read, name))
        for name, item in file.items()
        if isinstance(item, h5py.Dataset) and item.shape and _is_numeric(item.dtype)
    }


def _mrd_images(file: h5py.File) -> Candidates:
    found: Candidates = {}

    def read(pixels: h5py.Dataset, rows: Array) -> Array:
        return np.stack([pixels[row] for row in rows])

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group) and "header" in item and "data" in item:
            limits.READOUTS.check(item["header"].size)
            heads, pixels = item["header"].fields(["slice", *ORDER])[()], item["data"]
            for number in (slices := np.unique(heads["slice"])):
                rows = np.flatnonzero(heads["slice"] == number)
                rows = rows[np.lexsort([heads[counter][rows] for counter in ORDER])]
                candidate = Candidate((len(rows), *pixels.shape[1:]), partial(read, pixels, rows))
                found[f"{name}/{number}" if len(slices) > 1 else name] = candidate

    file.visititems(visit)
    return found


def _mrd_raw(path: Path) -> Candidates:
    log.warning("Taking the raw data as fully sampled, and its plain reconstruction as the truth.")
    results = whole_series(reconstruct_all(collected(read_scan(path)), ScanSettings(method="zero-filled")))
    return {"-".join(map(str, one.key)): Candidate(one.images.shape, one.images.copy) for one in results}


def _dicom(paths: list[Path]) -> Candidates:
    """One for each series and slice position."""

    def read(members: list[pydicom.FileDataset]) -> Array:
        return np.stack([pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset) for dataset in members])

    groups = defaultdict(list)
    for path in filter(lambda path: path.is_file() and pydicom.misc.is_dicom(path), paths):
        if "PixelData" in (dataset := pydicom.dcmread(path, defer_size=4096)):
            position = tuple(round(float(value), 1) for value in dataset.get("ImagePositionPatient") or ())
            groups[dataset.get("SeriesNumber") or 0, dataset.get("SeriesInstanceUID", ""), position].append(dataset)
    found = {}
    for number, key in enumerate(sorted(groups), 1):
        members = groups[key]
        tags = ("TemporalPositionIdentifier", "InstanceNumber", "TriggerTime")
        members.sort(key=lambda dataset: [float(dataset.get(tag) or 0) for tag in tags])
        axes = ("NumberOfFrames", "Rows", "Columns", "SamplesPerPixel")
        shape = (len(members), *(max(int(one.get(axis) or 1) for one in members) for axis in axes))
        found[f"series{key[0]}-{number}"] = Candidate(shape, partial(read, members))
    return found


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "uifc" or set(dtype.names or ()) == {"real", "imag"}


def _joined(values: Array) -> Array:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
