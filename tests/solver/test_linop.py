"""The public Linops, against stock sigpy and closed forms."""

import numpy as np
import pytest
import sigpy
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal import InputError, linop
from mcjpdal.simulation import golden_angle
from scans import HEART, coil_maps, nrmse, white

MAPS = coil_maps(4, 40, 48)


def assert_adjoint(operator, random):
    x, z = white(random, *operator.ishape), white(random, *operator.oshape)
    assert abs(np.vdot(operator(x), z) - np.vdot(x, operator.H(z))) < 1e-5 * np.linalg.norm(x) * np.linalg.norm(z)


@given(st.integers(8, 21), st.integers(8, 21), st.booleans(), st.integers(0, 99))
def test_cartesian_is_stock_sigpys_under_any_mask(ny, nx, whole_lines, seed):
    random = np.random.default_rng(seed)
    maps, x, mask = (
        white(random, 3, ny, nx),
        white(random, 2, ny, nx),
        random.random((2, ny, nx ** (not whole_lines))) < 0.5,
    )
    encoding = linop.CartesianEncoding(maps, mask)
    np.testing.assert_allclose(encoding(x), sigpy.fft(x[:, None] * maps, axes=(-2, -1)) * mask[:, None], atol=1e-4)
    assert_adjoint(encoding, random)


def test_nonuniform_is_the_direct_sum():
    trajectory = golden_angle(6, 3, 20)
    waves = np.exp(-2j * np.pi * np.tensordot(trajectory, np.indices((40, 48)) - np.reshape([20, 24], (2, 1, 1)), 1))
    direct = np.einsum("tpsyx,cyx,tyx->tcps", waves, MAPS, HEART) / np.sqrt(40 * 48)
    encoding = linop.NonuniformEncoding(MAPS, trajectory)
    assert np.linalg.norm(encoding(HEART) - direct) < 1e-3 * np.linalg.norm(direct)
    assert_adjoint(encoding, np.random.default_rng(0))


def test_the_warp_moves_each_frame_by_its_own_motion():
    motion = np.arange(6)[:, None, None, None] * np.reshape([1, -1], (2, 1, 1)) * np.ones((40, 48))
    moved = np.array([np.roll(frame, (t, -t), (0, 1)) for t, frame in enumerate(HEART)])
    np.testing.assert_allclose(linop.Warp(motion)(HEART)[:, 6:, :-6], moved[:, 6:, :-6], atol=1e-5)
    assert_adjoint(linop.Warp(0.37 * motion), np.random.default_rng(0))


def test_they_compose_with_stock_ones_and_run_in_least_squares():
    mask = (np.arange(40) % 6 == np.arange(6)[:, None])[..., None]
    motion = np.zeros((6, 2, 40, 48))
    motion[:, 1] = np.arange(6)[:, None, None] / 2
    model = linop.CartesianEncoding(MAPS, mask) * linop.Warp(motion) * sigpy.linop.Tile(HEART.shape, [0])
    still = sigpy.app.LinearLeastSquares(model, model(HEART[0]), max_iter=30, show_pbar=False).run()
    assert nrmse(still, HEART[0], fit_scale=False) < 0.01


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: linop.CartesianEncoding(MAPS, np.ones((6, 48, 40))), "mask"),
        (lambda: linop.NonuniformEncoding(MAPS, 40 * golden_angle(2, 3, 20)), "cycles per pixel"),
        (lambda: linop.Warp(np.full((2, 2, 9, 9), np.nan)), "NaN"),
    ],
)
def test_bad_arrays_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
