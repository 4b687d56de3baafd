"""Where the low-rank blocks lie in each frame."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, floats, rows
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from ..operators.blocks import SIDE

LONGEST_TRACK = 48  # frames; longer series are cut into windows, so that the cost stays linear in frames
STILL = 0.4  # pixels a frame; a slower block stays in place, since rounding its track would only add jitter
UNEXPLAINED = 0.5  # of the energy of the change between frames; motion that leaves more is not followed


def trusted_tracks(images: Array, motion: Array, residual: Array, offset: tuple[int, int]) -> Array:
    """The `block_tracks` that follow the motion, but only where its `residual`, the warped difference, bears it out.

    A track drifts. So a block that stays does better where the frames come back to earlier ones by another way than
    the motion's, as when tissue passes through the slice. That is no choice for a block whose tissue leaves it.
    """
    staying, following = block_tracks(motion, offset, follow=False), block_tracks(motion, offset)
    doubtful = (following != staying).any(axis=(1, 2)) & (np.ptp(following[..., 1:], axis=1).max(axis=1) < SIDE)
    if doubtful.any():
        energies = np.zeros((2, *floats(images).shape[1:]), np.float32)
        split(_add_energies, energies[0].size, rows(images), rows(residual), rows(energies))
        left, whole = (_in_blocks(energy, staying[:, 0, 1:]) for energy in energies)
        doubtful &= left > UNEXPLAINED * whole
    return np.where(doubtful[:, None, None], staying, following)


def _in_blocks(energy: Array, corners: Array) -> Array:
    """The sums over blocks at `corners` [block, axis]."""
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
def _add_energies(start: int, stop: int, images: Array, residual: Array, out: Array) -> None:
    """Of the residual, and of the plain change from frame to frame."""
    left, whole = out[0, start:stop], out[1, start:stop]
    for t in range(1, len(images)):
        own, now, before = residual[t, start:], images[t, start:], images[t - 1, start:]
        for i in range(stop - start):
            left[i] += own[i] * own[i]
            whole[i] += (now[i] - before[i]) ** 2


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
