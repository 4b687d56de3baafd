"""Where the low-rank blocks lie in each frame."""

import numpy as np

from ..arrays import Array
from ..operators.blocks import SIDE

LONGEST_TRACK = 48  # frames; longer series are cut into windows, so that the cost stays linear in frames
STILL = 0.4  # pixels a frame; a slower block stays in place, since rounding its track would only add jitter


def block_tracks(motion: Array, offset: tuple[int, int], follow: bool = True) -> Array:
    """[block, step, (frame, y, x)]: a grid of blocks, shifted by `offset`, that stay or `follow` the `motion`."""
    frames, _, *shape = motion.shape
    last = np.array(shape) - SIDE
    axes = (np.unique(np.clip(np.arange(-shift, n, SIDE), 0, n - SIDE)) for n, shift in zip(shape, offset, strict=True))
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)

    def shift_at(frame: int, corners: Array) -> Array:
        y, x = (np.minimum(np.maximum(np.rint(corners), 0), last).astype(int) + SIDE // 2).T
        return motion[frame][:, y, x].T

    def window(first: int, steps: int) -> Array:
        corners = np.repeat(grid[:, None], steps, axis=1).astype(np.float32)
        for step in range(1, steps if follow else 0):
            # Motion is stored where it ends, so look it up at a first guess of that place.
            before = corners[:, step - 1]
            corners[:, step] = before + shift_at(first + step, before + shift_at(first + step, before))
        moving = abs(np.diff(corners, axis=1)).max(axis=2).sum(axis=1) > STILL * (steps - 1)
        corners = np.where(moving[:, None, None], np.clip(np.rint(corners), 0, last), grid[:, None])
        times = np.broadcast_to(np.arange(first, first + steps)[:, None], (len(grid), steps, 1))
        return np.concatenate([times, corners], axis=-1).astype(np.int64)

    windows = -(-frames // LONGEST_TRACK)
    steps = -(-frames // windows)
    return np.concatenate([window(round(first), steps) for first in np.linspace(0, frames - steps, windows)])
