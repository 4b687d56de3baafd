"""When a slice seems complete. Only the end of the scan is certain."""

from ..mrd.layout import CALIBRATION, LAST_IN_MEASUREMENT, LAST_IN_SLICE, Readout


class SliceOrder:
    """A slice may end with a flag, or where the next begins, unless the slices take turns."""

    def __init__(self) -> None:
        self._current: int | None = None
        self._left: set[int] = set()
        self._take_turns = False

    def ended_by(self, readout: Readout, number: int) -> list[int]:
        """The slices that may have ended with this readout of slice `number`."""
        ended = []
        if not readout.flagged(CALIBRATION):  # reference scans may visit all slices first
            previous, self._current = self._current, number
            if previous is not None and previous != number:
                self._left.add(previous)
                self._take_turns |= number in self._left
                ended += [] if self._take_turns else [previous]
        return [*ended, number] if readout.flagged(LAST_IN_SLICE | LAST_IN_MEASUREMENT) else ended
