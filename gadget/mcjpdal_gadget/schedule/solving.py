"""The path that every entrance shares: readouts of a series or of one window in, frames with geometry and time out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mcjpdal.arrays import Array, centred, fft
from mcjpdal.toolkit import Handover, plan, solve_apart, solve_windows

from ..gridding.assemble import assemble, placed
from ..gridding.description import Precedent
from ..mrd.header import Space
from ..output.frames import Frames, white_of
from ..readouts.collector import Series
from ..settings import ScanSettings
from .moco import Correction, check_request

Progress = Callable[[float], None]


@dataclass
class Carry:
    """All that one window of a series leaves for the next. It pickles."""

    precedent: Precedent = field(default_factory=Precedent)
    handover: Handover | None = None
    correction: Correction = field(default_factory=Correction)


def reconstruct_series(
    series: Series, settings: ScanSettings, progress: Progress, carry: Carry | None = None
) -> tuple[list[Frames], Carry | None]:
    """The frames that are finished now: the ordinary ones, then any corrected ones. The last window leaves no carry."""
    job, share = Job(series, settings, carry or Carry()), 0.5 if settings.motion_corrected else 1.0
    job.solve(lambda done: progress(share * done), settings.threads)
    results = job.finish(lambda done: progress(share + done / 2))
    return results, None if results[0].is_last else job.carry


class Job:
    """A series or one window of it. Windows are made and finished in order, but after the first, solved in any."""

    def __init__(self, series: Series, settings: ScanSettings, carry: Carry) -> None:
        self.key, self.part, self.space = series.key, series.part, series.encoding.recon
        self.settings, self.carry, self.assembled = settings, carry, assemble(series, settings, carry.precedent)
        part, lead, frames = self.part, self.assembled.proton_density, len(self.assembled.heads)
        if settings.motion_corrected:
            check_request(self.key, settings, lead, frames if not part else part.stop if part.window.is_last else None)
        self.start = part.start if part else 0
        self.apart = lead if not self.start and lead < frames else 0
        self.scan = self.assembled.scan.frames(self.apart)
        is_whole = self.assembled.is_cine or settings.time == "cyclic"
        self.windows = [part.window] if part else plan(self.scan.kspace, is_whole)

    def solve(self, progress: Progress, threads: int) -> None:
        settings = replace(self.settings, threads=threads)
        result, self.handover = solve_windows(self.scan, self.windows, self.carry.handover, settings, progress)
        self.results = [result]
        if self.apart:
            leading = self.assembled.scan.kspace.frames(0, self.apart)
            self.results.insert(0, solve_apart(leading, self.handover, settings, lambda _: progress(1.0)))

    def finish(self, progress: Progress, keep_motion: bool = False) -> list[Frames]:
        settings, carry = self.settings, self.carry
        if carry.handover:
            carry.handover.fade_into(self.results[-1].images, self.results[-1].motion)
        carry.handover = self.handover
        keep_motion |= settings.motion_fields
        frames = self._frames(keep_motion or settings.motion_corrected)
        corrected = carry.correction.of(frames, settings.reference_image, progress) if settings.motion_corrected else []
        return [frames if keep_motion else replace(frames, motion=None), *corrected]

    def _frames(self, with_motion: bool) -> Frames:
        assembled, results, precedent, fov = self.assembled, self.results, self.carry.precedent, self.assembled.fov
        images, motion = _on_recon_matrix([one.images for one in results], fov, self.space, _sinc), None
        if with_motion:
            pixel = (np.array(fov) / self.scan.kspace.shape).astype(np.float32)[:, None, None]
            motion = _on_recon_matrix([one.motion * pixel for one in results], fov, self.space, _linear)
        first = assembled.proton_density + self.windows[0].first if self.start else 0
        heads = assembled.heads[first - self.start :][: len(images)]
        warnings = placed([text for one in results for text in one.warnings], self.part)
        notes = [*assembled.notes, *_mend_geometry(heads), *warnings]
        heads["idx"]["slice"] = self.key.slice
        return Frames(
            self.key,
            images,
            motion,
            heads,
            self.space,
            results[-1].noise,
            precedent.once("noise", lambda _: self.scan.noise is not None),
            notes,
            max(one.misfit for one in results),
            assembled.beat_ms,
            white=precedent.once("white", lambda _: white_of(images[self.apart :])),
            first=first,
            is_last=self.windows[-1].is_last,
            expected=self.part.expected if self.part else len(images),
            proton_density=assembled.proton_density,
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
