"""From the readouts of a series to the lines that are data."""

import numpy as np

from mcjpdal.settings import InputError

from ..mrd.header import Encoding
from ..settings import ScanSettings
from .lines import Lines, stack_lines
from .partitions import partitions
from .reference import embedded_lines
from .series import Series
from .spikes import without_spikes
from .trajectory import following_trajectory, is_nonuniform, passing_distances


def clean_lines(series: Series, settings: ScanSettings, notes: list[str]) -> Lines:
    refuse_other_kinds(series.encoding)
    lines = stack_lines(series.imaging + embedded_lines(series), series.header, settings, notes)
    lines = _in_one_partition(lines, notes)
    if is_nonuniform(lines, series.encoding):
        return without_spikes(lines, passing_distances(lines), notes)
    lines = following_trajectory(lines, series.encoding)
    if len(lines.heads) > 1 and not np.ptp(lines.steps):
        raise InputError(
            "All readouts have the same line counter (kspace_encode_step_1), so their place in k-space is unknown. "
            "Label the lines, or store the trajectory, (kx, ky), in each readout."
        )
    return without_spikes(lines, lines.steps, notes)


def refuse_other_kinds(encoding: Encoding) -> None:
    if encoding.trajectory == "epi":
        raise InputError("This is an EPI scan, whose ghosts mcjpdal cannot correct. Use another reconstruction.")
    if encoding.multiband > 1:
        raise InputError(
            f"This is a multiband scan (SMS), and mcjpdal cannot separate its {encoding.multiband} simultaneous "
            "slices. Use another reconstruction."
        )


def _in_one_partition(lines: Lines, notes: list[str]) -> Lines:
    numbers = partitions(lines.readouts)
    if strays := np.sum(outside := numbers != np.bincount(numbers).argmax()):
        notes.append(f"{strays} of {len(numbers)} readouts lie outside the slice's partition, and are left out.")
    return lines.only(~outside)
