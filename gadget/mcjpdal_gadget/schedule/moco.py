"""The motion-corrected series: all frames warped to one reference, window by window."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .. import limits
from ..output.frames import Frames
from ..readouts.series import Key
from ..settings import ScanSettings
from .runner import Packed, Progress, Runner, Task


def check_request(key: Key, settings: ScanSettings, proton_density: int, frames: int | None) -> None:
    """Before the solve. `frames` is None while more may come."""
    limits.CORRECTED_CONTRAST_AND_SET.check(key.contrast + key.set)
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
    """Of one series. It is given the windows in order."""

    def __init__(self, settings: ScanSettings, runner: Runner) -> None:
        self._settings, self._runner = settings, runner
        self._waiting: list[Frames] = []  # for a reference that lies in a later window
        self._reference: Reference | None = None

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
        motion /= np.array(frames.space.pixel, np.float32)[:, None, None]
        apart = frames.proton_density if frames.proton_density < len(images) else 0
        work = partial(_aligned, images, motion, self._reference, apart, number)
        images, self._reference = self._runner.run(Task(work, 8 * images.size, self._settings.threads), progress)
        return [
            replace(one, images=piece, motion=None, reference=self._reference.frame)
            for one, piece in zip(runs, np.split(images, ends[:-1]), strict=True)
        ]


def _aligned(
    images: Array, motion: Array, reference: Reference | None, apart: int, number: int, threads: int, progress: Progress
) -> tuple[Array, Reference]:
    """Without a `reference`, the series begins here, and its first `apart` frames have another contrast."""
    done = count()

    def tick() -> None:
        progress(min(next(done) / len(images), 1))

    if reference:
        images, anchor = toolkit.align_next(reference.anchor.open(), images, motion, tick)
        return images, Reference(reference.frame, Packed(anchor))
    frame = number - 1 if number else apart + toolkit.choose_reference(images[apart:])
    images[apart:], anchor = toolkit.align(images[apart:], motion[apart:], frame - apart, tick)
    if apart:
        images[:apart] = toolkit.align_other_contrast(anchor, images[:apart], tick)
    return images, Reference(frame, Packed(anchor))
