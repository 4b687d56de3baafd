"""How a long series is cut into overlapping windows of time. No window depends on frames far ahead, so a stream can."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Array

LONGEST_WHOLE, LENGTH = 96, 40  # frames
DROPPED, FADED = 1, 4  # a window's outermost frame has one neighbour only; the next ones fade into the other window's
OVERLAP = DROPPED + FADED + DROPPED
LONGEST_GAP = 30  # frames in a row without data; a window must have some


class Window(NamedTuple):
    """It solves the frames from `start` to `stop`, and finishes those from `first` to `end`."""

    start: int
    stop: int
    first: int = 0
    is_last: bool = True

    @property
    def end(self) -> int:
        return self.stop if self.is_last else self.stop - DROPPED - FADED

    @property
    def reach(self) -> int:
        """The end of the frames that it reads. The first calibrates on all that a stream has by then."""
        return self.stop if self.start or self.is_last else LONGEST_WHOLE


class Overlap(NamedTuple):
    """The last frames of a window, which fade into the next one's first."""

    images: Array | None = None
    motion: Array | None = None

    def fade_into(self, images: Array, motion: Array | None) -> None:
        """In place."""
        fade_in(images, self.images)
        if motion is not None:
            fade_in(motion, self.motion)


def windows_of(frames: int, before: Window | None = None) -> Iterator[Window]:
    """Those after `before`. If more frames come, only the last changes: it reaches back, to be as long as any."""
    if before is None:
        yield (before := Window(0, frames) if frames <= LONGEST_WHOLE else Window(0, LENGTH, is_last=False))
    while not before.is_last:
        stop = min(before.stop + LENGTH - OVERLAP, frames)
        yield (before := Window(stop - LENGTH, stop, before.end, stop == frames))


def has_long_gap(filled: Array, frames: int) -> bool:
    """`filled` are the frames that have data, in order."""
    return bool(np.diff(filled, prepend=-1, append=frames).max() > LONGEST_GAP + 1)


def parted(window: Window, values: Array) -> tuple[Array, Array]:
    """Of `values` [frame, ...]: those that the window finishes, and those that fade into the next window's."""
    finished, rest = np.split(values[window.first - window.start :], [window.end - window.first])
    return finished, rest[:FADED].copy()


def fade_in(finished: Array, fading: Array | None) -> None:
    for index, earlier in enumerate(() if fading is None else fading):
        finished[index] += (earlier - finished[index]) * np.float32((FADED - index) / (FADED + 1))
