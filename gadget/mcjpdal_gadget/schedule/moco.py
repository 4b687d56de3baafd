"""The motion-corrected series: all frames warped to one reference, window by window."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError
from mcjpdal.toolkit import Anchor, align, align_next, align_other_contrast, choose_reference

from .. import limits
from ..output.frames import Frames
from ..readouts.collector import Key
from ..settings import ScanSettings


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


@dataclass
class Correction:
    waiting: list[Frames] = field(default_factory=list)  # for a reference that lies in a later window
    anchor: Anchor | None = None
    reference: int = 0  # the frame, once there is an anchor

    def of(self, frames: Frames, reference_image: int, progress: Callable[[float], None]) -> list[Frames]:
        """The corrected frames that can be made, now that `frames` have come."""
        self.waiting.append(frames)
        total = sum(len(one.images) for one in self.waiting)
        if reference_image > frames.first + len(frames.images):
            limits.PIXELS.check(total * frames.images[0].size)
            return []
        runs, self.waiting, done = self.waiting, [], count()
        images = np.concatenate([one.images for one in runs])
        motion = np.concatenate([one.motion for one in runs if one.motion is not None])
        motion /= np.array(frames.space.pixel, np.float32)[:, None, None]

        def tick() -> None:
            progress(next(done) / total)

        if self.anchor:
            images, self.anchor = align_next(self.anchor, images, motion, tick)
        else:
            apart = frames.proton_density if frames.proton_density < total else 0
            self._begin(images, motion, apart, reference_image, tick)
        pieces = np.split(images, np.cumsum([len(one.images) for one in runs])[:-1])
        return [
            replace(one, images=piece, motion=None, reference=self.reference)
            for one, piece in zip(runs, pieces, strict=True)
        ]

    def _begin(self, images: Array, motion: Array, apart: int, number: int, tick: Callable[[], None]) -> None:
        """In place. The first `apart` frames have another contrast."""
        self.reference = number - 1 if number else apart + choose_reference(images[apart:])
        images[apart:], self.anchor = align(images[apart:], motion[apart:], self.reference - apart, tick)
        if apart:
            images[:apart] = align_other_contrast(self.anchor, images[:apart], tick)
