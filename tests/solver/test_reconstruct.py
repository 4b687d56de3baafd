"""The library call, from k-space to images and motion."""

from dataclasses import fields

import numpy as np
import pytest
import sigpy
from scipy import ndimage

import mcjpdal
from mcjpdal.phantom import beating_heart
from mcjpdal.settings import Settings, available_cpus
from mcjpdal.simulation import SAMPLINGS, simulate
from scans import HEART, coil_maps, fft, nrmse, white

CHOICES = {setting.name: setting.metadata.get("choices") for setting in fields(Settings)}
SCAN = vars(simulate(HEART, "variable-density", 3, 4, 0.01))


def error(scan=SCAN, truth=HEART, **settings):
    return nrmse(mcjpdal.reconstruct(**scan, **settings).images, truth, fit_scale=False)


@pytest.mark.parametrize(
    ("matrix", "shift"),
    [([[0, 0], [0, 0]], [1.5, -0.8]), ([[0, 0.05], [-0.05, 0]], [0, 0]), ([[-0.05, 0], [0, -0.05]], [0, 0])],
    ids=["translation", "rotation", "contraction"],
)
def test_known_motion_is_recovered(matrix, shift):
    y, x = points = here = np.mgrid[-32:32, -32:32].astype(float)
    motion = np.tensordot(matrix, here, 1) + np.reshape(shift, (2, 1, 1))
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 2)
    frames = []
    for _ in range(5):
        frames.append((1 + 2 * ndimage.map_coordinates(texture, points + 64)) / (1 + (np.hypot(*points) / 26) ** 20))
        points = points - np.tensordot(matrix, points, 1) - np.reshape(shift, (2, 1, 1))
    result = mcjpdal.reconstruct(**vars(simulate(np.array(frames), "variable-density", 2, 4, 0.01)), time="open")
    mistakes = np.linalg.norm(result.motion[1:] - motion, axis=1)[:, np.hypot(y, x) < 16]
    assert np.linalg.norm(motion, axis=0)[np.hypot(y, x) < 16].mean() > 0.5
    assert mistakes.max() < 0.25


def test_few_reference_lines_do_nearly_as_well_as_the_true_maps():
    truth, maps, lines = beating_heart((6, 64, 64)).images, coil_maps(8, 64, 64), np.arange(-32, 32)[:, None]
    kspace = fft(truth[:, None] * maps) + 0.005 * white(np.random.default_rng(0), 6, *maps.shape)
    scan = {"kspace": kspace * ((lines % 2 == 0) | (abs(lines) <= 4))}
    assert error(scan, truth) < 1.3 * error(scan, truth, maps=maps)


def test_the_phantoms_motion_is_recovered():
    phantom = beating_heart((8, 64, 64))
    result = mcjpdal.reconstruct(**vars(simulate(phantom.images, "variable-density", 3, 6, 0.01)))
    heart = np.s_[..., 20:40, 26:46]
    assert np.linalg.norm((result.motion - phantom.motion)[heart]) < 0.5 * np.linalg.norm(phantom.motion[heart])


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_default_beats_cs_on_the_moving_phantom(sampling):
    truth = beating_heart((10, 64, 64), breathing=0.3).images
    scan = vars(simulate(truth, sampling, 6, 6, 0.01))
    assert error(scan, truth) < 0.9 * error(scan, truth, method="cs")


def test_tissue_at_the_edge_of_the_field_of_view_does_not_mislead_the_motion():
    truth = beating_heart((12, 128, 96), breathing=0.3).images[:, :72]
    scan = vars(simulate(truth, "radial", 6, 1, 0.01))
    assert error(scan, truth) < 0.6 * error(scan, truth, method="cs")


def test_fully_sampled_data_gives_the_plain_image():
    images = HEART * np.exp(1j * np.linspace(0, 2, 48))
    maps = coil_maps(4, 40, 48)
    assert nrmse(mcjpdal.reconstruct(fft(maps * images[:, None])).images, images, fit_scale=False) < 0.01
    np.testing.assert_allclose(mcjpdal.reconstruct(fft(maps * images[:, None]), maps=maps).images, images, atol=0.03)


@pytest.mark.parametrize("sampling", ["variable-density", "radial"])
@pytest.mark.parametrize("method", [name for name in CHOICES["method"] if name != "zero-filled"])
def test_every_method_beats_zero_filling(method, sampling):
    scan = vars(simulate(HEART, sampling, 4, 4, 0.01))
    assert error(scan, method=method) < 0.6 * error(scan, method="zero-filled")


@pytest.mark.parametrize("prior", CHOICES["prior"])
def test_every_prior_works(prior):
    assert error(prior=prior) < 0.1


@pytest.mark.parametrize("quality", CHOICES["quality"])
def test_every_quality_works_and_reports_progress(quality):
    fractions = []
    assert error(quality=quality, progress=fractions.append) < 0.07
    assert fractions == sorted(fractions) and fractions[0] < 0.1 and fractions[-1] == 1


def test_a_harder_scan_gets_more_rounds_and_comes_near_the_best():
    truth = beating_heart((12, 96, 64)).images
    easy, hard = (vars(simulate(truth, "variable-density", reduction, 8, 0.01)) for reduction in (3, 12))
    few, many = (mcjpdal.reconstruct(**scan) for scan in (easy, hard))
    assert len(many.history) > len(few.history) + 2
    assert 0.9 < error(hard, truth, quality="best") / nrmse(many.images, truth, fit_scale=False) <= 1


def test_a_custom_prior_takes_effect():
    gradient = sigpy.linop.FiniteDifference(HEART.shape, axes=[2])
    prior = mcjpdal.Prior(gradient, sigpy.prox.L1Reg(gradient.oshape, 0.05))
    plain, smooth = (abs(mcjpdal.reconstruct(**SCAN, priors=priors).images) for priors in ([], [prior]))
    assert abs(gradient(smooth)).sum() < 0.9 * abs(gradient(plain)).sum()


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(unit):
    scaled = mcjpdal.reconstruct(SCAN["kspace"] * unit, noise=SCAN["noise"] * unit).images / unit
    assert nrmse(scaled, mcjpdal.reconstruct(**SCAN).images, fit_scale=False) < 0.003


def test_correlated_noise_is_whitened():
    mixing = np.diag([1, 30, 0.2, 3]) @ (np.eye(4) + 0.3 * white(np.random.default_rng(0), 4, 4))
    mixed = mcjpdal.reconstruct(np.einsum("ab,tbyx->tayx", mixing, SCAN["kspace"]), noise=mixing @ SCAN["noise"])
    assert nrmse(mixed.images, mcjpdal.reconstruct(**SCAN).images) < 0.003


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_noise_is_estimated_without_a_noise_scan(level):
    kspace = simulate(beating_heart((8, 64, 64)).images, "variable-density", 3, 8, level).kspace
    assert mcjpdal.reconstruct(kspace, method="zero-filled").noise == pytest.approx(level, rel=0.2)


@pytest.mark.parametrize("sampling", ["variable-density", "radial"])
def test_shared_work_gives_the_same_bits(sampling):
    scan = vars(simulate(beating_heart((15, 96, 80)).images, sampling, 6, 8, 0.01))
    np.testing.assert_array_equal(*(mcjpdal.reconstruct(**scan, threads=count).images for count in (1, 2)))


def test_threads_do_not_change_the_result_and_inputs_stay():
    before = SCAN["kspace"].copy()
    one, three = (mcjpdal.reconstruct(**SCAN, threads=count) for count in (1, 3))
    assert nrmse(one.images, three.images, fit_scale=False) < 1e-3
    assert np.array_equal(before, SCAN["kspace"])
    assert (one.images.dtype, one.motion.shape, one.maps.shape) == (np.complex64, (6, 2, 40, 48), (4, 40, 48))
    assert one.history[-1].name == "refinement, scale 3"


@pytest.mark.parametrize(("frames", "cyclic"), [(16, True), (8, False)])
def test_time_is_chosen_from_the_data(frames, cyclic):
    scan = vars(simulate(beating_heart((16, 48, 48)).images[:frames], "variable-density", 3, 4, 0.01))
    assert mcjpdal.reconstruct(**scan).cyclic is cyclic
    assert mcjpdal.reconstruct(**scan, time="open" if cyclic else "cyclic").cyclic is not cyclic


def test_a_contrast_peak_is_not_flattened():
    bolus = np.exp(-(((np.arange(16) - 6) / 2) ** 2))
    chest, spot = beating_heart((1, 48, 48)).images, np.hypot(*np.mgrid[-22:26, -27:21]) < 4
    truth = chest * (1 - 0.8 * spot) + 1.5 * bolus[:, None, None] * spot
    images = abs(mcjpdal.reconstruct(**vars(simulate(truth, "variable-density", 4, 4, 0.01))).images)
    np.testing.assert_allclose(images[:, spot].mean(axis=1), truth[:, spot].mean(axis=1), atol=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kspace": SCAN["kspace"][0]}, "frame, coil, y, x"),
        ({"kspace": SCAN["kspace"] * np.nan}, "NaN"),
        ({"kspace": SCAN["kspace"] * 0}, "all zeros"),
        ({"mask": np.ones((3, 3))}, "mask has shape"),
        ({"kspace": SCAN["kspace"] * (np.arange(40)[:, None] % 2)}, "No coil maps"),
        ({"trajectory": np.full((6, 40, 48, 2), 20.0), "shape": (40, 40)}, "cycles per pixel"),
        ({"methd": "cs"}, "Did you mean method"),
        ({"quality": "high"}, "balanced, fast, best"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(mcjpdal.InputError, match=message):
        mcjpdal.reconstruct(**SCAN | arguments)


def test_the_containers_cpu_limit_is_honoured(tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    assert available_cpus(tmp_path) == 64
    for quota, cores in ("max 100000", 64), ("250000 100000", 3):
        (tmp_path / "cpu.max").write_text(quota)
        assert available_cpus(tmp_path) == cores
