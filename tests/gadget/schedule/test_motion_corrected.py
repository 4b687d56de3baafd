"""The MOCO series, and proton-density frames."""

import subprocess
from itertools import product
from shutil import which

import numpy as np
import pydicom
import pytest

from mcjpdal.phantom import perfused_heart, proton_density
from mcjpdal_gadget import limits
from mcjpdal_gadget.output.images import CORRECTED, CORRECTED_AGAIN, series_number
from mcjpdal_gadget.readouts.series import Key
from mcjpdal_gadget.schedule import moco
from scans import cartesian, in_repetitions, nrmse, pixels_of, read_series, recon, run_recon
from talk import streamed

FLOAT = {"pixels": "float", "intensity_scale": 1}


def first_pass(frames, size, lead=0, breathing=0.12):
    """The images, with `lead` proton-density frames before them. The first frame after those is at rest."""
    dense = proton_density((lead + 1, size, size), breathing, period=4.3).images[1:]
    return np.concatenate([dense, perfused_heart((frames, size, size), breathing, period=5.3).images])


def scan_of(images, lead=0, **details):
    return in_repetitions(cartesian(images, parameters={"NumOfProtonDensityImages": lead}, **details))


@pytest.mark.parametrize("lead", [0, 2])
def test_the_uptake_curve_of_a_fixed_region_is_true(lead, tmp_path):
    still = first_pass(24, 64, lead, breathing=0)
    plain, corrected = recon(
        scan_of(first_pass(24, 64, lead), lead), tmp_path, motion_corrected=True, reference_image=lead + 1
    )
    y, x = np.indices((64, 64))
    wall = abs(np.hypot((y - 29.4) / 8.2, (x - 36.8) / 7.4) - 1) < 0.08
    true = still[:, wall].mean(axis=1)
    before, after = (abs(one[:, wall].mean(axis=1) - true).max() / true[lead:].max() for one in (plain, corrected))
    assert after < 0.05 and before > 0.2
    assert nrmse(corrected[: lead + 1], still[: lead + 1], fit_scale=False) < 0.08


def test_proton_density_frames_change_nothing_in_the_others(tmp_path):
    scan = scan_of(first_pass(8, 32, 2), 2)
    (both,) = recon(scan, tmp_path)
    scan.lines = [one for one in scan.lines if one.idx.repetition >= 2]
    (alone,) = recon(scan.replace("<value>2<", "<value>0<"), tmp_path)
    np.testing.assert_allclose(both[2:], alone, atol=1e-5)
    assert nrmse(both[:2], first_pass(8, 32, 2)[:2], fit_scale=False) < 0.08


def test_the_series_is_added_and_labelled_in_mrd_and_dicom(tmp_path):
    scan, settings = scan_of(first_pass(6, 32, 2), 2), {"motion_fields": True, "quality": "fast"}
    without = read_series(run_recon(scan, tmp_path, **settings)[1])
    found = read_series(run_recon(scan, tmp_path, "--dicom", tmp_path / "dicom", motion_corrected=True, **settings)[1])
    assert list(found) == [*without, 60001] == [1, 10001, 20001, 60001]
    assert all(np.array_equal(pixels_of(found[number]), pixels_of(without[number])) for number in without)
    assert [one.image_index for one in found[60001]] == list(range(1, 9))
    assert found[60001][5].meta["ImageType"] == ["DERIVED", "PRIMARY", "M", "MOCO"]
    for number, kind in (1, ["ORIGINAL", "PRIMARY", "M"]), (60001, ["DERIVED", "PRIMARY", "M", "MOCO"]):
        paths = sorted((tmp_path / "dicom").glob(f"series{number:05}_*"))
        files = list(map(pydicom.dcmread, paths))
        assert [list(one.ImageType) for one in files] == [[*kind, "PROTON_DENSITY"]] * 2 + [kind] * 6
        assert {one.SeriesDescription for one in files} == {"mcjpdal" if number == 1 else "mcjpdal_MOCO"}
        marked = [one.meta["GADGETRON_ImageComment"].startswith("Proton density.") for one in found[number]]
        assert marked == [True] * 2 + [False] * 6
        for path in paths[1:3] if which("dciodvfy") else ():
            assert "Error" not in subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr


@pytest.mark.parametrize("reference", [0, 56])
def test_windows_are_aligned_to_one_frame_in_a_file_and_in_a_stream(reference, tmp_path):
    scan = scan_of(first_pass(100, 32, 2), 2)
    settings = FLOAT | {"quality": "fast", "motion_corrected": True, "reference_image": reference}
    reply = streamed(scan, is_gadgetron=True, **settings)
    np.testing.assert_allclose(reply.pixels(), recon(scan, tmp_path, **settings), atol=1e-3)
    corrected = [one for one in reply.images if one.image_series_index == 60001]
    assert [one.image_index for one in corrected] == list(range(102))
    assert [one.physiology_time_stamp[0] for one in corrected] == [1, *range(20, 2040, 20)]
    (text,) = {one.meta["DerivationDescription"] for one in corrected}
    frame = int(text.rstrip(".").split()[-1]) - 1
    assert frame == reference - 1 if reference else 2 <= frame < 37
    plain, aligned = reply.pixels()
    np.testing.assert_array_equal(aligned[frame], plain[frame])
    assert np.linalg.norm(np.diff(aligned[2:], axis=0)) < 0.4 * np.linalg.norm(np.diff(plain[2:], axis=0))


@pytest.mark.parametrize(
    ("frames", "number", "words"), [(6, 9, "has 8 images"), (6, 2, "proton density"), (100, 103, "has 102 images")]
)
def test_a_reference_that_cannot_be_is_refused(frames, number, words, tmp_path, capsys):
    scan = scan_of(first_pass(frames, 32, 2), 2)
    settings = {"motion_corrected": True, "reference_image": number, "method": "zero-filled"}
    assert run_recon(scan, tmp_path, **settings)[0] == 1 and words in capsys.readouterr().err
    assert words in streamed(scan, **settings).errors


def test_nothing_is_registered_unless_it_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.delattr(moco.MotionCorrection, "corrected")
    assert len(recon(scan_of(first_pass(4, 32, 1), 1), tmp_path, method="zero-filled", reference_image=99)) == 1


def test_no_two_series_can_share_a_number():
    def numbers(limit, *offsets):
        keys = product(range(limits.SLICE.most + 1), range(limit.most + 1), range(limit.most + 1))
        return [series_number(Key(*key)) + offset for key in keys if sum(key[1:]) <= limit.most for offset in offsets]

    every = numbers(limits.CONTRAST_AND_SET, *range(0, 60_000, 10_000))
    every += [60_000, *numbers(limits.CORRECTED_CONTRAST_AND_SET, CORRECTED, CORRECTED_AGAIN)]
    assert len(set(every)) == len(every) and max(every) < 1 << 16
