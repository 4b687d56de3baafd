"""The noise scan, as it bears on the data."""

from collections.abc import Sequence

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..mrd.header import Header
from ..mrd.layout import Readout
from .lines import Lines

KEPT_BYTES = 32 << 20  # of a noise scan that later scans may need


def noise_samples(readouts: Sequence[Readout], lines: Lines, header: Header) -> Array | None:
    """[coil, sample], as strong as the noise in `lines`, whose bandwidth may differ from the noise scan's."""
    dwell = float(lines.heads["sample_time_us"][0])
    bandwidth = header.noise_bandwidth
    parts = []
    for readout in readouts:
        if len(readout.samples) == lines.coils:
            noise_dwell = float(readout.head["sample_time_us"])
            power = noise_dwell / dwell / bandwidth if min(dwell, noise_dwell, bandwidth) > 0 else 1
            end = readout.samples.shape[1] - int(readout.head["discard_post"])
            parts.append(readout.samples[:, int(readout.head["discard_pre"]) : end] * np.float32(power**0.5))
    if not parts:
        return None
    noise = np.concatenate(parts, axis=1)
    if not np.isfinite(noise).all():
        raise InputError("The noise scan holds NaN or infinite values. The data is damaged: export or scan it again.")
    return noise.conj() if lines.is_conjugated else noise


def worth_keeping(noise: list[Readout]) -> list[Readout]:
    return noise[: KEPT_BYTES // max(1024, *(readout.samples.nbytes for readout in noise))]
