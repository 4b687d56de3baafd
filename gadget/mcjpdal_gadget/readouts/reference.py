"""Reference lines that the imaging sequence itself took are data too, whatever their flag says."""

import numpy as np

from ..mrd.layout import Readout, heads_of
from .groups import labels
from .series import Series

CELL = "encoding_space_ref", "active_channels", "number_of_samples"
FRAME = "contrast", "set", "phase", "repetition"


def embedded_lines(series: Series) -> list[Readout]:
    """The calibration-only lines, if they have the image's contrast."""
    is_rebinned = series.slab and series.header.gated_frames  # so that the two no longer count frames alike
    if not series.reference or series.encoding.separate_reference or is_rebinned:
        return []
    readouts = series.imaging + series.reference
    heads, is_reference = heads_of(readouts), np.arange(len(readouts)) >= len(series.imaging)
    frames = labels(*(heads[name] for name in CELL), *(heads["idx"][name] for name in FRAME), heads["idx"]["average"])
    rows = heads["idx"]["kspace_encode_step_1"] + (heads["idx"]["kspace_encode_step_2"].astype(int) << 17)
    cells = list(zip(frames.tolist(), rows.tolist(), strict=True))
    imaging = dict(zip(cells, series.imaging, strict=False))
    extra = [
        line
        for line in np.flatnonzero(is_reference & np.isin(frames, frames[~is_reference]))
        if cells[line] not in imaging
    ]
    # An embedded line that the image has anyway is taken once and serves both. A scan of its own takes it again.
    twins = [(readouts[line], imaging[cells[line]]) for line in np.flatnonzero(is_reference) if cells[line] in imaging]
    if not extra or np.mean([not np.array_equal(one.samples, other.samples) for one, other in twins] or [False]) > 0.5:
        return []
    counters = heads["scan_counter"]
    is_amid = counters[~is_reference].min() < np.median(counters[extra]) < counters[~is_reference].max()
    if series.encoding.calibration != "embedded" and not (twins and is_amid):
        return []

    # Where an imaging line lies between reference lines, the strength of k-space must run on smoothly.
    added, ratios = {cells[line]: readouts[line] for line in extra}, []
    for (frame, row), readout in imaging.items():
        if (frame, row - 1) in added and (frame, row + 1) in added:
            ratios.append(_level(readout) - (_level(added[frame, row - 1]) + _level(added[frame, row + 1])) / 2)
    return [readouts[line] for line in extra] if abs(np.median(ratios or [0])) < np.log(1.5) else []


def _level(readout: Readout) -> float:
    return float(np.log(np.nan_to_num(abs(readout.samples)).sum(dtype=float) + 1e-300))
