"""The library takes arrays as people hold them, and names the mistakes that it can see."""

from dataclasses import replace

import numpy as np
import pytest

import mcjpdal
from mcjpdal.simulation import beating_heart, simulate

HEART = beating_heart((6, 32, 32)).images
LINES, SPOKES = (simulate(HEART, sampling, 2, 4, 0.005) for sampling in ("variable-density", "radial"))
K, MASK = LINES.kspace, LINES.kspace.any(axis=1)


def plain(kspace, **arguments):
    return mcjpdal.reconstruct(kspace, method="zero-filled", **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"kspace": np.rec.fromarrays([K.real, K.imag], names="real,imag")},
        {"kspace": np.stack([K.real, K.imag], axis=-1)},
        {"kspace": K.tolist()},
        {"kspace": K, "mask": MASK[:, None]},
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


@pytest.mark.parametrize("arguments", [{"kspace": "scan.h5"}, vars(replace(SPOKES, shape=(32, 0.5)))])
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
