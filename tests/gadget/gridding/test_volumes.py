"""Slabs and stacks that are solved as volumes."""

from itertools import chain

import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from scans import line, nrmse, pixels_of, read_series, recon, run_recon
from slabs import NZ, SLICE_MM, N, body, slab, stars

MOVING = body(-0.75, -0.25, 0.25, 0.75)
T, Z, Y = np.ogrid[:4, -NZ // 2 : NZ // 2, -N // 2 : N // 2]
CENTRE, CAIPIRINHA = (abs(Z + 0.5) < 4) & (abs(Y + 0.5) < 4), (Y % 2 == 0) & ((Z + Y // 2) % 2 == 0)
SCATTERED = np.random.default_rng(0).random((4, NZ, N)) < 0.6 / (1 + (Z**2 + Y**2) / 30)
PATTERNS = {
    "CAIPIRINHA that shifts": ((Y + T) % 2 == 0) & ((Z + Y // 2 + T // 2) % 2 == 0) | CENTRE,
    "random, elliptical, partial Fourier": (SCATTERED | CENTRE & (T == 0)) & (np.hypot(Z / NZ, Y / N) < 0.5) & (Z > -5),
}


def volumes(scan, folder, **settings):
    return recon(scan, folder, **{"quality": "fast"} | settings).swapaxes(0, 1)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_slab_that_is_undersampled_along_kz(pattern, tmp_path, caplog):
    assert nrmse(volumes(slab(MOVING, PATTERNS[pattern]), tmp_path), MOVING) < 0.06
    assert not caplog.text


def test_a_separate_reference_scan_calibrates_a_slab(tmp_path, caplog):
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    scan = slab(MOVING[:1], CAIPIRINHA | (Y % 2 == 0) & (Z % 2 == 0), encoding=mode)
    scan.lines[:0] = [line(3 * one.data, one, flag=20, flags=0) for one in slab(MOVING[:1], CENTRE).lines]
    assert nrmse(volumes(scan, tmp_path), MOVING[:1]) < 0.08
    assert not caplog.text


def test_a_stack_of_stars_with_partitions_missing(tmp_path, caplog):
    scan = stars(MOVING, 12, has=lambda spoke, z: z > 1 and (abs(z - 6) < 2 or (z + spoke) % 2))
    assert nrmse(volumes(scan, tmp_path), MOVING) < 0.06
    assert not caplog.text


def test_a_volume_has_the_series_and_the_geometry_of_its_slices(tmp_path):
    scan = slab(MOVING[:2], (Z > -5) | (T[:2] + Y < -99), vendor="SIEMENS")  # with partial Fourier
    scan.xml = f"<z>{10 * 3}</z>".join(f"<z>{10}</z>".join(scan.xml.rsplit(f"<z>{NZ}</z>", 1)).rsplit("<z>48</z>", 1))
    axes = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
    for one in scan.lines:
        one.read_dir[:], one.phase_dir[:], one.slice_dir[:], one.position[:] = *axes.tolist(), [12, -30, 41]
        one.idx.slice = 1
    settings = {"method": "zero-filled", "pixels": "float", "intensity_scale": 1}
    whole, cut = (read_series(run_recon(scan, tmp_path, slabs=kind, **settings)[1]) for kind in ("volume", "slices"))
    assert list(whole) == list(cut) == list(range(11, 21))
    assert nrmse(*([pixels_of(one) for one in series.values()] for series in (whole, cut)), fit_scale=False) < 0.02
    for a, b in zip(chain(*whole.values()), chain(*cut.values()), strict=True):
        np.testing.assert_allclose([*a.position, *a.field_of_view], [*b.position, *b.field_of_view], atol=1e-3)
        assert (a.slice, a.repetition, a.image_index) == (b.slice, b.repetition, b.image_index)


def test_motion_through_the_slices_at_every_output(tmp_path):
    options = "--nifti", tmp_path / "nifti", "--preview", tmp_path / "a.gif"
    settings = {"motion_fields": True, "motion_corrected": True, "reference_image": 1, "pixels": "float"}
    code, output = run_recon(slab(MOVING, (Y + T + 0 * Z) % 2 == 0), tmp_path, *options, time="open", **settings)
    series, inside = read_series(output), MOVING[0] > 0.5
    y, x, z, corrected = (
        np.stack([pixels_of(series[first + number]) for number in range(NZ)], 1)
        for first in (10_001, 20_001, 25_001, 60_001)
    )
    np.testing.assert_allclose([part[1:, inside].mean() for part in (z, y, x)], [0.5 * SLICE_MM, 0, 0], atol=0.3)
    assert code == 0 and nrmse(corrected[3], MOVING[0]) < 0.3 * nrmse(MOVING[3], MOVING[0])
    vectors = np.asarray(nibabel.load(tmp_path / "nifti/series00001_motion.nii.gz").dataobj).T
    np.testing.assert_allclose(vectors, -np.array([x, y, z]), atol=1e-4)
    with Image.open(tmp_path / "a.gif") as gif:
        heights = []
        for frame in 0, 3:
            gif.seek(frame)
            profile = np.asarray(gif.convert("L"))[20:256, 256:512].sum(axis=1)
            heights.append(np.average(np.arange(len(profile)), weights=profile))
    assert heights[0] - heights[1] == pytest.approx(1.5 * SLICE_MM * 256 / (5 * N), rel=0.25)


def test_slices_cannot_be_forced_on_an_undersampled_slab(tmp_path, capsys):
    assert run_recon(slab(MOVING[:1], CAIPIRINHA), tmp_path, slabs="slices")[0] == 1
    assert "undersampled along kz" in capsys.readouterr().err


def test_what_cannot_fit_is_refused_with_what_would(tmp_path, capsys, monkeypatch):
    from mcjpdal.sampling import sizes

    scan = slab(MOVING, PATTERNS["CAIPIRINHA that shifts"])
    memory = sizes.volume_bytes(3, 4, (NZ, N, N), sum(one.data.size for one in scan.lines))
    monkeypatch.setattr(sizes, "available_memory", lambda: memory)
    assert run_recon(scan, tmp_path)[0] == 1 and "What would fit: 3 frames" in capsys.readouterr().err
