"""One heartbeat from a continuous scan, as `cardiac_phases` asks; and the advice to ask for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from ..framing.continuous import for_heartbeat
from ..framing.segments import shows_breath
from ..gridding.assemble import assemble
from ..output.frames import Frames, white_of
from ..output.recon_matrix import images_on, motion_on
from ..readouts.series import Series
from ..settings import ScanSettings
from .moco import check_request
from .runner import Packed, Progress
from .solving import Basis, Solved, mend_geometry, solve_window

NOTABLE_BREATH = 1.0  # pixels
SEGMENTED = (
    "The patient seems to have breathed: lines do not end their heartbeat as they began it. "
    "If the breath cannot be held, scan in real time for 8 s, and set cardiac_phases."
)


def solve_series(
    series: Series,
    settings: ScanSettings,
    basis: Basis | None,
    may_lead: bool,
    with_motion: bool,
    threads: int,
    progress: Progress,
) -> Solved:
    """`solve_window`, or the heartbeat in its place. A scan that gives none keeps its own frames, and is told why."""

    def own_frames(settings: ScanSettings, notes: list[str], progress: Progress = progress) -> Solved:
        solved = solve_window(series, settings, basis, may_lead, with_motion, threads, progress)
        return replace(solved, frames=replace(solved.frames, notes=[*notes, *solved.frames.notes]))

    settings, notes = for_heartbeat(series, settings)
    if not settings.cardiac_phases:
        return own_frames(settings, notes or _advice(series, replace(settings, threads=threads)))
    share = 0.5 if settings.real_time else 1.0
    if settings.real_time:
        limits.REAL_TIME_CONTRAST_AND_SET.check(series.key.contrast + series.key.set)
    try:
        solved = _beat(series, replace(settings, threads=threads), basis, lambda done: progress(share * done))
    except toolkit.NoBeat as refusal:
        return own_frames(settings, [str(refusal)])
    if settings.real_time:
        frames = own_frames(replace(settings, motion_corrected=False), [], lambda done: progress(0.5 + done / 2)).frames
        solved = replace(solved, beside=replace(frames, motion=None, is_beside=True))
    frames = solved.frames if with_motion else replace(solved.frames, motion=None)
    return replace(solved, frames=frames, basis=solved.basis if may_lead else None)


def _beat(series: Series, settings: ScanSettings, basis: Basis | None, progress: Progress) -> Solved:
    count = settings.cardiac_phases
    if settings.motion_corrected:
        check_request(series.key, settings, 0, count)
    assembled = assemble(series, settings, first=basis.description if basis else None)
    description, clock = assembled.description, assembled.clock
    assert clock
    limits.PIXELS.check(count * int(np.prod(assembled.scan.kspace.shape)))
    lead = description.proton_density if description.proton_density < len(clock.times) else 0
    scan = replace(assembled.scan.frames(lead), first_contrast=basis.calibration.open() if basis else None)
    watched = basis.watched.open() if basis and basis.watched else None
    result, calibration, watched = toolkit.solve_beat(
        scan, clock.times[lead:], clock.triggers, settings, progress, watched=watched
    )
    heads = _heads(assembled.heads[lead], count, watched.gating, settings.tick_ms)
    heads["idx"]["slice"] = series.key.slice
    space, fov = description.recon, description.fov
    images = images_on(space, result.images, fov)
    frames = Frames(
        key=series.key,
        images=images,
        motion=motion_on(space, result.motion, fov),
        heads=heads,
        space=space,
        noise=result.noise,
        noise_was_measured=description.has_noise_scan,
        notes=[*series.notes, *description.notes, *assembled.notes, *result.warnings, *mend_geometry(heads)],
        misfit=result.misfit,
        beat_ms=watched.gating.interval,
        white=white_of(images),
        expected=count,
        gating=watched.gating,
    )
    return Solved(frames, toolkit.Overlap(), Basis(description, Packed(calibration), Packed(watched)))


def _heads(first: Array, count: int, gating: toolkit.Gating, tick_ms: float) -> Array:
    """Those of a cine that begins with the scan."""
    heads, ticks = np.repeat(first, count), np.rint((np.arange(count) + 0.5) / count * gating.interval / tick_ms)
    heads["idx"]["phase"], heads["idx"]["repetition"], heads["physiology_time_stamp"][:, 0] = np.arange(count), 0, ticks
    heads["acquisition_time_stamp"] = np.minimum(first["acquisition_time_stamp"] + ticks - ticks[0], 2**32 - 1)
    return heads


def _advice(series: Series, settings: ScanSettings) -> list[str]:
    """For a slice that is gated retrospectively."""
    if not series.header.gated_frames or series.slab or series.is_volume:
        return []
    settings, reasons = for_heartbeat(series, replace(settings, cardiac_phases=1))
    if reasons:
        return [SEGMENTED] if shows_breath(series.imaging) else []
    try:
        assembled = assemble(series, settings)
        assert assembled.clock
        pixels = toolkit.breath_in(assembled.scan, assembled.clock.times, settings)
    except InputError:  # too long for a look in real time; a fault of the data is told when it is solved
        return []
    if pixels < NOTABLE_BREATH:
        return []
    return [
        f"The patient breathed, by about {pixels:.0f} pixels, and gating blurs that into the heart. "
        f"Set cardiac_phases={series.header.gated_frames} to correct it."
    ]
