"""Each form in which scanners send radial data gives the clean scan's images."""

import numpy as np
import pytest

from scans import SQUARE_HEART, header, line, nrmse, radial, recon, run_recon


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    images = recon(radial(), tmp_path_factory.mktemp("clean"))[0]
    assert nrmse(images, SQUARE_HEART, fit_scale=False) < 0.06
    return images


def with_column(values):
    return lambda k: np.column_stack([k, values(k)])


STORED = {
    "to 1": lambda k: 2 * k,
    "radians": lambda k: 2 * np.pi * k,
    "cycles per field of view": lambda k: 40 * k,
    "cycles per oversampled field of view": lambda k: 80 * k,
    "cycles per metre": lambda k: k / 0.005,
    "radians per metre": lambda k: 2 * np.pi * k / 0.005,
    "density column": with_column(lambda k: np.hypot(*k.T)),
    "zero column": with_column(lambda k: 0 * k[:, 0]),
    "none": lambda k: None,
}


@pytest.mark.parametrize("form", STORED)
def test_any_usual_trajectory(form, clean, tmp_path):
    assert nrmse(recon(radial(stored=STORED[form]), tmp_path)[0], clean, fit_scale=False) < 0.005


def test_an_unusual_unit_needs_a_setting(clean, tmp_path, capsys):
    scan = radial(stored=lambda k: 14 * k)
    assert run_recon(scan, tmp_path)[0] == 1
    assert "trajectory_edge" in capsys.readouterr().err
    assert nrmse(recon(scan, tmp_path, trajectory_edge=7)[0], clean) < 0.005


def test_the_angle_comes_from_the_settings_and_is_told(tmp_path, caplog):
    scan = radial(angle=23.63, stored=lambda k: None)
    assert nrmse(recon(scan, tmp_path, spoke_angle=23.63)[0], SQUARE_HEART) < 0.06
    assert "spoke_angle=23.63" in caplog.text


def test_angles_that_restart_in_each_frame(tmp_path):
    scan = radial(spokes=30, angle=12.0, stored=lambda k: None)
    scan.change(
        lambda one: line(one.data, one, kspace_encode_step_1=one.idx.kspace_encode_step_1 + 7 * one.idx.repetition)
    )
    assert nrmse(recon(scan, tmp_path, spoke_angle=12, spoke_order="restart")[0], SQUARE_HEART) < 0.12


@pytest.mark.parametrize("stored", [lambda k: k, lambda k: None])
def test_a_continuous_acquisition_is_cut_into_frames(stored, clean, tmp_path):
    scan = radial(stored=stored)
    for one in scan.lines:
        one.idx.repetition, one.idx.kspace_encode_step_1 = 0, one.scan_counter
    assert nrmse(recon(scan, tmp_path, spokes_per_frame=15)[0], clean) < 0.005


def test_a_header_that_leaves_out_the_oversampling(clean, tmp_path):
    scan = radial(stored=lambda k: None)
    scan.xml = header((15, 40), (40, 40), fov=[(200, 200)] * 2, trajectory="radial")
    assert nrmse(recon(scan, tmp_path)[0], clean) < 0.005


def test_gradient_delays_are_corrected(clean, tmp_path):
    scan = radial(delays=(1.3, -0.6))
    assert nrmse(recon(scan, tmp_path)[0], SQUARE_HEART) < 1.2 * nrmse(clean, SQUARE_HEART)
    assert nrmse(recon(scan, tmp_path, gradient_delays=False)[0], SQUARE_HEART) > 2 * nrmse(clean, SQUARE_HEART)


def test_spokes_that_gadgetron_halved_are_refused(tmp_path, capsys):
    scan = radial().change(lambda one: line(one.data[:, ::2], one, trajectory=one.traj[:40]))
    assert run_recon(scan, tmp_path)[0] == 1
    assert "RemoveROOversamplingGadget" in capsys.readouterr().err
