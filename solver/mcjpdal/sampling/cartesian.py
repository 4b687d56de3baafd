"""k-t data on a grid, stored line by line."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Shape, centred, fft, ifft, resize
from ..operators.cartesian import CartesianEncoding
from .kspace import KSpace, Measurement

COLUMN_LOSS = 3e-4  # of the signal's energy


@dataclass(frozen=True)
class CartesianKSpace(KSpace):
    lines: Array  # [frame, line]: distance from the centre; frames with fewer lines end in lines of count 0

    @classmethod
    def from_lines(cls, samples: Array, counts: Array, lines: Array, ny: int) -> "CartesianKSpace":
        """Keep the measured lines only."""
        measured = counts.any(axis=-1)
        order = np.argsort(~measured, axis=1, kind="stable")[:, : max(measured.sum(axis=1).max(), 1)]
        counts = np.take_along_axis(counts, order[..., None], 1).astype(np.float32)
        samples = np.stack([frame[:, kept] for frame, kept in zip(samples, order, strict=True)])
        samples = np.ascontiguousarray(np.where(counts[:, None] > 0, samples, 0), np.complex64)
        return cls(samples, counts, (ny, samples.shape[-1]), np.take_along_axis(lines, order, 1))

    def repeats_lines(self) -> bool:
        measured = (
            frozenset(lines[counts.any(axis=-1)]) for lines, counts in zip(self.lines, self.counts, strict=True)
        )
        return len(set(measured)) == 1

    def ghosting(self) -> float:
        centre = self.cropped((min(self.shape[0], 20), min(self.shape[1], 20)))
        if centre.repeats_lines():
            return 0
        strays = centre.plus_still(-ifft(centre.time_average()[0]))
        return float(np.linalg.norm(strays.samples) / (np.linalg.norm(centre.samples) + 1e-30))

    def cropped(self, shape: Shape) -> "CartesianKSpace":
        ny, nx = shape
        counts = resize(self.counts, (nx,)) * np.isin(self.lines, centred(ny))[..., None]
        return self.from_lines(resize(self.samples, (nx,)) * self._gain(shape), counts, self.lines, ny)

    def sampled(self, coil_images: Array) -> Array:
        return fft(coil_images)[:, (self.lines + self.shape[0] // 2) % self.shape[0]].swapaxes(0, 1)

    def time_average(self) -> tuple[Array, Array]:
        total: Array = np.zeros((self.samples.shape[1], *self.shape), np.complex64)
        count: Array = np.zeros(self.shape, np.float32)
        for samples, counts, lines in zip(self.samples, self.counts, self.lines, strict=True):
            kept = counts.any(axis=-1)
            rows = lines[kept] + self.shape[0] // 2
            total[:, rows] += samples[:, kept] * counts[kept]
            count[rows] += counts[kept]
        return total / np.where(count > 0, count, 1), count > 0

    def measurement(self, maps: Array, mean: Array) -> Measurement:
        whole_readouts = bool(np.all(self.counts == self.counts[..., :1]))
        values = self.samples
        if whole_readouts:
            values, maps = _compressed_by_column(ifft(values, (-1,)), maps, mean)
        encoding = CartesianEncoding(maps, self.lines, transform_readout=not whole_readouts)
        return Measurement(encoding, values, self.counts[:, None], np.ones(1, np.float32))


def _compressed_by_column(values: Array, maps: Array, mean: Array) -> tuple[Array, ...]:
    """Each image column is a problem of its own, and few coils see it. So each gets its own virtual coils."""
    columns = np.ascontiguousarray((maps * np.sqrt(abs(mean) ** 2 + np.float32(0.01))).transpose(2, 0, 1))
    powers, directions = np.linalg.eigh(columns @ columns.conj().swapaxes(1, 2))
    kept = np.cumsum(powers.sum(axis=0)) > COLUMN_LOSS * powers.sum()
    mixing = directions[..., kept].conj()  # [x, coil, virtual coil]

    return tuple(np.einsum("...cyx,xcv->...vyx", array, mixing, order="C", optimize=True) for array in (values, maps))
