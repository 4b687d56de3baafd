"""The library on [frame, coil, z, y, x]."""

import numpy as np
import pytest

import mcjpdal
from scans import NOISE, fft, nrmse, white
from slabs import MAPS, NZ, N, body, breaths, spokes

MOVING = body(-0.5, 0, 0.5)
KSPACE = fft(MAPS * MOVING[:, None], (2, 3, 4)) + NOISE * white(np.random.default_rng(0), 3, *MAPS.shape)


def test_images_and_motion_of_a_volume():
    mask = (np.arange(NZ)[:, None] + np.arange(N) + np.arange(3)[:, None, None]) % 3 == 0
    mask[:, 3:9, 9:15] = True
    result = mcjpdal.reconstruct(KSPACE, mask=mask[..., None], spacing=(4, 3, 3), time="open")
    assert nrmse(result.images, MOVING, fit_scale=False) < 0.05 and result.maps.shape == MAPS.shape
    np.testing.assert_allclose(result.motion[1:, :, MOVING[1] > 0.5].mean(axis=(0, 2)), [0.5, 0, 0], atol=0.12)


def test_a_stack_sorted_by_the_breath():
    times = 150.0 * np.arange(64)
    samples, points = zip(*map(spokes, body(*(1 - 2 * breaths(times))), np.arange(64)[:, None]), strict=True)
    arguments = {"trajectory": np.concatenate(points), "shape": N, "times": times[None], "quality": "fast"}
    result = mcjpdal.reconstruct(np.concatenate(samples, axis=2)[None], respiratory_phases=2, **arguments)
    assert nrmse(result.images[0], body(1)[0]) < 0.06 and not result.cyclic
    assert result.motion[1, 0, MOVING[1] > 0.5].mean() < -0.7


@pytest.mark.parametrize(
    "arguments",
    [
        {"spacing": (1, 1)},
        {"spacing": (1, 0, 1)},
        {"spacing": "abc"},
        {"mask": np.ones((3, N, N))},
        {"respiratory_phases": 2},
    ],
)
def test_what_cannot_be_used_is_refused(arguments):
    with pytest.raises(mcjpdal.InputError):
        mcjpdal.reconstruct(KSPACE, **arguments)
