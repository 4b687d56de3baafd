"""Where along kz each readout lies, and so whether a series is a slice, a stack, or neither."""

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..mrd.layout import Readout, heads_of

ROUNDING = 1e-3  # of the trajectory's reach: Pulseq's computed kz is never quite 0 (mrpro PR 551)


def partitions(readouts: list[Readout]) -> Array:
    """From the counter; a stored kz stands in for it, or turns it round."""
    counter, kz = heads_of(readouts)["idx"]["kspace_encode_step_2"].astype(int), _stored_kz(readouts)
    if kz is None:
        return counter
    if np.ptp(counter):
        return counter if np.dot(kz - kz.mean(), counter) >= 0 else counter.max() - counter
    gaps = np.diff(np.sort(kz))
    steps = (kz - kz.min()) / gaps[gaps > 0.1 * gaps.max()].min()
    if abs(steps - steps.round()).max() > 0.1:
        raise not_a_stack()
    return steps.round().astype(int)


def is_stack(readouts: list[Readout]) -> bool:
    """A few stray partition numbers make none."""
    return bool(np.bincount(partitions(readouts)).max() < 0.9 * len(readouts))


def slab_normal(head: Array) -> Array:
    """The direction in which the slices follow each other."""
    for normal in head["slice_dir"], np.cross(head["read_dir"], head["phase_dir"]):
        if abs(np.linalg.norm(normal) - 1) < 0.02:
            return normal
    return np.array([0, 0, 1])


def not_a_stack() -> InputError:
    return InputError(
        "This is a true 3D trajectory, and mcjpdal takes only stacks of 2D readouts at even steps of kz. "
        "Use another reconstruction."
    )


def _stored_kz(readouts: list[Readout]) -> Array | None:
    """A third column is a density weight in Gadgetron. If it is ever negative, it is kz."""
    if min(readout.trajectory.shape[1] for readout in readouts) < 3:
        return None
    extremes = []
    for readout in readouts:
        first, end = int(readout.head["discard_pre"]), len(readout.trajectory) - int(readout.head["discard_post"])
        points = readout.trajectory[first:end, :3]
        points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]  # without padding
        extremes.append(
            (points[:, 2].min(), points[:, 2].max(), abs(points[:, :2]).max()) if len(points) else (0, 0, 0)
        )
    low, high, reach = np.array(extremes, float).T
    least = ROUNDING * reach.max()
    if low.min() >= -least:
        return None
    if (high - low).max() > least:
        raise not_a_stack()
    return low if np.ptp(low) > least else None
