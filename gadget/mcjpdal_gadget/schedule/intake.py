"""Work on readouts while the scanner still acquires. It changes no pixel: what is left undone, the solve does."""

from collections import deque
from contextlib import suppress
from weakref import ref

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.toolkit import sketch

from ..gridding.readout_axis import cropped_length, readout_grid
from ..gridding.regridding import placements, regridded
from ..mrd.header import Header
from ..mrd.layout import Readout
from ..readouts.lines import stack_lines
from ..settings import ScanSettings

AT_ONCE, MOST_WAITING = 16, 4096  # readouts
MOST_BYTES = 128 << 20  # of results; older ones are dropped, so that a long scan is not held twice


class Intake:
    """It refers to readouts weakly, since each window of a long series frees its own."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._waiting: deque[ref[Readout]] = deque(maxlen=MOST_WAITING)
        self._done: deque[tuple[ref[Readout], int]] = deque()
        self._bytes = 0

    @property
    def has_work(self) -> bool:
        return len(self._waiting) >= AT_ONCE

    def add(self, readout: Readout) -> None:
        self._waiting.append(ref(readout))

    def work(self, settings: ScanSettings) -> None:
        """A few milliseconds of it."""
        readouts = [readout for _ in range(AT_ONCE) if (readout := self._waiting.popleft()())]
        with suppress(Exception), np.errstate(all="ignore"):  # a few may fail where all do not; the solve judges
            for readout in readouts:
                self._note(readout, readout.derived(sketch, keep=True))
            self._regrid(readouts, settings)

    def _note(self, readout: Readout, *results: Array) -> None:
        size = sum(result.nbytes for result in results)
        self._done.append((ref(readout), size))
        self._bytes += size
        while self._bytes > MOST_BYTES:
            oldest, size = self._done.popleft()
            self._bytes -= size
            if done := oldest():
                done.forget()

    def _regrid(self, readouts: list[Readout], settings: ScanSettings) -> None:
        """Onto the grid that these few suggest. If the whole series has another, the results are not found."""
        encoding = self._header.encoding(int(readouts[0].head["encoding_space_ref"]))
        if encoding.trajectory != "cartesian" or encoding.recon.partitions > 1:
            return
        lines = stack_lines(readouts, self._header, settings, [])
        length, fov = readout_grid(lines, encoding, self._header, [])
        nx = cropped_length(length, fov, encoding)
        for readout, placement in zip(lines.readouts, placements(lines, length), strict=True):
            self._note(readout, *readout.derived(regridded, placement, length, nx, keep=True))
