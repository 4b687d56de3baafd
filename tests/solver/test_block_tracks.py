"""Where low-rank blocks follow the motion, and where the images overrule it."""

import numpy as np
import pytest

from mcjpdal.model.tracking import block_tracks, trusted_tracks
from mcjpdal.operators.warp import WarpedDifference


@pytest.mark.parametrize("shape", [(32, 48), (3, 32, 48)])
def test_blocks_follow_only_the_motion_that_the_images_show(shape):
    tissue = np.random.default_rng(0).normal(size=shape).astype(np.complex64)
    images = np.array([np.roll(tissue, t, axis=-2) for t in range(5)])
    images[..., 24:] = tissue[..., 24:]
    motion = np.zeros((5, len(shape), *shape), np.float32)
    motion[:, -2] = 1
    residual = WarpedDifference(motion, cyclic=False)(images)
    tracks, following = trusted_tracks(images, motion, residual, (0, 0)), block_tracks(motion, (0, 0))
    moves, inner = tracks[:, 0, -1] < 24, tracks[:, 0, -2] < 24
    assert np.array_equal(tracks[moves], following[moves]) and (np.ptp(tracks[moves & inner, :, -2], axis=1) == 4).all()
    assert not np.ptp(tracks[~moves, :, 1:], axis=1).any()
