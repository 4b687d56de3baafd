"""Stacks as viewers and analysis tools take them, judged by ITK and dcm2niix."""

import json

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from scipy.spatial.transform import Rotation

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.cli import main
from scans import HEART, cartesian, in_repetitions, nrmse, pixels_of, read_series, run_recon, stack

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
