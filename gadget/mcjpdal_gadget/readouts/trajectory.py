"""Which path through k-space the readouts take."""

from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError
from mcjpdal.toolkit import centre_distances

from ..mrd.header import Encoding
from ..mrd.layout import REVERSE
from .groups import labels
from .lines import Lines

RADIAL = "radial", "goldenangle"


def is_nonuniform(lines: Lines, encoding: Encoding) -> bool:
    """Pulseq scans say "cartesian" whatever they are, and Cartesian scans may store their trajectory."""
    if encoding.trajectory in RADIAL:
        return True
    if lines.trajectory is None or not lines.trajectory.any():
        if encoding.trajectory == "spiral":
            raise InputError(
                "This spiral scan has no trajectory in its readouts, and a description in the header is not enough. "
                "Store (kx, ky) in each readout, when converting or with a gadget before mcjpdal."
            )
        if encoding.trajectory != "cartesian" and lines.trajectory is None:
            raise InputError("The header's trajectory is unknown and none is stored. Store it, or name it there.")
        return False
    steps = abs(np.diff(lines.trajectory, axis=1)[lines.valid[:, 1:] & lines.valid[:, :-1]])
    return bool(len(steps) and steps.std(axis=0, dtype=float).max() > 0.02 * steps.mean(axis=0, dtype=float).max())


def passing_distances(lines: Lines) -> Array:
    """[line]: how near each passes the centre of k-space, in steps of a few pixels."""
    if lines.trajectory is None or not lines.trajectory.any():
        return np.zeros(len(lines.heads))
    return np.rint(64 * centre_distances(lines.trajectory / abs(lines.trajectory).max(), lines.valid))


def shots(lines: Lines) -> Array:
    """[line]: a number that lines share if they follow the same path."""
    if lines.trajectory is None:
        return lines.steps if lines.steps.any() else np.arange(len(lines.heads))
    return labels(lines.trajectory[:, :: max(lines.valid.shape[1] // 4, 1)].reshape(len(lines.heads), -1))


def following_trajectory(lines: Lines, encoding: Encoding) -> Lines:
    """Cartesian lines whose counter, direction and centre are those of their stored trajectory, if they have one."""
    if lines.trajectory is None or (rows := _stored_rows(lines, lines.trajectory, encoding)) is None:
        return lines
    heads, kx = lines.heads.copy(), np.ma.array(lines.trajectory[..., 1], mask=~lines.valid)
    if np.ptp(rows - lines.steps):
        heads["idx"]["kspace_encode_step_1"] = rows + max(encoding.encoded.matrix[0] // 2, -rows.min())
    is_turned = (kx.argmin(axis=1) > kx.argmax(axis=1)) & ~lines.is_reversed
    heads["flags"][is_turned] |= np.uint64(REVERSE)
    is_unknown = (is_turned | (heads["center_sample"] == 0) & ~lines.is_reversed) & (kx.min() < 0)
    heads["center_sample"][is_unknown] = (abs(kx + 1e-6 * kx.min()).argmin(axis=1) + is_turned)[is_unknown]
    return replace(lines, heads=heads)


def _stored_rows(lines: Lines, trajectory: Array, encoding: Encoding) -> Array | None:
    """[line], from the centre of k-space. None if the trajectory's ky fits no grid."""
    encoded, pairs = encoding.encoded, lines.valid[:, 1:] & lines.valid[:, :-1]
    ky = trajectory[np.arange(len(pairs)), lines.valid.argmax(axis=1), 0]
    along_x = float(np.median(abs(np.diff(trajectory[..., 1]))[pairs])) if pairs.any() else 0
    length = max(lines.full_length, encoded.matrix[1])
    ny, wider = encoded.matrix[0], length * encoded.pixel[1]
    if np.ptp(lines.steps) and np.ptp(ky) and np.corrcoef(lines.steps, ky)[0, 1] > 1 - 1e-6:  # the two agree
        return lines.steps
    # The step along y, if the unit is physical, a share of each axis, or cycles per field of view.
    for ratio in wider / encoded.fov[0], length / ny, wider / encoding.recon.fov[1], 1:
        rows = ky / (along_x * ratio or np.inf)
        rows += np.floor(rows[0] + 0.6) - rows[0]  # an even number of lines may straddle the centre
        if abs(rows - rows.round()).max() < 0.1 and np.ptp(rows) > 0.5 and abs(rows).max() < ny / 2 + 1:
            return rows.round().astype(int)
    return None
