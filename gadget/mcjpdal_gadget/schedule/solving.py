"""One window through the solver: readouts in, frames with geometry and time out. A short series is one window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array

from .. import limits
from ..gridding.assemble import assemble
from ..gridding.description import Description
from ..output.frames import Frames, white_of
from ..output.recon_matrix import images_on, motion_on
from ..readouts.series import Series
from ..settings import ScanSettings
from .moco import check_request
from .respiration import by_breath
from .runner import Packed, Progress


@dataclass(frozen=True)
class Basis:
    """What a series' first window finds out, for its later windows and for the slice's other contrasts and sets."""

    description: Description
    calibration: Packed[toolkit.Calibration]
    watched: Packed[toolkit.Watched] | None = None  # the breath and the heartbeat
    respiration: Packed[toolkit.Respiration | None] | None = None


@dataclass(frozen=True)
class Solved:
    frames: Frames
    overlap: toolkit.Overlap  # on the recon matrix, like the frames
    basis: Basis | None  # if it was made here, and may be needed
    beside: Frames | None = None  # the real-time frames of a heartbeat


def solve_window(
    series: Series,
    settings: ScanSettings,
    basis: Basis | None,
    may_lead: bool,
    with_motion: bool,
    threads: int,
    progress: Progress,
) -> Solved:
    """The `basis` is that of the series' first window; for that window itself, it is the leader's, if there is one."""
    settings, part = replace(settings, threads=threads), series.part
    is_later = bool(part and part.start)
    known, calibration = (basis.description, basis.calibration.open()) if basis else (None, None)
    if series.is_volume and settings.motion_fields:
        limits.VOLUME_CONTRAST_AND_SET.check(series.key.contrast + series.key.set)
    respiration = None
    if settings.respiratory_phases:
        shared = basis.respiration.open() if basis and basis.respiration else None
        assembled, respiration = by_breath(series, settings, known, shared, progress)
        settings = replace(settings, time="open") if respiration else settings
    else:
        assembled = assemble(series, settings, decided=known) if is_later else assemble(series, settings, first=known)
    if series.is_volume:  # its readouts are as large as its k-space
        series.imaging.clear()
    description, count = assembled.description, len(assembled.heads)
    start, lead = part.start if part else 0, description.proton_density
    if settings.motion_corrected:
        check_request(series.key, settings, lead, start + count if not part or part.window.is_last else None)

    apart = lead if not start and lead < count else 0  # frames of another contrast are not tied to the others
    scan = replace(assembled.scan.frames(apart), first_contrast=None if is_later else calibration)
    windows = [part.window] if part else toolkit.plan(scan.kspace, assembled.is_cine or settings.time == "cyclic")
    result, overlap, calibrated = toolkit.solve_windows(
        scan, windows, calibration if is_later else None, settings, progress
    )
    results = [result]
    if apart:
        leading = assembled.scan.kspace.frames(0, apart)
        results.insert(0, toolkit.solve_apart(leading, calibrated, settings, lambda _: progress(1.0)))

    def shown(images: Array, motion: Array | None) -> tuple[Array, Array | None]:
        space, fov = description.recon, description.fov
        images = images_on(space, images, fov)
        if description.depth:
            images *= np.float32(description.depth.gain)
        return images, motion_on(space, motion, fov) if with_motion and motion is not None else None

    images, motion = shown(_joined([one.images for one in results]), _joined([one.motion for one in results]))
    overlap = (
        toolkit.Overlap(*shown(overlap.images, overlap.motion))
        if overlap.images is not None and len(overlap.images)
        else overlap
    )
    first = part.first if part else 0
    heads = assembled.heads[first - start :][: len(images)]
    heads["idx"]["slice"] = series.key.slice
    place = f"Images {first + 1} to {first + len(images)}: " if part else ""
    own_notes = [place + note for note in (*assembled.notes, *(text for one in results for text in one.warnings))]
    frames = Frames(
        key=series.key,
        images=images,
        motion=motion,
        heads=heads,
        space=description.recon,
        noise=result.noise,
        noise_was_measured=description.has_noise_scan,
        notes=[*series.notes, *description.notes, *own_notes, *mend_geometry(heads)],
        misfit=max(one.misfit for one in results),
        beat_ms=assembled.beat_ms,
        white=white_of(images[apart:]),
        first=first,
        is_last=windows[-1].is_last,
        expected=part.expected if part else len(images),
        proton_density=lead,
    )
    is_needed = not is_later and (may_lead or not frames.is_last)
    return Solved(
        frames, overlap, Basis(description, Packed(calibrated), respiration=Packed(respiration)) if is_needed else None
    )


def _joined(runs: list[Array]) -> Array:
    return np.concatenate(runs) if len(runs) > 1 else runs[0]


def mend_geometry(heads: Array) -> list[str]:
    axes = np.stack([heads["read_dir"], heads["phase_dir"]], axis=1)
    finite = np.isfinite(axes).all() and np.isfinite(heads["position"]).all()
    if finite and np.allclose(axes @ axes.swapaxes(1, 2), np.eye(2), atol=0.02):
        return []
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = np.eye(3)
    heads["position"] = np.nan_to_num(heads["position"], posinf=0, neginf=0)
    return ["The readouts have no valid orientation. The images are labelled as axial: do not trust left and right."]
