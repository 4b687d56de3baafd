"""The library takes arrays as people hold them, and names the mistakes that it can see."""

from dataclasses import replace

import numpy as np
import pytest
import sigpy

import mcjpdal
from mcjpdal.simulation import beating_heart, simulate, simulate_folded
from scans import coil_maps, fft, white

HEART = beating_heart((6, 32, 32)).images
LINES, SPOKES = (simulate(HEART, sampling, 2, 4, 0.005) for sampling in ("variable-density", "radial"))
K, MASK = LINES.kspace, LINES.kspace.any(axis=1)
FULL = simulate(HEART, "interleaved", 1, 4, 0.005).kspace


def plain(kspace, **arguments):
    return mcjpdal.reconstruct(kspace, method="zero-filled", **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"kspace": np.rec.fromarrays([K.real, K.imag], names="real,imag")},
        {"kspace": np.stack([K.real, K.imag], axis=-1)},
        {"kspace": K.tolist()},
        {"kspace": K, "mask": MASK[:, None]},
        {"kspace": K, "mask": K != 0},
        {"kspace": K, "priors": None},
    ],
)
def test_other_forms_of_the_same_arrays(arguments):
    np.testing.assert_array_equal(plain(**arguments).images, plain(K).images)


def test_a_number_for_a_square_shape():
    np.testing.assert_array_equal(plain(**vars(replace(SPOKES, shape=32))).images, plain(**vars(SPOKES)).images)


MISTAKES = {
    "is real": {"kspace": K.real},
    "mask calls measured": {"kspace": K, "mask": np.roll(MASK, 1, axis=0)},
    "fftshift": {"kspace": np.fft.ifftshift(K, (2, 3))},
    "neither images": {"kspace": np.repeat(1j * HEART[:, None] + 0.2, 4, axis=1)},
    "axes are": {"kspace": K.swapaxes(0, 1)},
    "as coils do": {"kspace": FULL.swapaxes(0, 1)},
    "asymmetric echo": {"kspace": FULL[..., 10:]},
    "partial Fourier": {"kspace": FULL[:, :, :-10]},
    "reaches only": vars(replace(SPOKES, trajectory=SPOKES.trajectory / 32)),
    "echo is far": vars(replace(SPOKES, trajectory=np.roll(SPOKES.trajectory, 32, axis=2))),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_are_named(words):
    with pytest.warns(UserWarning) as said:
        try:
            assert any(words in text for text in plain(**MISTAKES[words]).warnings)
        except mcjpdal.InputError as error:
            assert "coil maps" in str(error)
    assert any(words in str(warning.message) for warning in said) and said[0].filename == __file__


@pytest.mark.parametrize(
    "arguments",
    [
        {"kspace": "scan.h5"},
        *(vars(replace(SPOKES, shape=shape)) for shape in [(32, 0.5), np.inf, (32, 32, 32, 32), "32"]),
        {"kspace": K, "mask": "lines"},
        {"kspace": K, "mask": np.ones((6, 3, 32, 32))},
    ],
)
def test_what_cannot_be_used_is_refused(arguments):
    with pytest.raises(mcjpdal.InputError):
        plain(**arguments)


@pytest.mark.parametrize("scan", [LINES, SPOKES])
def test_a_spike_is_masked_and_the_input_kept(scan):
    kspace, mask = scan.kspace.copy(), scan.kspace.any(axis=1)
    kspace[2, 1, 15, 5] += abs(kspace).max()
    mask[2, 15, 4:7], before = False, kspace.copy()
    with pytest.warns(UserWarning, match="Spikes were found in 1 readout"):
        images = plain(**vars(replace(scan, kspace=kspace))).images
    np.testing.assert_array_equal(images, plain(**vars(scan), mask=mask).images)
    np.testing.assert_array_equal(kspace, before)


@pytest.mark.parametrize("priors", ["tv", ["tv"], 3, mcjpdal.Prior(None, None), [mcjpdal.Prior(np.eye(2), abs)]])
def test_priors_of_the_wrong_type(priors):
    with pytest.raises(mcjpdal.InputError, match="priors must be a list"):
        mcjpdal.reconstruct(K, priors=priors)


class Lazy:
    def __init__(self, *shape):
        self.shape = shape

    def __array__(self, *_, **__):
        raise AssertionError("It was read.")


@pytest.mark.parametrize(
    "arguments",
    [
        {"kspace": np.broadcast_to(np.complex64(1j), (5000, 64, 2048, 2048))},
        {"kspace": [[[[1j] * 2048] * 2048] * 64] * 5000},
        {"kspace": [Lazy(64, 2048, 2048)] * 5000},
        {"kspace": Lazy(2, 100_000, 16, 16)},
        {"kspace": Lazy(2, 2, 16, 100_000)},
        {"kspace": Lazy(10**7, 1, 1, 16), "trajectory": Lazy(1, 16, 2), "shape": 4096},
        vars(replace(SPOKES, shape=10**6)),
        vars(replace(SPOKES, trajectory=Lazy(6, 10**6, 10**6, 2))),
        *({"kspace": K, name: Lazy(4, 10**6, 10**6)} for name in ("mask", "noise", "reference", "maps")),
    ],
)
def test_what_is_too_large_is_not_read(arguments):
    with pytest.raises(mcjpdal.InputError, match="Too large"):
        plain(**arguments)


def test_a_readout_along_y_gives_the_same_result_transposed():
    scan, _ = simulate_folded(beating_heart((6, 40, 24)).images, 32, "variable-density", 2, 4, 0.005)

    def solved(kspace, axis):
        gradient = sigpy.linop.FiniteDifference((6, *kspace.shape[2:]), axes=[axis])
        prior = mcjpdal.Prior(gradient, sigpy.prox.L1Reg(gradient.oshape, 1e-3))
        return mcjpdal.reconstruct(kspace, quality="fast", priors=[prior])

    usual, turned = solved(scan.kspace, 1), solved(scan.kspace.swapaxes(2, 3), 2)
    np.testing.assert_allclose(turned.images.swapaxes(1, 2), usual.images, atol=0.01)
    np.testing.assert_allclose(turned.motion[:, ::-1].swapaxes(2, 3), usual.motion, atol=0.05)
    np.testing.assert_allclose(turned.maps.swapaxes(1, 2), usual.maps, atol=1e-4)


@pytest.mark.parametrize("mask", [None, np.ones((32, 32))])
def test_rounding_errors_are_no_data(mask):
    rounded = np.fft.fft2(np.fft.ifft2(K).astype(np.complex64)).astype(np.complex64)
    assert np.mean(rounded == 0) < 0.01
    np.testing.assert_allclose(plain(rounded, mask=mask).images, plain(K).images, atol=1e-3)


@pytest.mark.parametrize("kept", [np.s_[:, 8:], np.s_[:, :-8], np.s_[4:-4]])
def test_padding_under_a_mask_is_no_data(kept):
    window = np.zeros((32, 32), np.float32)
    window[kept] = 1
    np.testing.assert_array_equal(plain(K * window, mask=MASK).images, plain(K * window).images)


Y, X = np.mgrid[-32:32, -32:32]
TURNS = 2.4 * np.arange(6)[:, None, None, None] + np.pi * np.arange(6)[:, None, None] / 6
MASKS = {
    "rays": (abs(Y * np.cos(TURNS) - X * np.sin(TURNS)) < 0.5).any(axis=1),
    "points": np.random.default_rng(0).random((6, 64, 64)) < 0.15,
    "ellipse": np.hypot(Y, X) < 32,
    "late echo": (Y % 2 == 0) & (X < 8),
}


@pytest.mark.parametrize("name", MASKS)
def test_the_noise_is_found_under_any_mask(name):
    kspace = fft(beating_heart((6, 64, 64)).images[:, None] * coil_maps(6, 64, 64))
    kspace += 0.03 * white(np.random.default_rng(1), *kspace.shape)
    mask = MASKS[name] | ((abs(Y) < 8) & (abs(X) < 8))
    assert plain(kspace, mask=mask).noise == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("period", [4, 5, 6])
def test_tags_that_fade_are_no_spikes(period):
    y, x = np.mgrid[-48:48, -48:48]
    tags = (np.cos(np.pi * y / period) * np.cos(np.pi * x / period)) ** 2
    images = beating_heart((1, 96, 96)).images * (1 - 0.7 ** np.arange(12)[:, None, None] * (1 - tags))
    result = plain(simulate(images, "interleaved", 3, 4, 0.002).kspace)
    assert not result.warnings
