"""Where the low-rank blocks lie in each frame."""

import numpy as np

from ..arrays import Array
from ..numerics.kernels import kernel
from ..operators.blocks import SIDE

LONGEST_TRACK = 48  # frames; longer series are cut into windows, so that the cost stays linear in frames
STILL = 0.4  # pixels a frame; a slower block stays in place, since rounding its track would only add jitter


def block_tracks(motion: Array, offset: tuple[int, int], follow: bool = True) -> Array:
    """[block, step, (frame, y, x)]: a grid of blocks, shifted by `offset`, that stay or `follow` the `motion`."""
    frames, _, *shape = motion.shape
    axes = (np.unique(np.clip(np.arange(-shift, n, SIDE), 0, n - SIDE)) for n, shift in zip(shape, offset, strict=True))
    windows = -(-frames // LONGEST_TRACK)
    steps = -(-frames // windows)
    firsts = np.rint(np.linspace(0, frames - steps, windows)).astype(np.int64)
    starts = np.stack(np.meshgrid(firsts, *axes, indexing="ij"), axis=-1).reshape(-1, 1, 3)
    tracks = starts + np.outer(np.arange(steps), [1, 0, 0])
    if follow:
        _follow(motion, STILL * (steps - 1), tracks)
    return tracks


@kernel
def _corner(position: float, length: int) -> int:
    return min(max(int(np.rint(position)), 0), length - SIDE)


@kernel
def _follow(motion: Array, least_way: float, tracks: Array) -> None:
    _, _, ny, nx = motion.shape
    for track in tracks:
        y, x, way = float(track[0, 1]), float(track[0, 2]), 0.0
        for step in range(1, len(track)):
            t, dy, dx = track[step, 0], 0.0, 0.0
            for _ in range(2):  # motion is stored where it ends, so look it up at a first guess of that place
                row, column = _corner(y + dy, ny) + SIDE // 2, _corner(x + dx, nx) + SIDE // 2
                dy, dx = motion[t, 0, row, column], motion[t, 1, row, column]
            y, x, way = y + dy, x + dx, way + max(abs(dy), abs(dx))
            track[step, 1], track[step, 2] = _corner(y, ny), _corner(x, nx)
        for step in range(len(track) if way <= least_way else 0):
            track[step, 1], track[step, 2] = track[0, 1], track[0, 2]
