"""Lines with the flag of a surface-coil scan. Siemens' converter also gives it to imaging lines (ismrmrd issue 246)."""

import numpy as np

from ..mrd.header import Header
from ..mrd.layout import Readout, heads_of
from .groups import labels

FORM = "encoding_space_ref", "active_channels", "number_of_samples"
PLACE = "kspace_encode_step_1", "kspace_encode_step_2", "average", "contrast", "set", "phase", "repetition"
MOST_SAMPLES = 128  # of a pre-scan's readout


def is_prescan(flagged: list[Readout], header: Header) -> bool:
    """Of a scan that has no other lines. A pre-scan is one coarse volume, taken with the array and the body coil."""
    heads = heads_of(flagged)
    counters = heads["idx"]
    is_still = not (np.ptp(counters["phase"]) or np.ptp(counters["repetition"]))
    is_coarse_volume = np.ptp(counters["kspace_encode_step_2"]) and heads["number_of_samples"].max() <= MOST_SAMPLES
    return bool(header.is_adjustment or np.ptp(heads["active_channels"]) or (is_still and is_coarse_volume))


def fill_gaps(flagged: list[Readout], imaging: list[Readout]) -> bool:
    """Whether they have the form of the `imaging` lines, were taken amid them, and repeat none of them."""
    heads, is_flagged = heads_of(imaging + flagged), np.arange(len(imaging) + len(flagged)) >= len(imaging)
    forms, places = labels(*(heads[name] for name in FORM)), labels(*(heads["idx"][name] for name in PLACE))
    times = heads["scan_counter"]
    return bool(
        np.isin(forms[is_flagged], forms[~is_flagged]).all()
        and times[~is_flagged].min() < np.median(times[is_flagged]) < times[~is_flagged].max()
        and len(np.unique(places[is_flagged])) == len(flagged)
        and not np.isin(places[is_flagged], places[~is_flagged]).any()
    )
