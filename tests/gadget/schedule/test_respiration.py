"""`respiratory_phases`: from expiration to inspiration, and nothing where there is no breath."""

import numpy as np
import pytest

from scans import cartesian, in_repetitions, line, nrmse, radial, recon, run_recon
from slabs import NZ, N, body, breaths, slab, stars

DEPTHS = np.linspace(0, 1.1, 12)
BANK = body(*(1 - 2 * DEPTHS))
LEVELS = np.rint(breaths(120 * np.arange(80)) / 0.1).astype(int)


def check_phases(images, bank, most):
    errors = np.array([[nrmse(image, truth) for truth in bank] for image in images])
    found = errors.argmin(axis=1)
    assert len(found) == 3 and found[0] <= 1 and found[1] < 5 and found[2] >= 7 and errors.min(axis=1).max() < most


def phases(scan, folder):
    return recon(scan, folder, respiratory_phases=3, quality="fast").swapaxes(0, 1)


def test_a_stack_of_stars_with_two_echoes_and_contrast_agent(tmp_path, caplog):
    scan = stars(BANK[LEVELS], 1, counted=False)
    for one in scan.lines:
        one.data[0] *= 1 + 0.3 * one.scan_counter / len(scan.lines) * (one.idx.kspace_encode_step_2 == NZ // 2)
    scan.lines += [line(0.5j * one.data, one, trajectory=one.traj, contrast=1) for one in scan.lines]
    images = phases(scan, tmp_path)
    check_phases(images[:, :NZ], BANK, 0.08)
    assert nrmse(2 * images[:, NZ:], images[:, :NZ], fit_scale=False) < 0.03 and not caplog.text


def test_a_cartesian_slab_that_returns_to_its_centre(tmp_path, caplog):
    z, y = np.ogrid[-NZ // 2 : NZ // 2, -N // 2 : N // 2]
    waits = np.random.default_rng(0).exponential(size=(len(LEVELS), NZ * N)) * np.hypot(z, y).ravel()
    masks = (waits.argsort().argsort() < 12).reshape(-1, NZ, N)
    check_phases(phases(slab(BANK[LEVELS], masks, counted=False), tmp_path), BANK, 0.08)
    assert not caplog.text


@pytest.mark.parametrize("kind", ["radial", "Cartesian"])
def test_a_slice(kind, tmp_path, caplog):
    bank = np.pad(BANK[:, :, N // 2].repeat(2, axis=1), [(0, 0), (4, 4), (4, 4)])
    if kind == "radial":
        scan = radial(bank[LEVELS], 5).change(lambda one: line(one.data, one, trajectory=one.traj))
    else:
        scan = in_repetitions(cartesian(bank[LEVELS], rows=lambda frame, ny: range(frame % 4, ny, 4)))
    scan.lines[-1].set_flag(25)
    for one in scan.lines:
        one.acquisition_time_stamp = 1000 + 48 * one.idx.repetition
    check_phases(phases(scan, tmp_path)[:, 0], bank, 0.1)
    assert not caplog.text


def partitions_outside(scan):
    for one in scan.lines:
        one.scan_counter = len(LEVELS) * one.idx.kspace_encode_step_2 + one.idx.kspace_encode_step_1
        one.acquisition_time_stamp = 1000 + 4 * one.scan_counter
    return scan


UNSORTABLE = {
    "No breathing": lambda: stars(BANK[:1], 80),
    "too few breaths": lambda: stars(BANK[LEVELS[:28]], 1, counted=False),
    "time stamps": lambda: stars(BANK[:1], 20, step_ms=0),
    "partitions of one spoke": lambda: partitions_outside(stars(BANK[:1], 80)),
}


@pytest.mark.parametrize("cause", UNSORTABLE)
def test_no_phases_are_invented(cause, tmp_path, caplog):
    images = recon(UNSORTABLE[cause](), tmp_path, respiratory_phases=3, method="zero-filled")
    assert images.shape == (NZ, 1, N, N) and cause in caplog.text and "respiratory_phases is not used" in caplog.text


@pytest.mark.parametrize("other", [{"cardiac_phases": 20}, {"slabs": "slices"}])
def test_settings_that_exclude_it(other, tmp_path, capsys):
    assert run_recon(stars(BANK[:1], 4), tmp_path, respiratory_phases=3, **other)[0] == 1
    assert "respiratory_phases" in capsys.readouterr().err
