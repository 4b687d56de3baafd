"""One Cartesian readout onto the grid's columns. It needs no other, so a stream does it while it waits."""

from typing import NamedTuple

import numpy as np

from mcjpdal.arrays import Array, coil_covariance, fourier

from ..readouts.lines import Lines


class Placement(NamedTuple):
    """The samples from `start` to `stop` fill the columns of a whole readout, from `column` on."""

    start: int
    stop: int
    column: int
    is_reversed: bool = False
    is_conjugated: bool = False

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + self.stop - self.start)

    def run_of(self, values: Array) -> Array:
        return values[..., self.start : self.stop][..., :: -1 if self.is_reversed else 1]

    def spread(self, samples: Array, length: int) -> Array:
        whole = np.zeros((len(samples), length), np.complex64)
        whole[:, self.columns] = self.run_of(samples)
        return np.conjugate(whole, out=whole) if self.is_conjugated else whole


class Regridded(NamedTuple):
    samples: Array  # [coil, x]
    covariance: Array  # [coil, coil], its share of the sum from which coils are compressed


def placements(lines: Lines, length: int) -> list[Placement]:
    """Of the valid samples that lie within a readout of `length`."""
    origin, backwards = lines.offsets[:, 0] + length // 2, lines.is_reversed
    first_inside, first_valid = np.where(backwards, origin + 1 - length, -origin), lines.valid.argmax(axis=1)
    start = np.maximum(first_valid, first_inside)
    stop = np.maximum(np.minimum(first_valid + lines.valid.sum(axis=1), first_inside + length), start)
    column = np.where(backwards, origin + 1 - stop, origin + start)
    rows = zip(start.tolist(), stop.tolist(), column.tolist(), backwards.tolist(), strict=True)
    return [Placement(*row, lines.is_conjugated) for row in rows]


def regridded(samples: Array, placement: Placement, length: int, nx: int) -> Regridded:
    """A readout of `length` samples, cropped to `nx` pixels."""
    line = placement.spread(samples, length)
    if nx != length:
        profile = fourier.ifft(_turned(line, length // 2), norm="ortho")
        middle = np.concatenate([profile[:, : nx - nx // 2], profile[:, length - nx // 2 :]], axis=1)
        line = _turned(fourier.fft(middle, norm="ortho"), nx - nx // 2)
    return Regridded(line, coil_covariance(line))


def _turned(line: Array, first: int) -> Array:
    """np.roll takes longer than the FFT."""
    return np.concatenate([line[:, first:], line[:, :first]], axis=1)
