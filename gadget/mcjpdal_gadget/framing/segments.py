"""Whether the patient breathed in a segmented cine. It takes each line throughout one heartbeat.

With the breath held, the line ends that beat as it began it. If it does not, more than the heart has moved.
"""

import numpy as np

from mcjpdal.arrays import Array

from ..mrd.layout import Readout, heads_of

ROWS, FEWEST_REPEATS = 48, 8
JUMP, LEAST_SHARE = 4, 0.15  # in power, over the line's largest steps; of the lines


def shows_breath(readouts: list[Readout]) -> bool:
    heads = heads_of(readouts)
    rows, since = heads["idx"]["kspace_encode_step_1"].astype(int), heads["physiology_time_stamp"][:, 0].astype(int)
    stamps, measured, jumps = heads["acquisition_time_stamp"].astype(int), np.unique(rows), []
    for row in measured[np.argsort(abs(measured - np.median(measured)))[:ROWS]]:
        own = np.flatnonzero(rows == row)
        own = own[np.argsort(stamps[own], kind="stable")]
        beat = max(np.split(own, np.flatnonzero(np.diff(since[own]) < 0) + 1), key=len)
        if len(beat) >= FEWEST_REPEATS and len({readouts[line].samples.shape for line in beat}) == 1:
            jumps.append(_jumps(np.array([readouts[line].samples for line in beat])))
    return bool(jumps) and bool(np.mean(jumps) >= LEAST_SHARE)


def _jumps(samples: Array) -> bool:
    """From the last of `samples` [repeat, coil, sample] back to the first. A change of gain or phase does not count."""
    middle = samples.shape[-1] // 2
    values = np.nan_to_num(samples[..., middle // 2 : middle + middle // 2].astype(complex)).reshape(len(samples), -1)
    values /= np.linalg.norm(values, axis=1, keepdims=True) + 1e-300
    steps = 1 - abs(np.sum(values.conj() * np.roll(values, 1, axis=0), axis=1)) ** 2
    noise, largest = np.quantile(steps[1:], [0.1, 0.9])
    return bool(steps[0] - noise > JUMP * (largest - noise) + 1e-6)
