"""MRD images and DICOM files: types, geometry, time and provenance."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest

import mcjpdal
from mcjpdal_gadget.mrd.header import Header
from mcjpdal_gadget.mrd.layout import ACQUISITION_HEAD
from mcjpdal_gadget.output.dicom import write_dicom
from mcjpdal_gadget.output.frames import Frames
from mcjpdal_gadget.output.images import FILE, mrd_images
from mcjpdal_gadget.readouts.series import Key
from mcjpdal_gadget.settings import ScanSettings
from scans import HEART, cartesian, nrmse, pixels_of, read_series, run_recon, stack

ROW, COLUMN, CENTRE = np.array([2, 1, 2]) / 3, np.array([-2, 2, 1]) / 3, np.array([31.0, -52.0, 77.0])


def export(scan, folder, **settings):
    code, output = run_recon(scan, folder, "--dicom", folder / "dicom", **settings)
    assert code == 0
    return read_series(output), [pydicom.dcmread(path) for path in sorted((folder / "dicom").iterdir())]


def oblique(image):
    """Pixels of 4 mm along y and 2.5 mm along x."""
    fov = np.multiply(image.shape, [4, 2.5])
    scan = cartesian(np.stack([image] * 2), rows=lambda frame, ny: range(ny), fov=[fov, fov])
    for one in scan.lines:
        one.read_dir[:], one.phase_dir[:], one.slice_dir[:], one.position[:] = (
            ROW,
            COLUMN,
            np.cross(ROW, COLUMN),
            CENTRE,
        )
    return scan


def patient_positions(dataset):
    row, column = np.reshape(dataset.ImageOrientationPatient, (2, 3)).astype(float)
    y, x = np.mgrid[: dataset.Rows, : dataset.Columns][..., None]
    return (
        np.array(dataset.ImagePositionPatient)
        + y * dataset.PixelSpacing[0] * column
        + x * dataset.PixelSpacing[1] * row
    )


@pytest.mark.parametrize(("ny", "nx"), [(48, 80), (47, 79)])
def test_a_marker_lands_in_place_and_a_disc_measures_true(ny, nx, tmp_path):
    y, x = (np.arange(ny)[:, None] - ny // 2) * 4.0, (np.arange(nx) - nx // 2) * 2.5
    disc, marker = np.clip((50 - np.hypot(y, x)) / 8 + 0.5, 0, 1), 2 * np.exp(-((y + 68) ** 2 + (x - 55) ** 2) / 30)
    _, (dataset, _) = export(oblique(disc + marker), tmp_path)
    values, positions = dataset.pixel_array / dataset.pixel_array[ny // 2, nx // 2], patient_positions(dataset)
    assert np.linalg.norm(positions.reshape(-1, 3)[values.argmax()] - (CENTRE + 55 * ROW - 68 * COLUMN)) < 2.5 / 2
    widths = values[:, nx // 2].sum() * dataset.PixelSpacing[0], values[ny // 2].sum() * dataset.PixelSpacing[1]
    assert widths == pytest.approx((100, 100), abs=1)


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dciodvfy, of dicom3tools, is not installed")
@pytest.mark.parametrize("gated", [True, False])
def test_dciodvfy_finds_no_error(gated, tmp_path):
    scan = oblique(HEART[0]).replace("Secret^Phantom", "Müller\\&lt;b&gt;^Zoë")  # dciodvfy counts bytes, not letters
    scan.replace("secret-id", "x" * 80)
    scan.replace("</TE>", "</TE>" + "<TI>300</TI>" * gated)
    for one in scan.lines:
        one.physiology_time_stamp[0] *= gated
    _, datasets = export(scan, tmp_path, motion_fields=True)
    assert len(datasets) == 6 and str(datasets[0].PatientName).startswith("Müller/<b>^Zoë")
    for dataset in datasets:
        report = subprocess.run(["dciodvfy", dataset.filename], capture_output=True, text=True, errors="replace").stderr
        assert "MRImage" in report and "Error" not in report


def test_a_cine_stack_plays(tmp_path):
    series, datasets = export(stack(2), tmp_path, quality="fast")
    assert [(one.SeriesNumber, one.InstanceNumber) for one in datasets] == [(s, i) for s in (1, 2) for i in range(1, 7)]
    assert [one.TriggerTime for one in datasets[:6]] == [20, 60, 100, 140, 180, 220]
    assert (datasets[6].SliceLocation, datasets[6].SpacingBetweenSlices, datasets[6].NominalInterval) == (8, 8, 240)
    uids = ("StudyInstanceUID", "FrameOfReferenceUID", "SeriesInstanceUID", "SOPInstanceUID")
    assert [len({one.get(name) for one in datasets}) for name in uids] == [1, 1, 2, 12]
    assert np.array_equal([one.pixel_array for one in datasets[:6]], pixels_of(series[1]))
    for record in datasets[0].ImageComments, series[1][0].meta["ImageComments"]:
        assert f"mcjpdal {mcjpdal.__version__} " in record and "quality=fast" in record


@pytest.mark.parametrize(
    ("pixels", "dtype"), [("integer", np.uint16), ("float", np.float32), ("complex", np.complex64)]
)
def test_pixel_types(pixels, dtype, tmp_path):
    series, datasets = export(cartesian(), tmp_path, pixels=pixels)
    assert pixels_of(series[1]).dtype == dtype
    assert nrmse(pixels_of(series[1]), HEART) < 0.04
    assert nrmse([one.pixel_array for one in datasets], HEART) < 0.04


def test_motion_fields_are_in_millimetres(tmp_path):
    drifting = np.array([np.roll(HEART[0], (frame - 2, 2 - frame), axis=(0, 1)) for frame in range(5)])
    series, datasets = export(cartesian(drifting, fov=[(160, 120)] * 2), tmp_path, motion_fields=True, pixels="float")
    _, along_y, along_x = (pixels_of(one)[1:, 14:26, 18:32] for one in series.values())
    assert (np.median(along_y), np.median(along_x)) == pytest.approx((4, -2.5), rel=0.1)
    stored = datasets[6].pixel_array * datasets[6].RescaleSlope + datasets[6].RescaleIntercept
    np.testing.assert_allclose(stored[14:26, 18:32], along_y[0], atol=0.02)


def test_missing_geometry_is_told(tmp_path, caplog):
    scan = cartesian()
    for one in scan.lines:
        one.read_dir[:] = one.phase_dir[:] = 0, 0, 0
    _, datasets = export(scan, tmp_path, method="zero-filled")
    assert list(datasets[0].ImageOrientationPatient) == [1, 0, 0, 0, 1, 0]
    assert "do not trust left and right" in caplog.text and "do not trust left and right" in datasets[0].ImageComments


def test_the_table_position_is_added_in_dicom_only(tmp_path):
    table = "<relativeTablePosition><x>1</x><y>-2</y><z>300</z></relativeTablePosition>"
    scan = oblique(HEART[0]).replace("</patientPosition>", f"</patientPosition>{table}")
    series, (dataset, _) = export(scan, tmp_path, method="zero-filled")
    moved = np.add(CENTRE, [1, -2, 300])
    np.testing.assert_allclose(patient_positions(dataset)[20, 24], moved, atol=1e-3)
    assert dataset.SliceLocation == pytest.approx(np.cross(ROW, COLUMN) @ moved, abs=1e-3)
    assert list(series[1][0].position) == list(CENTRE)


@pytest.mark.parametrize(("counter", "echoes"), [("contrast", [1.5, 4]), ("set", [1.5, 1.5])])
def test_each_contrast_has_its_own_echo_and_inversion_time(counter, echoes, tmp_path):
    scan, other = (cartesian(HEART[:3], counters={counter: n}, limits={counter: 2}) for n in (0, 1))
    scan.lines += other.lines
    scan.replace("</TE>", "</TE>" + "<TE>4</TE>" * (counter == "contrast") + "<TI>120</TI><TI>350</TI>")
    _, datasets = export(scan, tmp_path, method="zero-filled")
    assert [one.EchoTime for one in datasets[::3]] == echoes
    assert [one.InversionTime for one in datasets[::3]] == [120, 350]


def test_the_heartbeat_the_misfit_and_any_notes_reach_dicom(tmp_path):
    scan, heads = cartesian(), np.zeros(6, ACQUISITION_HEAD)
    heads["read_dir"], heads["phase_dir"], heads["physiology_time_stamp"][:, 0] = ROW, COLUMN, 8 + 16 * np.arange(6)
    heads["idx"]["phase"], header = np.arange(6), Header(scan.xml.encode())
    notes = ["Coil <7> & 8\nare dead.", "ü" * 9000]
    frames = Frames(Key(0, 0, 0), HEART, None, heads, header.encoding(0).recon, 1, True, notes, 1.024, 857.3)
    write_dicom(tmp_path / "dicom", header, list(mrd_images(frames, ScanSettings(), FILE, 100)), 2.5)
    dataset = pydicom.dcmread(next((tmp_path / "dicom").iterdir()))
    assert dataset.NominalInterval == 857 and dataset.ImageComments.startswith("Coil <7> & 8 are dead. üü")
    assert {"misfit=1.02", "quality=balanced"} <= set(dataset.ImageComments.split())
    assert len(dataset.ImageComments.encode()) <= 10240
