"""Stacks as viewers and analysis tools take them, judged by ITK and dcm2niix."""

import json
import shutil
import subprocess

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.transform import Rotation

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.cli import main
from mcjpdal_gadget.mrd.header import Space
from mcjpdal_gadget.mrd.layout import ACQUISITION_HEAD
from mcjpdal_gadget.output.frames import Frames
from mcjpdal_gadget.output.upright import upright
from mcjpdal_gadget.readouts.series import Key
from scans import (
    HEART,
    SHARED,
    cartesian,
    in_repetitions,
    needs_shared,
    nrmse,
    pixels_of,
    read_series,
    run_recon,
    stack,
)
from talk import streamed

OBLIQUE = Rotation.from_euler("xyz", [70, 20, 110], degrees=True).as_matrix()  # rows: read, phase, slice
CENTRE, TABLE = np.array([10.0, -20, 30]), np.array([0, 0, -120])
FOV = [(240, 240)] * 2  # pixels of 6 x 5 mm


def placed(scan, offsets, axes=OBLIQUE):
    """Slice k lies `offsets[k]` mm along the slice direction."""
    for one in scan.lines:
        one.read_dir[:], one.phase_dir[:], one.slice_dir[:] = axes.tolist()
        one.position[:] = (CENTRE + offsets[one.idx.slice] * axes[2]).tolist()
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-120</z></relativeTablePosition>"
    return scan.replace("</patientPosition>", "</patientPosition>" + table)


def nifti(scan, folder, *options, **settings):
    code, output = run_recon(
        scan, folder, "--nifti", folder / "nifti", *options, **{"method": "zero-filled"} | settings
    )
    assert code == 0
    return folder / "nifti", output


def test_each_voxel_lies_where_its_slice_was_scanned(tmp_path):
    offsets = [10, -10, 0]  # as when slices are interleaved
    folder, output = nifti(placed(stack(3, fov=FOV), offsets), tmp_path)
    assert sorted(path.name for path in folder.iterdir()) == ["series00001.json", "series00001.nii.gz"]
    image = sitk.ReadImage(folder / "series00001.nii.gz")
    assert np.allclose(image.GetSpacing(), [5, 6, 10, 0.04])
    volume = image[:, :, :, 3]
    for offset, series in zip(offsets, read_series(output).values(), strict=True):
        for y, x in (20, 24), (11, 30), (28, 15):
            point = CENTRE + TABLE + np.array([5 * (x - 24), 6 * (y - 20), offset]) @ OBLIQUE
            index = volume.TransformPhysicalPointToContinuousIndex(point)
            assert np.allclose(index, [x, y, 1 + offset / 10], atol=1e-3)
            assert volume[[round(value) for value in index]] == pixels_of(series)[3, y, x]
    text = (folder / "series00001.json").read_text()
    sidecar = json.loads(text)
    assert np.allclose(sidecar["FrameTimes"], 0.02 + 0.04 * np.arange(6)) and sidecar["SeriesNumbers"] == [2, 3, 1]
    assert sidecar["Settings"]["method"] == "zero-filled" and "secret" not in text.lower()


@pytest.mark.parametrize(("offsets", "slices"), [([0, 8, 30], [2, 1]), ([0, 0, 0], [1, 1, 1]), ([16, 8, 0], [3])])
def test_only_evenly_spaced_slices_share_a_file(offsets, slices, tmp_path):
    folder, _ = nifti(placed(stack(3, HEART[:3]), offsets), tmp_path)
    assert [nibabel.load(path).shape for path in sorted(folder.glob("*.gz"))] == [(48, 40, n, 3) for n in slices]


def test_other_orientations_and_contrasts_have_their_own_files(tmp_path):
    scan = stack(3, HEART[:3])
    for one in scan.lines:
        one.idx.contrast = one.idx.slice == 1
        if one.idx.slice == 2:
            one.read_dir[:], one.phase_dir[:] = (0, 1, 0), (1, 0, 0)
    assert len(list(nifti(scan, tmp_path)[0].glob("*.gz"))) == 3


def test_uneven_and_unknown_times_are_told(tmp_path):
    for delay, word in (30, "evenly"), (None, "do not give"):
        scan = in_repetitions(cartesian())
        for one in scan.lines:
            one.acquisition_time_stamp = one.acquisition_time_stamp + delay * (one.idx.repetition > 2) if delay else 0
        folder, _ = nifti(scan, tmp_path, "--force")
        assert word in " ".join(json.loads((folder / "series00001.json").read_text())["Warnings"])
    assert nibabel.load(folder / "series00001.nii.gz").header.get_xyzt_units() == ("mm", "unknown")


def test_itk_warps_each_frame_onto_the_next_and_moco_comes_too(tmp_path):
    still = beating_heart((1, 40, 48)).images[0]
    moving = np.array([np.roll(still, (step, -step), (0, 1)) for step in range(4)])
    scan = placed(in_repetitions(cartesian(moving, rows=lambda _, ny: range(ny), fov=FOV)), [0])
    folder, _ = nifti(scan, tmp_path, method="mc-jpdal", motion_fields=True, motion_corrected=True, pixels="float")
    images, motion, moco = (sitk.ReadImage(folder / f"series00001{end}.nii.gz") for end in ("", "_motion", "_moco"))
    transform = sitk.DisplacementFieldTransform(sitk.Cast(motion[:, :, :, 2], sitk.sitkVectorFloat64))
    before, after = images[:, :, :, 1], images[:, :, :, 2]
    warped, before, after = map(sitk.GetArrayFromImage, (sitk.Resample(before, transform), before, after))
    assert nrmse(warped, after) < 0.3 * nrmse(before, after)
    assert nrmse(*sitk.GetArrayFromImage(moco)[1:3]) < 0.3 * nrmse(before, after)


def test_force_replaces_only_our_own_files(tmp_path):
    folder, _ = nifti(placed(stack(2, HEART[:3]), [0, 0]), tmp_path)
    (folder / "series00001_mask.nii.gz").touch()
    source = cartesian(HEART[:3]).write(tmp_path / "one.h5")
    words = ["recon", str(source), "--nifti", str(folder), "--set", "method=zero-filled"]
    assert (main(words), main([*words, "--force"])) == (1, 0)
    assert {path.name[11:] for path in folder.iterdir()} == {".json", ".nii.gz", "_mask.nii.gz"}
    assert not list(folder.glob("series00002*"))


def test_the_preview_shows_a_stack_as_a_grid_in_the_order_of_its_planes(tmp_path):
    scan, offsets = stack(7, HEART[:3, :, 4:44]), [0, 32, 8, 40, 16, 48, 24]
    for one in scan.lines:
        one.data[:] *= 1 + offsets[one.idx.slice] / 16
    assert run_recon(placed(scan, offsets), tmp_path, "--preview", tmp_path / "a.gif", method="zero-filled")[0] == 0
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.size == (3 * 256, 4 * 256)
        tiles = np.asarray(gif.convert("L"))[: 3 * 256].reshape(3, 256, 3, 256)[:, 20:].mean(axis=(1, 3)).ravel()
    assert np.all(np.diff(tiles[:7]) > 0) and not tiles[7:].any()


def in_the_patient(frames):
    """For each pixel, in the order of their values: its place, and its motion."""
    (ny, nx), head = frames.space.matrix, frames.heads[0]
    axes, order = np.array([head["phase_dir"], head["read_dir"]]), np.argsort(frames.images.ravel())
    offsets = (np.indices((ny, nx)).reshape(2, -1).T - (ny // 2, nx // 2)) * frames.space.pixel
    return np.hstack([head["position"] + offsets @ axes, frames.motion.reshape(2, -1).T @ axes])[order]


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32 - 1), matrix=st.tuples(st.integers(2, 5), st.integers(2, 5)))
def test_turning_upright_moves_no_pixel_in_the_patient(seed, matrix):
    random, heads = np.random.default_rng(seed), np.zeros(1, ACQUISITION_HEAD)
    heads["read_dir"], heads["phase_dir"], normal = Rotation.from_quat(random.normal(size=4)).as_matrix()
    images, motion, space = (
        random.random((1, *matrix)),
        random.normal(size=(1, 2, *matrix)),
        Space(matrix, (9, 14), 1, 8),
    )
    frames = Frames(Key(0, 0, 0), images, motion, heads, space, 1, True, [], 1)
    turned = upright(frames)
    np.testing.assert_allclose(in_the_patient(turned), in_the_patient(frames), atol=1e-4)
    rightwards, downwards = [((0, 1, 0), (0, 0, -1)), ((1, 0, 0), (0, 0, -1)), ((1, 0, 0), (0, 1, 0))][
        abs(normal).argmax()
    ]
    assert min(turned.heads["read_dir"] @ rightwards, turned.heads["phase_dir"] @ downwards) > 0.4


@pytest.mark.skipif(not (shutil.which("dcm2niix") and shutil.which("dciodvfy")), reason="needs dcm2niix and dciodvfy")
@pytest.mark.parametrize(
    "axes", [OBLIQUE, -np.eye(3)[[1, 0, 2]], np.eye(3)[[2, 1, 0]]], ids=["oblique", "axial", "sag"]
)
def test_dcm2niix_makes_our_nifti_of_the_viewer_layout(axes, tmp_path):
    scan = placed(stack(3, HEART[:3], fov=FOV, vendor="SIEMENS"), [10, -10, 0], axes)
    folder, _ = nifti(scan, tmp_path, "--dicom", tmp_path / "dicom", dicom_layout="viewer", motion_fields=True)
    subprocess.run(["dcm2niix", "-f", "%s", "-o", tmp_path, tmp_path / "dicom"], capture_output=True, check=True)
    assert sorted(path.stem for path in tmp_path.glob("*.nii")) == ["1", "10001", "20001"]
    paths = folder / "series00001.nii.gz", tmp_path / "1.nii"
    ours, theirs = (nibabel.as_closest_canonical(nibabel.load(path)) for path in paths)
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)
    np.testing.assert_allclose(ours.header.get_zooms(), theirs.header.get_zooms(), rtol=1e-4)
    verdict = subprocess.run(["dciodvfy", tmp_path / "dicom/series00001_frame0005.dcm"], capture_output=True, text=True)
    assert "MRImage" in verdict.stderr and "Error" not in verdict.stderr


@needs_shared
def test_the_viewer_layout_is_the_scanners_own(tmp_path):
    scanner, options = np.load(SHARED / "data/siemens/trio_sagittal_scanner.npz"), ("--dicom", tmp_path / "dicom")
    run_recon(SHARED / "data/siemens/trio_sagittal.h5", tmp_path, *options, dicom_layout="viewer", method="zero-filled")
    ours = pydicom.dcmread(tmp_path / "dicom/series00001_frame0001.dcm")
    for name, most in ("ImageOrientationPatient", 1e-5), ("SliceLocation", 1e-3), ("ImagePositionPatient", 1.01):
        np.testing.assert_allclose(np.array(ours[name].value, float), scanner[name], atol=most)
    assert np.corrcoef(ours.pixel_array.ravel(), scanner["pixels"].ravel())[0, 1] > 0.9


def test_a_stream_is_turned_upright_too():
    scan = placed(cartesian(HEART[:3]), [0], np.eye(3)[[1, 0, 2]])
    plain, turned = (streamed(scan, method="zero-filled", dicom_layout=name) for name in ("slices", "viewer"))
    np.testing.assert_array_equal(turned.pixels(), plain.pixels().swapaxes(2, 3))
    assert list(turned.images[0].read_dir) == [1, 0, 0] and list(turned.images[0].field_of_view) == [200, 240, 8]
