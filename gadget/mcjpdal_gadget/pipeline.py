"""The path that every entrance shares: readouts of a series or of one window in, frames with geometry and time out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mcjpdal.arrays import Array, centred, fft
from mcjpdal.toolkit import Handover, frames_of, plan, solve_apart, solve_windows

from .correction import Correction, check_request
from .mrd.header import Space
from .output.frames import Frames, white_of
from .settings import ScanSettings
from .sorting.assemble import Assembled, assemble, placed
from .sorting.collector import Series
from .sorting.precedent import Precedent

Progress = Callable[[float], None]


@dataclass
class Carry:
    """All that one window of a series leaves for the next. It pickles."""

    precedent: Precedent = field(default_factory=Precedent)
    handover: Handover | None = None
    correction: Correction = field(default_factory=Correction)


def reconstruct_series(
    series: Series, settings: ScanSettings, progress: Progress, carry: Carry | None = None, keep_motion: bool = False
) -> tuple[list[Frames], Carry | None]:
    """The frames that are finished now: the ordinary ones, then any corrected ones. The last window leaves no carry."""
    carry, part = carry or Carry(), series.part
    assembled = assemble(series, settings, carry.precedent)
    if settings.motion_corrected:
        count = len(assembled.heads) if not part else part.stop if part.window.is_last else None
        check_request(series.key, settings, assembled.proton_density, count)
    share = 0.5 if settings.motion_corrected else 1.0
    keep_motion |= settings.motion_fields
    frames = _solved(
        series,
        assembled,
        settings,
        lambda done: progress(share * done),
        carry,
        keep_motion or settings.motion_corrected,
    )
    results = [frames if keep_motion else replace(frames, motion=None)]
    if settings.motion_corrected:
        results += carry.correction.of(frames, settings.reference_image, lambda done: progress(share + done / 2))
    return results, None if frames.is_last else carry


def _solved(
    series: Series, assembled: Assembled, settings: ScanSettings, progress: Progress, carry: Carry, with_motion: bool
) -> Frames:
    scan, part, space = assembled.scan, series.part, series.encoding.recon
    start, lead = part.start if part else 0, assembled.proton_density
    apart = lead if not start and lead < len(assembled.heads) else 0
    others = replace(scan, kspace=frames_of(scan.kspace, apart))
    windows = [part.window] if part else plan(others.kspace, assembled.is_cine or settings.time == "cyclic")
    result, carry.handover = solve_windows(others, windows, carry.handover, settings, progress)
    results = [result]
    if apart:
        results.insert(
            0, solve_apart(frames_of(scan.kspace, 0, apart), carry.handover, settings, lambda _: progress(1.0))
        )

    images = _on_recon_matrix([one.images for one in results], assembled.fov, space, _sinc)
    motion = None
    if with_motion:
        pixel = (np.array(assembled.fov) / scan.kspace.shape).astype(np.float32)
        motion = _on_recon_matrix([one.motion * pixel[:, None, None] for one in results], assembled.fov, space, _linear)
    first = lead + windows[0].first if start else 0
    heads = assembled.heads[first - start :][: len(images)]
    notes = [
        *assembled.notes,
        *_mend_geometry(heads),
        *placed([text for one in results for text in one.warnings], part),
    ]
    heads["idx"]["slice"] = series.key.slice
    return Frames(
        series.key,
        images,
        motion,
        heads,
        space,
        result.noise,
        carry.precedent.once("noise", lambda _: scan.noise is not None),
        notes,
        max(one.misfit for one in results),
        assembled.beat_ms,
        white=carry.precedent.once("white", lambda _: white_of(images[apart:])),
        first=first,
        is_last=windows[-1].is_last,
        expected=part.expected if part else len(images),
        proton_density=lead,
    )


def _mend_geometry(heads: Array) -> list[str]:
    axes = np.stack([heads["read_dir"], heads["phase_dir"]], axis=1)
    finite = np.isfinite(axes).all() and np.isfinite(heads["position"]).all()
    if finite and np.allclose(axes @ axes.swapaxes(1, 2), np.eye(2), atol=0.02):
        return []
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = np.eye(3)
    heads["position"] = np.nan_to_num(heads["position"], posinf=0, neginf=0)
    return ["The readouts have no valid orientation. The images are labelled as axial: do not trust left and right."]


def _on_recon_matrix(
    runs: list[Array], fov: tuple[float, float], space: Space, weights: Callable[[Array, int], Array]
) -> Array:
    """Join the `runs` of frames, interpolate to the recon pixel size, and crop to the recon field of view."""
    values = np.concatenate(runs) if len(runs) > 1 else runs[0]
    if values.shape[-2:] == space.matrix and np.allclose(fov, space.fov):
        return values
    matrices = []
    for old, width, new, pixel in zip(values.shape[-2:], fov, space.matrix, space.pixel, strict=True):
        positions = centred(new) * pixel / (width / old)
        matrices.append(weights(positions, old) * (abs(positions) <= old / 2 + 1e-3)[:, None])
    return matrices[0] @ values @ matrices[1].T


def _sinc(positions: Array, length: int) -> Array:
    waves = np.exp(2j * np.pi * positions[:, None] * centred(length) / length) / np.sqrt(length)
    return fft(waves, (1,))


def _linear(positions: Array, length: int) -> Array:
    return np.maximum(1 - abs(positions[:, None] - centred(length)), 0).astype(np.float32)
