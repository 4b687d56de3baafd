"""Where the low-rank blocks lie in each frame."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, floats
from ..numerics.kernels import kernel
from ..operators.blocks import SIDE
from ..operators.warp import WarpedDifference

LONGEST_TRACK = 48  # frames; longer series are cut into windows, so that the cost stays linear in frames
STILL = 0.4  # pixels a frame; a slower block stays in place, since rounding its track would only add jitter
UNEXPLAINED = 0.5  # of the energy of the change between frames; motion that leaves more is not followed


def trusted_tracks(images: Array, motion: Array, offset: tuple[int, int]) -> Array:
    """The `block_tracks` that follow the motion, but only where the images bear it out.

    A track drifts. So a block that stays does better where the frames come back to earlier ones by another way than
    the motion's, as when tissue passes through the slice. That is no choice for a block whose tissue leaves it.
    """
    staying, following = block_tracks(motion, offset, follow=False), block_tracks(motion, offset)
    doubtful = (following != staying).any(axis=(1, 2)) & (np.ptp(following[..., 1:], axis=1).max(axis=1) < SIDE)
    if doubtful.any():
        changes = WarpedDifference(motion, cyclic=False)(images), np.diff(images, axis=0)
        left, whole = (_energy_in_blocks(change, staying[:, 0, 1:]) for change in changes)
        doubtful &= left > UNEXPLAINED * whole
    return np.where(doubtful[:, None, None], staying, following)


def _energy_in_blocks(series: Array, corners: Array) -> Array:
    """Summed over all frames, for blocks at `corners` [block, axis]."""
    energy = np.einsum("t...,t...->...", floats(series), floats(series))
    return sliding_window_view(energy, (SIDE, 2 * SIDE), (-2, -1))[..., ::2, :, :][tuple(corners.T)].sum(axis=(1, 2))


def block_tracks(motion: Array, offset: tuple[int, int], follow: bool = True) -> Array:
    """[block, step, (frame, y, x)]: a grid of blocks, shifted by `offset`, that stay or `follow` the `motion`.

    Each slice of a volume has that grid, and the tracks are (frame, z, y, x).
    """
    frames, _, *shape = motion.shape
    *nz, ny, nx = shape
    axes = (
        np.unique(np.clip(np.arange(-shift, n, SIDE), 0, n - SIDE)) for n, shift in zip((ny, nx), offset, strict=True)
    )
    windows = -(-frames // LONGEST_TRACK)
    steps = -(-frames // windows)
    firsts = np.rint(np.linspace(0, frames - steps, windows)).astype(np.int64)
    starts = np.stack(np.meshgrid(firsts, *map(np.arange, nz), *axes, indexing="ij"), axis=-1)
    tracks = np.repeat(starts.reshape(-1, 1, 1 + len(shape)), steps, axis=1)
    tracks[..., 0] += np.arange(steps)
    if follow:
        sides = np.array([1, SIDE, SIDE][-len(shape) :])
        _follow(motion.reshape(frames, len(shape), -1), np.array(shape), sides, STILL * (steps - 1), tracks)
    return tracks


@kernel
def _corner(position: float, last: int) -> int:
    return min(max(int(np.rint(position)), 0), last)


@kernel
def _follow(motion: Array, shape: Array, sides: Array, least_way: float, tracks: Array) -> None:
    axes, last = len(shape), shape - sides
    place, shift = np.empty(axes), np.empty(axes)
    for track in tracks:
        way = 0.0
        for axis in range(axes):
            place[axis] = track[0, 1 + axis]
        for step in range(1, len(track)):
            shift[:], longest = 0, 0.0
            for _ in range(2):  # motion is stored where it ends, so look it up at a first guess of that place
                centre = 0
                for axis in range(axes):
                    centre = centre * shape[axis] + _corner(place[axis] + shift[axis], last[axis]) + sides[axis] // 2
                for axis in range(axes):
                    shift[axis] = motion[track[step, 0], axis, centre]
            for axis in range(axes):
                place[axis], longest = place[axis] + shift[axis], max(longest, abs(shift[axis]))
                track[step, 1 + axis] = _corner(place[axis], last[axis])
            way += longest
        for step, axis in np.ndindex(len(track) if way <= least_way else 0, axes):
            track[step, 1 + axis] = track[0, 1 + axis]
