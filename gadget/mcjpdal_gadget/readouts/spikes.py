"""Readouts with their spikes mended."""

from dataclasses import replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, normalise

from .groups import labels
from .lines import Lines


def without_spikes(lines: Lines, places: Array, notes: list[str]) -> Lines:
    """`places` [line] are equal for lines that pass the centre of k-space equally near, and in order."""
    alike = labels(lines.is_reversed, lines.heads["center_sample"], places)
    spikes = toolkit.Spikes.find(lines.sketch, lines.valid, alike)
    if not spikes.mask.any():
        return lines
    notes += spikes.notes()
    readouts, few = list(lines.readouts), lines.sketch.copy()
    for line in np.flatnonzero(spikes.mask.any(axis=1)).tolist():
        # A hole would ring through the whole readout when its oversampling is removed.
        readouts[line] = replace(
            readouts[line], samples=spikes.bridged(line, readouts[line].samples, lines.valid[line])
        )
        few[line] = spikes.bridged(line, few[line], lines.valid[line])
    normalise(few)
    return replace(lines, readouts=readouts, sketch=few, spikes=spikes.mask)
