"""A continuous scan, sorted by the breath, as `respiratory_phases` asks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array

from ..framing.continuous import is_segmented
from ..gridding.assemble import Assembled, assemble
from ..gridding.cartesian import CartesianGrid
from ..gridding.description import Description
from ..mrd.layout import heads_of
from ..readouts.series import Series
from ..settings import ScanSettings
from .runner import Progress

LONGEST_LINE_MS = 500


def by_breath(
    series: Series,
    settings: ScanSettings,
    first: Description | None = None,
    known: toolkit.Respiration | None = None,
    progress: Progress = lambda _: None,
) -> tuple[Assembled, toolkit.Respiration | None]:
    """`first` and `known` are of the slice's first contrast. A scan that shows no breath keeps its own frames."""
    assembled, count = assemble(series, settings, first=first), settings.respiratory_phases
    assert assembled.clock
    lead = assembled.description.proton_density % len(assembled.heads)
    scan, times = assembled.scan.frames(lead), assembled.clock.times[lead:]
    try:
        if doubt := _doubt(series, assembled, times, settings):
            raise toolkit.NoBreath(doubt)
        respiration = (
            known if known and known.covers(times) else toolkit.find_respiration(scan, times, settings, progress)
        )
        scan = respiration.sorted(scan, times, count)
    except toolkit.NoBreath as refusal:
        del assembled, scan
        assembled = assemble(series, replace(settings, respiratory_phases=0), first=first)
        return replace(assembled, notes=[str(refusal), *assembled.notes]), None

    heads = np.repeat(assembled.heads[lead], count)  # each phase is made of the whole scan
    heads["idx"]["phase"], heads["idx"]["repetition"], heads["physiology_time_stamp"] = np.arange(count), 0, 0
    description = replace(assembled.description, proton_density=0)
    return replace(assembled, scan=scan, description=description, heads=heads, beat_ms=None, is_cine=True), respiration


def _doubt(series: Series, assembled: Assembled, times: Array, settings: ScanSettings) -> str:
    if not np.ptp(times):
        return "The readouts' time stamps do not tell when each was taken."
    if assembled.line_ms > LONGEST_LINE_MS:
        return f"The partitions of one spoke or spiral take {assembled.line_ms:.0f} ms, in which the breath moves on."
    is_cartesian_slice = isinstance(assembled.description.grid, CartesianGrid) and not series.is_volume
    if is_cartesian_slice and is_segmented(heads_of(series.imaging), settings.tick_ms):
        return "The scan does not keep returning to the centre of k-space, where the breath would show."
    return ""
