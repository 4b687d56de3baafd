"""Images as the scanner stores them, whichever way the readout ran. Pixels are reordered, and never interpolated."""

from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array

from .frames import Frames
from .stacks import axes_of

LEFT, BACK, FEET = np.diag([1, 1, -1])
# Where rows and columns run, by the main axis of the normal: sagittal, coronal, transverse.
UPRIGHT = np.array([(BACK, FEET), (LEFT, FEET), (LEFT, BACK)])
AGAINST_TIES = np.array([0, 1e-4, 2e-4])  # so that rounding does not turn the slices of a stack in different ways


def upright(frames: Frames) -> Frames:
    """Its `read_dir` and `phase_dir` are those of the rows and the columns."""
    axes = axes_of(frames)
    cosines = UPRIGHT[main_axis(axes[2])] @ axes[:2].T  # [wanted, present]
    if is_transposed(axes):
        frames, cosines = _transposed(frames), cosines[:, ::-1]
    for axis, cosine in zip((-1, -2), cosines.diagonal(), strict=True):
        frames = _flipped(frames, axis) if cosine < 0 else frames
    return frames


def is_transposed(axes: Array) -> bool:
    """Whether the phase direction comes to lie along the rows."""
    cosines = abs(UPRIGHT[main_axis(axes[2])] @ axes[:2].T)
    return bool(np.trace(cosines[::-1]) > np.trace(cosines) + AGAINST_TIES[1])


def main_axis(normal: Array) -> int:
    return int(np.argmax(abs(normal) + AGAINST_TIES))


def _transposed(frames: Frames) -> Frames:
    heads, space = frames.heads.copy(), frames.space
    heads["read_dir"], heads["phase_dir"] = frames.heads["phase_dir"], frames.heads["read_dir"]
    return replace(
        frames,
        images=frames.images.swapaxes(-1, -2),
        motion=None
        if frames.motion is None
        else frames.motion[:, [0, -1, -2][-frames.motion.shape[1] :]].swapaxes(-1, -2),
        heads=heads,
        space=replace(space, matrix=space.matrix[::-1], fov=space.fov[::-1]),
    )


def _flipped(frames: Frames, axis: int) -> Frames:
    heads, name, motion = frames.heads.copy(), ("phase_dir", "read_dir")[axis], frames.motion
    heads[name] = -heads[name]
    if frames.space.matrix[axis] % 2 == 0:  # the position is that of pixel N // 2, which is now another
        heads["position"] += frames.space.pixel[axis] * heads[name]
    if motion is not None:
        motion = np.flip(motion, axis).copy()
        motion[:, axis] *= -1
    return replace(frames, images=np.flip(frames.images, axis), motion=motion, heads=heads)
