"""`mcjpdal compare` and `mcjpdal demo`."""

import csv
import gzip
import re
import zipfile

import h5py
import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io

from mcjpdal_gadget.cli import main
from mcjpdal_gadget.commands.compare.readers import read_series as read_truth
from scans import HEART, cartesian, nrmse, read_series, run_recon


def full_scan():
    return cartesian(rows=lambda frame, ny: range(ny))


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["seq"] = np.rec.fromarrays([0 * HEART.swapaxes(1, 2), HEART.swapaxes(1, 2)], names="real,imag")


def dicom(path):
    run_recon(full_scan(), path.parent, "--dicom", path)
    (path / "notes.txt").write_text("not DICOM")
    for number, file in enumerate(sorted(path.glob("*.dcm"))):
        file.rename(path / f"IM{9 - number}")


WRITERS = {
    "a.npy": lambda path: np.save(path, (200 * HEART).astype(np.uint8)),
    "a.npz": lambda path: np.savez(path, images=1j * HEART, spacing=[1, 1]),
    "a.nii.gz": lambda path: nibabel.save(nibabel.Nifti1Image(HEART.T[:, :, None], np.eye(4)), path),
    "a.mat": lambda path: scipy.io.savemat(path, {"seq": np.moveaxis(HEART, 0, -1), "note": "text"}),
    "v73.mat": matlab_7_3,
    "dicom": dicom,
    "raw.h5": lambda path: full_scan().write(path),
    "images.mrd": lambda path: run_recon(full_scan(), path.parent)[1].rename(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_series(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert nrmse(read_truth(tmp_path / name), HEART) < 0.02


@pytest.mark.parametrize(("sampling", "coils"), [("radial", 1), ("variable-density", 4), ("interleaved", 4)])
def test_the_report(sampling, coils, tmp_path):
    np.save(source := tmp_path / "<b>&.npy", HEART)
    options = f"--sampling {sampling} --coils {coils} --reduction 3 --methods zero-filled,mc-jpdal".split()
    assert main(["compare", str(source), "-o", str(tmp_path / "report.html"), *options]) == 0
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 7
    assert "&lt;b&gt;&amp;.npy" in page and "<b>" not in page
    rows = list(csv.DictReader((tmp_path / "report.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["zero-filled"] * 6 + ["mc-jpdal"] * 6
    for plain, ours in zip(rows[:6], rows[6:], strict=True):
        assert float(ours["rmse"]) < float(plain["rmse"]) and float(plain["ssim"]) < float(ours["ssim"]) <= 1


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"a": HEART, "b": HEART}, [], "--select: a, b"),
        ({"a": HEART[0]}, [], "no series"),
        ({"a": HEART * np.nan}, [], "NaN"),
        ({"a": HEART.T}, [], "order of its axes"),
        ({"a": HEART}, ["--methods", "magic"], "kt-slr"),
        ({"a": HEART}, ["--reduction", "99"], "reduction cannot be 99"),
    ],
)
def test_refusals(arrays, options, cause, tmp_path, capsys):
    np.savez(source := tmp_path / "a.npz", **arrays)
    assert main(["compare", str(source), "-o", str(tmp_path / "report.html"), *options]) == 1
    assert cause in capsys.readouterr().err and list(tmp_path.iterdir()) == [source]


HUGE = 4000, 4000, 4000


def npy_header(file, shape=HUGE):
    with file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        npy_header(archive.open("a.npy", "w"))


def huge_nifti(path):
    header = nibabel.Nifti1Header()
    header.set_data_shape(HUGE)
    path.write_bytes(gzip.compress(header.binaryblock + bytes(4)))


def huge_matlab(path):
    scipy.io.savemat(path, {"a": np.ones((17, 18, 19))})
    path.write_bytes(path.read_bytes().replace(np.int32([17, 18, 19]).tobytes(), np.int32(HUGE).tobytes()))


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", HUGE, "f4", chunks=True)
        file.create_dataset("image_1/data", (4000, 1, 1, 4000, 4000), "f4", chunks=True)
        file.create_dataset("image_1/header", (4000,), ismrmrd.hdf5.image_header_dtype)


def huge_dicom(path):
    dataset = pydicom.dcmread(pydicom.data.get_testdata_file("MR_small.dcm", download=False))
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = HUGE
    dataset.save_as(path)


CLAIMS = {
    "a.npy": lambda path: npy_header(path.open("wb")),
    "coils.npy": lambda path: npy_header(path.open("wb"), (400, 512, 512)),
    "a.npz": huge_npz,
    "a.nii.gz": huge_nifti,
    "a.mat": huge_matlab,
    "v73.mat": huge_hdf5,
    "a.mrd": huge_hdf5,
    "a.dcm": huge_dicom,
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_series_that_is_too_large_is_refused_unread(name, tmp_path, capsys):
    CLAIMS[name](tmp_path / name)
    assert main(["compare", str(tmp_path / name), "-o", str(tmp_path / "report.html"), "--coils", "32"]) == 1
    assert "Too large" in capsys.readouterr().err


def test_the_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    zero_filled, without_motion, default = map(float, re.findall(r"NRMSE\) ([\d.]+)", capsys.readouterr().out))
    assert default < without_motion < zero_filled / 5
    assert [len(series) for series in read_series(tmp_path / "images.h5").values()] == [20] * 3
    assert len(list((tmp_path / "dicom").iterdir())) == 60 and (tmp_path / "preview.gif").is_file()
    assert run_recon(tmp_path / "scan.h5", tmp_path, method="zero-filled")[0] == 0
