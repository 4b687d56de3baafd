"""NIfTI: one file [x, y, slice, frame] for each stack, contrast and set, with a JSON sidecar."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from mcjpdal import __version__
from mcjpdal.arrays import Array

from ..mrd.header import Header
from ..readouts.partitions import slab_normal
from ..settings import ScanSettings
from .frames import Frames
from .images import FILE, mrd_images, series_number
from .intensity import intensity_scale
from .labels import sequence_time, table_offset
from .stacks import axes_of, centre_of, frame_step_ms, frame_times_ms, spacing_of, stacks, whole_series

LPS_TO_RAS = np.diag([-1, -1, 1, 1])  # from the patient axes of MRD and DICOM to those of NIfTI
UNEVEN = 0.1  # of a time step


def write_nifti(folder: Path, header: Header, results: list[Frames], settings: ScanSettings) -> None:
    folder.mkdir()
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    for stack in stacks(whole_series(results)):
        number = min(series_number(frames.key) for frames in stack)
        name = f"series{number:05}" + "_moco" * (stack[0].reference is not None) + "_real_time" * stack[0].is_beside
        affine, step = _affine(stack, table_offset(header)), frame_step_ms(stack, settings.tick_ms) / 1000
        slices = [list(mrd_images(replace(frames, motion=None), settings, FILE, scale)) for frames in stack]
        pixels = np.array([[image.pixels for image in images] for images in slices])
        _save(folder / f"{name}.nii.gz", pixels.transpose(3, 2, 0, 1), affine, step)
        if settings.motion_fields and stack[0].motion is not None:
            _save(folder / f"{name}_motion.nii.gz", _displacements(stack).T, affine, step)
        numbers = [int(images[0].head["image_series_index"]) for images in slices]
        sidecar = _sidecar(stack, header, settings) | {"SeriesNumbers": numbers, "IntensityScale": scale}
        (folder / f"{name}.json").write_text(json.dumps(sidecar, indent=1, ensure_ascii=False) + "\n", "utf-8")


def _affine(stack: list[Frames], table: Array) -> Array:
    (ny, nx), (dy, dx) = stack[0].space.matrix, stack[0].space.pixel
    affine = np.eye(4)
    affine[:3, :3] = axes_of(stack[0]).T * (dx, dy, spacing_of(stack))
    affine[:3, 3] = centre_of(stack[0]) + table - affine[:3, :3] @ (nx // 2, ny // 2, 0)
    return LPS_TO_RAS @ affine


def _displacements(stack: list[Frames]) -> Array:
    """[(L, P, S), frame, slice, y, x] in mm. ITK's vectors point to where a pixel comes from: against the motion."""
    motion = np.stack([frames.motion for frames in stack if frames.motion is not None])
    x, y, _ = axes_of(stack[0])
    axes = np.array([slab_normal(stack[0].heads[0]), y, x], np.float32)[-motion.shape[2] :]
    return np.einsum("ap,stayx->ptsyx", -axes, motion)


def _save(path: Path, values: Array, affine: Array, step: float) -> None:
    image = (nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image)(values, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec" if step else None)
    image.header.set_dim_info(freq=0, phase=1, slice=2)
    image.header["pixdim"][4] = step or 1
    image.header["descrip"] = f"mcjpdal {__version__}"
    if values.ndim == 5:  # ITK leaves a "vector" in its own axes. What it does to a "displacement vector" has changed.
        image.header.set_intent("vector")
    image.to_filename(path)


def _sidecar(stack: list[Frames], header: Header, settings: ScanSettings) -> dict[str, Any]:
    """In seconds, and under the names of BIDS where it has one. It holds no patient details."""
    first, step = stack[0], frame_step_ms(stack, settings.tick_ms) / 1000
    times = np.array([frame_times_ms(frames, settings.tick_ms) for frames in stack]) / 1000
    warnings = [note for frames in stack for note in frames.notes]
    if len(first.images) > 1 and not step:
        warnings.append("The time stamps do not give the frames' times. The NIfTI file's time step is 1, with no unit.")
    elif np.any(abs(np.diff(times) - step) > max(UNEVEN * step, 1.01 * settings.tick_ms / 1000)):
        warnings.append("The frames are not evenly spaced. The NIfTI file's time step is their mean: use FrameTimes.")
    echo, inversion = (sequence_time(header, name, first.key.contrast, first.key.set) for name in ("TE", "TI"))
    values = {
        "SoftwareVersions": f"mcjpdal {__version__}",
        "Warnings": list(dict.fromkeys(warnings)),
        "ProtocolName": header.text("measurementInformation/protocolName") or None,
        "Contrast": first.key.contrast,
        "Set": first.key.set,
        "EchoTime": echo and echo / 1000,
        "InversionTime": inversion and inversion / 1000,
        "SliceThickness": first.space.thickness,
        "FrameTimes": times.mean(axis=0).round(6).tolist(),
        "FrameTimesBySlice": times.round(6).tolist(),
        "ProtonDensityFrames": first.proton_density,
        "ReferenceFrames": None if first.reference is None else [frames.reference for frames in stack],
        "Misfit": [round(frames.misfit, 2) if np.isfinite(frames.misfit) else None for frames in stack],
        "Settings": {name: value for name, value in asdict(settings).items() if name != "threads"},
    }
    return {name: value for name, value in values.items() if value is not None}
