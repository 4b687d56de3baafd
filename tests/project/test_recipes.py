"""The manual's recipes for public data sets, on simulated copies of their layouts."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np

from mcjpdal_gadget.cli import main
from scans import HEART, cartesian, coil_maps, fft, line, nrmse, pad, white

PAGE = (Path(__file__).resolve().parents[2] / "docs/library.md").read_text()
OCMR, CMRXRECON = re.findall(r"```py\n(.*?)```", PAGE, re.S)


def images_of(recipe):
    exec(recipe, names := {})
    return names["images"]


def test_an_ocmr_file(tmp_path, monkeypatch):
    """Siemens, with time in the phase counter, oversampling and an asymmetric echo."""
    monkeypatch.chdir(tmp_path)
    scan = cartesian(encoded=(40, 96), vendor="SIEMENS")
    scan.change(lambda one: line(one.data[:, 20:].conj(), one, center_sample=28))
    words = shlex.split(re.findall(r"```sh\nmcjpdal (.*?)\n```", PAGE)[0])
    scan.write(Path(words[1]))
    assert main(words) == 0
    assert nrmse(images_of(OCMR), HEART) < 0.08


def test_a_cmrxrecon_array(tmp_path, monkeypatch):
    """MATLAB 7.3, of order 1e-4, oversampled, with the same lines in each frame."""
    monkeypatch.chdir(tmp_path)
    kspace, y = fft(pad(HEART[:, None] * coil_maps(6, 40, 48), 40, 96)), np.arange(-20, 20)[:, None]
    kspace = 1e-4 * (kspace + 0.005 * white(np.random.default_rng(0), *kspace.shape)) * ((y % 2 == 0) | (abs(y) < 8))
    with h5py.File("cine_sax.mat", "w", userblock_size=512) as file:
        file["kus"] = np.rec.fromarrays([kspace.real, kspace.imag], names="real,imag")[:, None]
    assert nrmse(images_of(CMRXRECON), HEART) < 0.05
