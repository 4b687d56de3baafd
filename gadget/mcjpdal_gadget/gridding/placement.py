"""Which columns of the grid the samples of a Cartesian readout fill."""

from typing import NamedTuple

import numpy as np

from mcjpdal.arrays import Array

from ..readouts.lines import Lines


class Placement(NamedTuple):
    """The samples from `start` to `stop` fill the columns of a whole readout, from `column` on."""

    start: int
    stop: int
    column: int
    is_reversed: bool

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + self.stop - self.start)

    def run_of(self, values: Array) -> Array:
        return values[..., self.start : self.stop][..., :: -1 if self.is_reversed else 1]


def placements(lines: Lines, length: int) -> list[Placement]:
    """Of the valid samples that lie within a readout of `length`."""
    origin, backwards = lines.offsets[:, 0] + length // 2, lines.is_reversed
    first_inside, first_valid = np.where(backwards, origin + 1 - length, -origin), lines.valid.argmax(axis=1)
    start = np.maximum(first_valid, first_inside)
    stop = np.maximum(np.minimum(first_valid + lines.valid.sum(axis=1), first_inside + length), start)
    column = np.where(backwards, origin + 1 - stop, origin + start)
    rows = zip(start.tolist(), stop.tolist(), column.tolist(), backwards.tolist(), strict=True)
    return [Placement(*row) for row in rows]
