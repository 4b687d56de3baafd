"""Work on readouts while the scanner still acquires. It changes no pixel: what is left undone, the solve does."""

from collections import deque
from contextlib import suppress
from weakref import ref

import numpy as np

from mcjpdal.toolkit import sketch

from ..mrd.header import Header
from ..mrd.layout import Readout
from ..settings import ScanSettings
from ..sorting.lines import stack_lines
from ..sorting.readout import cropped_length, readout_grid
from ..sorting.regridding import placements, regridded

AT_ONCE = 16  # readouts
LATEST_BYTES = 128 << 20  # of readouts; only these keep their results, so that a long scan is not held twice


class Intake:
    def __init__(self, header: Header) -> None:
        self._header = header
        self._latest: deque[tuple[ref[Readout], int]] = deque()  # weakly, since a window frees its own
        self._waiting: deque[ref[Readout]] = deque()
        self._bytes = 0

    @property
    def has_work(self) -> bool:
        return len(self._waiting) >= AT_ONCE

    def add(self, readout: Readout) -> None:
        self._waiting.append(latest := ref(readout))
        self._latest.append((latest, readout.samples.nbytes))
        self._bytes += readout.samples.nbytes
        while self._bytes > LATEST_BYTES:
            oldest, size = self._latest.popleft()
            self._bytes -= size
            if self._waiting and self._waiting[0] is oldest:
                self._waiting.popleft()
            elif done := oldest():
                done.forget()

    def work(self, settings: ScanSettings) -> None:
        """A few milliseconds of it."""
        readouts = [readout for _ in range(AT_ONCE) if (readout := self._waiting.popleft()())]
        with suppress(Exception), np.errstate(all="ignore"):  # a few may fail where all do not; the solve judges
            for readout in readouts:
                readout.derived(sketch, keep=True)
            if readouts:
                self._regrid(readouts, settings)

    def _regrid(self, readouts: list[Readout], settings: ScanSettings) -> None:
        """Onto the grid that these few suggest. If the whole series has another, the results are not found."""
        encoding = self._header.encoding(int(readouts[0].head["encoding_space_ref"]))
        if encoding.trajectory != "cartesian" or encoding.recon.partitions > 1:
            return
        lines = stack_lines(readouts, self._header, settings, [])
        length, fov = readout_grid(lines, encoding, self._header, [])
        for readout, placement in zip(lines.readouts, placements(lines, length), strict=True):
            readout.derived(regridded, placement, length, cropped_length(length, fov, encoding), keep=True)
