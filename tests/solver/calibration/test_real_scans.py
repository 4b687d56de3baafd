"""What scanners add to a kind simulation: fold-over, shading, edges, rough phase, noise and a contrast that flips."""

import numpy as np
import pytest
import sigpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import mcjpdal
from mcjpdal.calibration.folding import folded, repeated
from mcjpdal.phantom import beating_heart
from mcjpdal.simulation import simulate, simulate_folded
from scans import coil_maps, fft, nrmse, white

BODY = beating_heart((8, 80, 64), breathing=0.3).images
FOLDED, FOLDED_TRUTH = simulate_folded(BODY, 48, "variable-density", 3, 8, 0.01)


def error(scan, truth, **settings):
    return nrmse(mcjpdal.reconstruct(**vars(scan), **settings).images, truth, fit_scale=False)


@given(st.integers(4, 20), st.integers(0, 2), st.integers(0, 1000))
def test_folding_is_sampling_too_sparsely(ny, beyond, seed):
    tall = white(np.random.default_rng(seed), ny + 2 * beyond, 3)

    def spectrum(image):
        return np.exp(-2j * np.pi * np.outer(np.arange(ny), np.arange(len(image)) - len(image) // 2) / ny) @ image

    np.testing.assert_allclose(spectrum(folded(tall, ny)), spectrum(tall), atol=1e-4)
    assert np.vdot(repeated(tall[:ny], len(tall)), tall) == pytest.approx(np.vdot(tall[:ny], folded(tall, ny)), 1e-4)


def test_folded_tissue_gets_a_second_set_of_maps():
    one, two, automatic = (error(FOLDED, FOLDED_TRUTH, map_sets=sets) for sets in (1, 2, "auto"))
    assert max(two, automatic) < 0.7 * one
    assert automatic < 0.06


def test_results_and_custom_priors_keep_the_folded_shape():
    gradient = sigpy.linop.FiniteDifference(FOLDED_TRUTH.shape, axes=[2])
    result = mcjpdal.reconstruct(
        **vars(FOLDED), priors=[mcjpdal.Prior(gradient, sigpy.prox.L1Reg(gradient.oshape, 1e-4))]
    )
    assert (result.images.shape, result.motion.shape, result.maps.shape) == ((8, 48, 64), (8, 2, 48, 64), (8, 48, 64))
    assert nrmse(result.images, FOLDED_TRUTH, fit_scale=False) < 0.07


def test_a_scan_without_fold_over_pays_nothing():
    scan = vars(simulate(BODY, "variable-density", 3, 8, 0.01))
    np.testing.assert_array_equal(*(mcjpdal.reconstruct(**scan, map_sets=sets).images for sets in (1, "auto")))


def test_one_folded_frame_with_regular_lines():
    scan, truth = simulate_folded(BODY[:1], 56, "interleaved", 1, 8, 0.01)
    lines = np.arange(-28, 28)[:, None]
    images = mcjpdal.reconstruct(scan.kspace * ((lines % 2 == 0) | (abs(lines) < 10)), noise=scan.noise).images
    assert nrmse(images, truth, fit_scale=False) < 0.05


@pytest.mark.parametrize("sampling", ["variable-density", "radial"])
def test_tissue_that_touches_every_edge_does_not_ring(sampling):
    truth = beating_heart((8, 96, 96)).images[:, 24:72, 24:72]
    images = mcjpdal.reconstruct(**vars(simulate(truth, sampling, 2, 8, 0.01))).images
    rim = np.pad(np.zeros((42, 42), bool), 3, constant_values=True)
    assert nrmse(images[:, rim], truth[:, rim], fit_scale=False) < 0.06


def test_rough_phase_that_changes_is_kept_and_is_not_taken_for_motion():
    still, random = beating_heart((1, 64, 64)).images, np.random.default_rng(0)
    rough, drift = (ndimage.gaussian_filter(random.normal(size=(64, 64)), width) for width in (2, 12))
    phase = 0.5 * rough / rough.std() + 0.3 * drift / drift.std() * np.sin(np.arange(10) / 2)[:, None, None]
    truth, maps = still * np.exp(1j * phase), coil_maps(6, 64, 64)
    kspace = fft(maps * truth[:, None]) + 0.005 * white(random, 10, 6, 64, 64)
    result = mcjpdal.reconstruct(
        kspace, mask=(random.random((10, 64, 1)) < 0.4) | (abs(np.arange(-32, 32)) < 3)[:, None], maps=maps
    )
    body = still[0] > 0.2
    assert np.std(np.angle(result.images * truth.conj())[:, body]) < 0.06
    assert np.linalg.norm(result.motion, axis=1)[:, body].mean() < 0.15


def test_an_inversion_recovery_whose_average_cancels():
    recovery = 1 - 2 * np.exp(-np.arange(12) / 7)
    truth = beating_heart((1, 48, 48)).images * (recovery - recovery.mean())[:, None, None]
    assert error(simulate(truth, "variable-density", 3, 4, 0.005), truth) < 0.05


def test_heavy_noise_is_removed():
    scan = simulate(BODY, "variable-density", 3, 6, 0.3)
    assert error(scan, BODY) < 0.6 * error(scan, BODY, method="zero-filled")


@pytest.mark.parametrize("sampling", ["variable-density", "radial"])
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_a_good_scan_has_a_misfit_of_about_one(sampling, noise):
    result = mcjpdal.reconstruct(**vars(simulate(BODY, sampling, 3, 6, noise)))
    assert 0.6 < result.misfit < 1.3 and not result.warnings


@pytest.mark.parametrize("factor", [-0.618, 1.01])
def test_wrong_spoke_angles_are_reported(factor):
    scan = vars(simulate(BODY, "radial", 4, 6, 0.01))
    angles = factor * np.pi * (5**0.5 - 1) / 2 * np.arange(160).reshape(8, 20, 1)
    wrong = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * np.arange(-80, 80)[:, None] / 160
    with pytest.warns(UserWarning, match="do not explain the data.*spoke angle"):
        result = mcjpdal.reconstruct(**scan | {"trajectory": wrong})
    assert result.misfit > 3 and len(result.warnings) == 1


def test_coils_that_fail_during_the_scan_are_reported():
    scan = simulate(BODY, "variable-density", 4, 8, 0.01)
    scan.kspace[5:, :2] *= 0.01
    with pytest.warns(UserWarning, match="do not explain the data"):
        mcjpdal.reconstruct(**vars(scan))


SPOKES = simulate(BODY[:6, 8:72], "radial", 3, 6, 0.005)
SPOKE = np.arange(SPOKES.kspace.shape[2])[:, None]


def delayed(samples):
    ramp = np.exp(2j * np.pi * np.fft.fftfreq(SPOKES.kspace.shape[-1]) * samples)
    return np.fft.ifft(np.fft.fft(SPOKES.kspace) * ramp)


@pytest.mark.parametrize(
    "kspace",
    [SPOKES.kspace * (1 - np.exp(-(SPOKE + 10) / 200)) * 10, delayed(0.2) * np.exp(0.2j * (-1) ** SPOKE)],
    ids=["saturation recovery", "eddy currents"],
)
def test_a_harmless_misfit_gives_no_warning(kspace):
    result = mcjpdal.reconstruct(**vars(SPOKES) | {"kspace": kspace}, quality="fast")
    assert result.misfit > 8 and nrmse(result.images, BODY[:6, 8:72]) < 0.15


@pytest.mark.parametrize("kspace", [delayed(1), SPOKES.kspace * (1 + SPOKE % 2)], ids=["delay", "two contrasts"])
def test_a_harmful_misfit_of_whole_readouts_is_reported(kspace):
    with pytest.warns(UserWarning, match="do not trust"):
        mcjpdal.reconstruct(**vars(SPOKES) | {"kspace": kspace}, quality="fast")
