"""The motion-corrected series: all frames warped to one reference, window by window."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, along_first
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.layout import heads_of
from ..output.frames import Frames
from ..output.images import corrected_number
from ..readouts.series import Key, Series
from ..settings import ScanSettings
from .runner import Packed, Progress, Runner, Task


def check_request(key: Key, settings: ScanSettings, proton_density: int, frames: int | None) -> None:
    """Before the solve. `frames` is None while more may come."""
    corrected_number(key)
    number = settings.reference_image
    if frames is not None and number > frames:
        raise InputError(
            f"Setting reference_image cannot be {number}: the series has {frames} images. "
            f"Give 1 to {frames}, or 0 to have it chosen."
        )
    if 0 < number <= proton_density < (frames or np.inf):
        raise InputError(
            f"Setting reference_image cannot be {number}: the first {proton_density} images show proton density. "
            "Give a later one, or 0 to have it chosen."
        )


@dataclass(frozen=True)
class Reference:
    frame: int
    anchor: Packed[toolkit.Anchor]  # all that further frames need of the earlier ones


class MotionCorrection:
    """Of one series. It is given the windows in order. With a `leader`, it shares that one's reference."""

    def __init__(self, settings: ScanSettings, runner: Runner, leader: MotionCorrection | None) -> None:
        self._settings, self._runner, self._leader = settings, runner, leader
        self._waiting: list[Frames] = []  # for a reference that lies in a later window
        self._reference: Reference | None = None
        self._chosen: Future[Reference] = Future()
        self._heads: Array = np.empty(0)  # of the first window's lines
        self._is_due = False  # whether the window that holds the reference has been planned

    def plan(self, window: Series) -> None:
        """Before the window is solved. Work never waits for a leader's that is planned after it."""
        if not len(self._heads):
            self._heads = heads_of(window.imaging)
        part = window.part
        holds_reference = (
            not part or part.window.is_last or self._settings.reference_image <= part.lead + part.window.end
        )
        if holds_reference and not self._is_due:
            self._is_due = True
            self._leader = self._leader if self._leader and self._leader._is_due else None

    def give_up(self) -> None:
        self._chosen.cancel()

    def corrected(self, frames: Frames, progress: Progress) -> list[Frames]:
        """Those that can be made, now that `frames` have come."""
        self._waiting.append(frames)
        ends, number = np.cumsum([len(one.images) for one in self._waiting]), self._settings.reference_image
        if number > frames.first + len(frames.images):
            limits.PIXELS.check(ends[-1] * frames.images[0].size)
            return []
        runs, self._waiting = self._waiting, []
        images = np.concatenate([one.images for one in runs])
        motion = np.concatenate([one.motion for one in runs if one.motion is not None])
        spacing = frames.space.voxel[1 - images.ndim :]
        motion /= along_first(np.array(spacing, np.float32), len(spacing))
        apart = frames.proton_density if frames.proton_density < len(images) else 0
        shared = self._leader._shared() if self._leader else None
        if self._leader and shared and not _are_in_step(self._heads, self._leader._heads):
            work = partial(_aligned_to, shared, images)
        else:
            number = shared.frame + 1 if shared else number
            work = partial(_aligned, images, motion, spacing, self._reference, apart, number)
        images, self._reference = self._runner.run(Task(work, 8 * images.size, self._settings.threads), progress)
        if not self._chosen.done():
            self._chosen.set_result(self._reference)
        return [
            replace(one, images=piece, motion=None, reference=self._reference.frame)
            for one, piece in zip(runs, np.split(images, ends[:-1]), strict=True)
        ]

    def _shared(self) -> Reference | None:
        try:
            return self._chosen.result()
        except CancelledError:
            return None


def _are_in_step(heads: Array, other: Array) -> bool:
    """Whether two series show the same moments: as echoes do, sets that take turns, and cines."""
    phases, other_phases = (np.ptp(one["idx"]["phase"]) for one in (heads, other))
    if phases != other_phases or np.ptp(heads["idx"]["repetition"]) != np.ptp(other["idx"]["repetition"]):
        return False
    apart = abs(int(heads["scan_counter"].min()) - int(other["scan_counter"].min()))
    is_same_set = heads["idx"]["set"][0] == other["idx"]["set"][0]
    return bool(phases or (apart <= limits.CONTRAST_AND_SET.most if apart else is_same_set))


def _aligned_to(reference: Reference, images: Array, threads: int, progress: Progress) -> tuple[Array, Reference]:
    """Frames that were taken at other moments, and with another contrast, than the series of the `reference`."""
    return toolkit.align_other_contrast(reference.anchor.open(), images, _ticks(len(images), progress)), reference


def _ticks(frames: int, progress: Progress) -> Callable[[], None]:
    done = count()
    return lambda: progress(min(next(done) / frames, 1))


def _aligned(
    images: Array,
    motion: Array,
    spacing: tuple[float, ...],
    reference: Reference | None,
    apart: int,
    number: int,
    threads: int,
    progress: Progress,
) -> tuple[Array, Reference]:
    """Without a `reference`, the series begins here, and its first `apart` frames have another contrast."""
    tick = _ticks(len(images), progress)
    if reference:
        images, anchor = toolkit.align_next(reference.anchor.open(), images, motion, tick)
        return images, Reference(reference.frame, Packed(anchor))
    frame = number - 1 if number else apart + toolkit.choose_reference(images[apart:])
    images[apart:], anchor = toolkit.align(images[apart:], motion[apart:], frame - apart, tick, spacing)
    if apart:
        images[:apart] = toolkit.align_other_contrast(anchor, images[:apart], tick)
    return images, Reference(frame, Packed(anchor))
