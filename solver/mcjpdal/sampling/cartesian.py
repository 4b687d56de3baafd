"""k-t data on a grid, stored line by line."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ..arrays import Array, Shape, centred, fft, fourier, ifft, resize
from ..encoding.cartesian import CartesianEncoding
from ..numerics.parallel import by_frames
from .kspace import KSpace, Measurement

COLUMN_LOSS = 3e-4  # of the signal's energy
MIXED_SAMPLES = 2


@dataclass(frozen=True)
class CartesianKSpace(KSpace):
    lines: Array  # [frame, line]: distance from the centre; frames with fewer lines end in lines of count 0
    period: float = 0  # if the grid is taller than the field of view: the rows after which it folds

    @classmethod
    def from_lines(cls, samples: Array, counts: Array, lines: Array, ny: int) -> "CartesianKSpace":
        """Keep the measured lines only."""
        measured = counts.any(axis=-1)
        order = np.argsort(~measured, axis=1, kind="stable")[:, : max(measured.sum(axis=1).max(), 1)]
        counts = np.take_along_axis(counts, order[..., None], 1).astype(np.float32)
        samples = np.stack([frame[:, kept] for frame, kept in zip(samples, order, strict=True)])
        samples = np.ascontiguousarray(np.where(counts[:, None] > 0, samples, 0), np.complex64)
        return cls(samples, counts, (ny, samples.shape[-1]), np.take_along_axis(lines, order, 1))

    def coverage(self) -> float:
        measured = self.counts.any(axis=-1)
        return len(np.unique(self.lines[measured])) / max(measured.sum(axis=1).max(), 1)

    def ghosting(self) -> float:
        centre = self.cropped((min(self.shape[0], 20), min(self.shape[1], 20)))
        if centre.coverage() <= 1:
            return 0
        strays = centre.plus_still(-ifft(centre.time_average()[0]))
        return float(np.linalg.norm(strays.samples) / (np.linalg.norm(centre.samples) + 1e-30))

    def cropped(self, shape: Shape) -> "CartesianKSpace":
        ny, nx = shape
        period = self.period * ny / self.shape[0]
        counts = resize(self.counts, (nx,)) * np.isin(self.lines, centred(int(period or ny)))[..., None]
        cropped = self.from_lines(resize(self.samples, (nx,)) * self._gain(shape), counts, self.lines, ny)
        return replace(cropped, period=period)

    def centre(self) -> tuple[Array, Array]:
        width = min(self.shape[1], 8)
        counts, here = resize(self.counts, (width,)), self.lines[..., None] == centred(16)
        total = np.einsum("tclx,tlx,tly->tcyx", resize(self.samples, (width,)), counts, here, optimize=True)
        return total.reshape(*total.shape[:2], -1), np.einsum("tlx,tly->tyx", counts, here).reshape(len(total), -1)

    def widened(self, shape: Shape) -> "CartesianKSpace":
        return self if shape == self.shape else replace(self, shape=shape, period=self.shape[0])

    def sampled(self, coil_images: Array) -> Array:
        lines, places = np.unique(self.lines, return_inverse=True)
        still = CartesianEncoding(coil_images, lines[None], period=self.period)(np.ones((1, *self.shape), "F"))[0]
        return fft(still, (-1,))[:, places.reshape(self.lines.shape)].swapaxes(0, 1)

    def predicted(self, maps: Array, images: Array) -> Array:
        return fft(CartesianEncoding(maps, self.lines, period=self.period)(images), (-1,))

    def average_images(self) -> Array:
        period, (ny, _) = self.period or self.shape[0], self.shape
        waves = np.exp(2j * np.pi * np.outer(centred(ny), centred(ny)) / period) / np.sqrt(period)
        return waves.astype(np.complex64) @ ifft(self.time_average()[0], (-1,))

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
        counts, mixing = self.counts, None
        # Virtual coils that vary along x mix neighbouring samples, so only a long run of samples can have them.
        inner = counts
        for _ in range(MIXED_SAMPLES):
            padded = np.pad(inner, [(0, 0), (0, 0), (1, 1)], "edge")
            inner = np.minimum(inner, np.minimum(padded[..., 2:], padded[..., :-2]))
        if inner.sum() > 0.97 * counts.sum():
            counts, mixing = inner, _coils_by_column(maps, mean)

        def values(samples: Array) -> Array:
            columns = _mixed(ifft(samples, (-1,)), mixing)
            return columns if whole_readouts else fourier.fft(columns, norm="ortho")

        encoding = CartesianEncoding(_mixed(maps, mixing), self.lines, not whole_readouts, self.period)
        counts = counts if whole_readouts else np.fft.ifftshift(counts, -1)
        return Measurement(encoding, by_frames(values, self.samples), counts[:, None], np.ones(1, np.float32))


def _coils_by_column(maps: Array, mean: Array) -> Array | None:
    """[x, coil, virtual coil]. Each image column is a problem of its own, and few coils see it.

    They turn as little as they can from column to column (Zhang, Pauly, Vasanawala and Lustig, 2013).
    """
    columns = np.ascontiguousarray((maps * np.sqrt(abs(mean) ** 2 + np.float32(0.01))).transpose(2, 0, 1))
    powers, directions = np.linalg.eigh(columns @ columns.conj().swapaxes(1, 2))
    kept = np.cumsum(powers.sum(axis=0)) > COLUMN_LOSS * powers.sum()
    if kept.all():
        return None
    mixing = directions[..., kept].conj()
    left, _, right = np.linalg.svd(mixing[1:].conj().swapaxes(1, 2) @ mixing[:-1])
    mixing[1:] = mixing[1:] @ np.array(list(accumulate(left @ right, lambda before, turn: turn @ before)))
    return mixing


def _mixed(array: Array, mixing: Array | None) -> Array:
    """`array` is [..., coil, y, x]."""
    return array if mixing is None else np.einsum("...cyx,xcv->...vyx", array, mixing, order="C", optimize=True)
