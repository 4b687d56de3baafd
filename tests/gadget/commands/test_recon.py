"""`mcjpdal recon`: files as people have them, refusals, and outputs that are whole or absent."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from mcjpdal_gadget.cli import main
from scans import HEART, Scan, cartesian, line, nrmse, recon, run_recon, stack


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return recon(cartesian(), tmp_path_factory.mktemp("clean"), method="zero-filled")


HEADERS = {
    "no patient position": lambda xml: xml.replace("<patientPosition>HFS</patientPosition>", ""),
    "unknown element": lambda xml: xml.replace("<encoding>", "<novelty>1</novelty><encoding>"),
    "trailing NUL": lambda xml: xml + "\0",
    "fractional size": lambda xml: xml.replace("<x>48</x>", "<x>47.9996</x>"),
    "Latin-1": lambda xml: xml.replace("Secret", "M\xfcller").encode("latin-1"),
    "byte-order mark and CRLF": lambda xml: xml.replace("\n", "\r\n").encode("utf-8-sig"),
    "no namespace": lambda xml: xml.replace(' xmlns="http://www.ismrm.org/ISMRMRD"', ""),
}


@pytest.mark.parametrize("form", HEADERS)
def test_headers_whose_meaning_is_plain(form, clean, tmp_path):
    scan = cartesian()
    changed = HEADERS[form](scan.xml)
    assert changed != scan.xml
    np.testing.assert_array_equal(recon(Scan(changed, scan.lines, scan.noise), tmp_path, method="zero-filled"), clean)


def test_any_group_in_a_read_only_place(clean, tmp_path):
    (folder := tmp_path / "archive ü").mkdir()
    path = cartesian(HEART[:3]).write(folder / "scan.h5", "2024-01-01 10:00")
    before = cartesian().write(path, "2024-01-02 10:00").read_bytes()
    path.chmod(0o444), folder.chmod(0o555)
    np.testing.assert_array_equal(recon(path, tmp_path, method="zero-filled"), clean)
    assert recon(path, tmp_path, "--group", "2024-01-01 10:00", method="zero-filled").shape == (1, 3, 40, 48)
    assert path.read_bytes() == before and list(folder.iterdir()) == [path]


def with_one(**fields):
    scan = cartesian()
    scan.lines[9] = line(fields.pop("samples", scan.lines[9].data), scan.lines[9], **fields)
    return scan


def truncated(folder):
    path = cartesian().write(folder / "cut.h5")
    path.write_bytes(path.read_bytes()[:-40_000])
    return path


def fast_mri(folder):
    with h5py.File(folder / "knee.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = np.ones((2, 4, 8, 8), np.complex64), "<ismrmrdHeader/>"
    return folder / "knee.h5"


MULTIBAND = "<parallelImaging><multiband><multiband_factor>2</multiband_factor></multiband></parallelImaging>"
REFUSED = {
    "EPI": lambda _: cartesian(trajectory="epi"),
    "spiral": lambda _: cartesian(trajectory="spiral"),
    "multiband": lambda _: cartesian(encoding=MULTIBAND),
    "same line counter": lambda _: cartesian().change(lambda one: line(one.data, one, kspace_encode_step_1=0)),
    "compressed": lambda _: with_one(flag=53),
    "fastMRI": fast_mri,
    "NaN": lambda _: with_one(samples=np.full((4, 48), np.nan)),
    "outside the encoded matrix": lambda _: (
        cartesian(encoded=(60, 48)).replace("<y>60</y>", "<y>40</y>").replace("<y>300</y>", "<y>200</y>")
    ),
    "number of coils": lambda _: with_one(samples=np.ones((3, 48))),
    "60001 frames": lambda _: with_one(phase=60_000),
    "all zeros": lambda _: cartesian().change(lambda one: line(0 * one.data, one)),
    "no imaging readouts": lambda _: Scan(cartesian().xml, [], cartesian().noise),
    "not well-formed": lambda _: cartesian().replace("</encoding>", ""),
    "truncated": truncated,
    "not a file": lambda folder: folder / "absent.h5",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_are_one_line_and_leave_nothing(cause, tmp_path, capsys):
    code, output = run_recon(REFUSED[cause](tmp_path), tmp_path, "--dicom", tmp_path / "dicom")
    (message,) = capsys.readouterr().err.splitlines()
    assert code == 1 and cause in message and "Internal" not in message
    assert not output.exists() and all(path.suffix == ".h5" for path in tmp_path.iterdir())


def test_outputs_are_replaced_only_by_force(tmp_path, capsys):
    source, output = cartesian().write(tmp_path / "in.h5"), tmp_path / "out.h5"
    output.write_text("mine")
    assert main(["recon", str(source), "-o", str(output)]) == 1
    assert "--force" in capsys.readouterr().err and output.read_text() == "mine"
    assert main(["recon", str(source), "-o", str(source), "--force"]) == 1
    assert main(["recon", str(source), "-o", str(output), "--force"]) == 0
    assert h5py.is_hdf5(output)


def test_the_preview_is_animated(tmp_path):
    images = recon(stack(2), tmp_path, "--preview", tmp_path / "look.gif")
    assert nrmse(images[0], HEART) < 0.04
    with Image.open(tmp_path / "look.gif") as preview:
        assert (preview.n_frames, preview.height) == (6, 512)
        anatomy = np.asarray(preview.convert("RGB"))[20:240, :256]
    assert not np.ptp(anatomy, axis=-1).any() and len(np.unique(anatomy)) > 100


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 needs scipy's FFT")
def test_a_plain_run_does_without_the_slow_imports(tmp_path):
    source = cartesian().write(tmp_path / "scan.h5")
    assert run_recon(source, tmp_path)[0] == 0  # so that the kernels are cached
    words = [sys.executable, "-X", "importtime", "-m", "mcjpdal_gadget", "recon", source, "-o", tmp_path / "again.h5"]
    loaded = subprocess.check_output(words, stderr=subprocess.STDOUT, text=True).split()
    assert "sigpy.linop" in loaded
    assert not [name for name in loaded if name.startswith(("pydicom", "scipy.fft", "scipy.ndimage", "scipy.signal"))]


@pytest.mark.parametrize(
    "words", [("-o", "a.nii.gz"), ("-o", "a.DCM"), ("--preview", "a.mp4"), ("--preview", "a.h5"), ("--nifti", "a.nii")]
)
def test_a_name_that_promises_another_format_is_refused(words, tmp_path, capsys):
    assert main(["recon", "absent.h5", words[0], str(tmp_path / words[1])]) == 1
    assert "format" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["MATLAB 5", "MATLAB 7.3", "npy", "npz", "HDF5"])
def test_arrays_are_sent_to_the_library(form, tmp_path, capsys):
    kspace, path = np.ones((2, 2, 8, 8), np.complex64), tmp_path / "cine"
    with path.open("w+b") as file:
        if form in ("MATLAB 7.3", "HDF5"):
            with h5py.File(path, "w", userblock_size=512) as arrays:
                arrays["kspace" if "MATLAB" in form else "kus"] = kspace
            file.write(form.encode())
        else:
            {"npy": np.save, "npz": np.savez}.get(form, lambda *_: savemat(file, {"kspace": kspace}))(file, kspace)
    assert run_recon(path, tmp_path)[0] == 1
    assert "mcjpdal.reconstruct" in (message := capsys.readouterr().err) and "static" not in message


@pytest.mark.parametrize("group", ["/dataset", "dataset/"])
def test_a_group_may_be_spelled_as_a_path(group, clean, tmp_path):
    np.testing.assert_array_equal(recon(cartesian(), tmp_path, "--group", group, method="zero-filled"), clean)
