"""A large file keeps its samples until they are solved. Here every file counts as large."""

import ismrmrd
import numpy as np
import pytest

from mcjpdal import InputError
from mcjpdal_gadget.mrd import stored
from mcjpdal_gadget.mrd.measurements import read_scan
from scans import HEART, Scan, cartesian, fft, header, in_repetitions, line, nrmse, radial, recon, stack
from twix_files import measurement, multi_raid, protocol


def interleaved_with_reference():
    scan = stack(2)
    scan.lines.sort(key=lambda one: one.scan_counter)
    for one in scan.lines:
        if abs(one.idx.kspace_encode_step_1 - 20) < 6:
            one.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    return scan


def slab():
    kspace = fft(HEART[:4], (0, 1, 2))
    lines = [line(kspace[z, y][None], kspace_encode_step_1=y, kspace_encode_step_2=z) for z, y in np.ndindex(4, 40)]
    return Scan(header((40, 48), (40, 48)).replace("<z>1</z>", "<z>4</z>"), lines, [])


def long_series():
    return in_repetitions(cartesian(HEART[np.arange(120) % 6, 12:28, 16:32], coils=2))


def written(form, scan, folder):
    if form == "MRD":
        return scan.write(folder / "scan.h5")
    (folder / "meas.dat").write_bytes(multi_raid(measurement(protocol(), scan.noise + scan.lines)))
    return folder / "meas.dat"


@pytest.mark.parametrize(
    ("form", "scan", "settings"),
    [
        ("MRD", interleaved_with_reference, {}),
        ("twix", interleaved_with_reference, {}),
        ("MRD", slab, {}),
        ("MRD", long_series, {}),
        ("MRD", radial, {"spokes_per_frame": 30}),
    ],
)
def test_the_images_are_the_same_and_no_readout_is_read_by_itself(form, scan, settings, tmp_path, monkeypatch):
    path = written(form, scan(), tmp_path)
    held = recon(path, tmp_path, method="zero-filled", **settings)
    monkeypatch.setattr(stored, "LARGE_BYTES", 0)
    monkeypatch.setattr(stored.StoredReadout, "samples", property(lambda _: 1 / 0))
    assert nrmse(recon(path, tmp_path, method="zero-filled", **settings), held, fit_scale=False) < 1e-5


@pytest.mark.parametrize("form", ["MRD", "twix"])
def test_samples_stay_in_the_file_and_a_change_of_it_is_noticed(form, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "LARGE_BYTES", 0)
    path = written(form, scan := cartesian(), tmp_path)
    readouts = read_scan(path).readouts
    assert ["samples" in vars(one) for one in readouts] == [True] * len(scan.noise) + [False] * len(scan.lines)
    np.testing.assert_array_equal(readouts[11].samples, scan.lines[7].data)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="changed"):
        stored.loaded(readouts)
