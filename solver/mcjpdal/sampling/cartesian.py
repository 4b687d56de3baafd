"""k-t data on a grid, stored line by line."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ..arrays import Array, Shape, centred, fft, fourier, ifft, last_axes, resize
from ..encoding.base import Encoding
from ..encoding.cartesian import CartesianEncoding
from ..encoding.slab import SlabEncoding
from ..numerics.parallel import by_frames, split
from .kspace import KSpace, Measurement

COLUMN_LOSS = 3e-4  # of the signal's energy. With fewer coils left, the misfit would miss one that has failed
MIXED_SAMPLES = 2
UNSEEN_GHOSTS = 0.3


@dataclass(frozen=True)
class CartesianKSpace(KSpace):
    """`lines` are distances from the centre: [frame, line] of a slice, and [frame, line, (kz, ky)] of a volume."""

    lines: Array  # frames with fewer lines end in lines of count 0
    period: float = 0  # if the grid is taller than the field of view: the rows after which it folds

    @classmethod
    def from_lines(cls, samples: Array, counts: Array, lines: Array, *steps: int) -> "CartesianKSpace":
        """Keep the measured lines only. `steps` is the matrix across the readout: ny, or nz and ny."""
        measured = counts.any(axis=-1)
        order = np.argsort(~measured, axis=1, kind="stable")[:, : max(measured.sum(axis=1).max(), 1)]
        counts = np.take_along_axis(counts, order[..., None], 1).astype(np.float32)
        samples = np.stack([frame[:, kept] for frame, kept in zip(samples, order, strict=True)])
        samples = np.ascontiguousarray(samples, np.complex64)
        np.copyto(samples, 0, where=counts[:, None] == 0)
        return cls(samples, counts, (*steps, samples.shape[-1]), lines[np.arange(len(lines))[:, None], order])

    def coverage(self) -> float:
        measured = self.counts.any(axis=-1)
        return len(np.unique(self.lines[measured], axis=0)) / max(measured.sum(axis=1).max(), 1)

    def ghosting(self) -> float:
        centre = self.cropped(tuple(min(n, 20) for n in self.shape))
        if centre.coverage() <= 1:
            return 0
        strays = centre.plus_still(-ifft(centre.time_average()[0], last_axes(len(self.shape))))
        seen = float(np.linalg.norm(strays.samples) / (np.linalg.norm(centre.samples) + 1e-30))
        if len(self.shape) == 2:
            return seen
        # Where frames take turns at the very centre, their ghosts are coherent, and few repeats reveal them.
        has_centre = np.any(self.measured_lines() & ~self.lines.any(axis=-1), axis=1)
        return seen + UNSEEN_GHOSTS * float(np.mean(~has_centre))

    def cropped(self, shape: Shape) -> "CartesianKSpace":
        *nz, ny, nx = shape
        period = self.period * ny / self.shape[-2]
        counts = resize(self.counts, (nx,)) * (self.places((*nz, int(period or ny))) >= 0)[..., None]
        cropped = self.from_lines(resize(self.samples, (nx,)) * self._gain(shape), counts, self.lines, *nz, ny)
        return replace(cropped, period=period)

    def centre(self) -> tuple[Array, Array]:
        width, steps = min(self.shape[-1], 8), (16,) if len(self.shape) == 2 else (6, 6)
        counts, here = resize(self.counts, (width,)), self.places(steps)[..., None] == np.arange(np.prod(steps))
        total = np.einsum("tclx,tlx,tly->tcyx", resize(self.samples, (width,)), counts, here, optimize=True)
        return total.reshape(*total.shape[:2], -1), np.einsum("tlx,tly->tyx", counts, here).reshape(len(total), -1)

    def widened(self, shape: Shape) -> "CartesianKSpace":
        return self if shape == self.shape else replace(self, shape=shape, period=self.shape[-2])

    def sampled(self, coil_images: Array) -> Array:
        lines, places = np.unique(np.concatenate(self.lines), axis=0, return_inverse=True)
        still = cartesian_encoding(coil_images, lines[None], period=self.period)(np.ones((1, *self.shape), "F"))[0]
        return fft(still, (-1,))[:, places.reshape(self.lines.shape[:2])].swapaxes(0, 1)

    def predicted(self, maps: Array, images: Array) -> Array:
        return fft(cartesian_encoding(maps, self.lines, period=self.period)(images), (-1,))

    def average_images(self) -> Array:
        period, ny = self.period or self.shape[-2], self.shape[-2]
        waves = np.exp(2j * np.pi * np.outer(centred(ny), centred(ny)) / period) / np.sqrt(period)
        return waves.astype(np.complex64) @ ifft(self.time_average()[0], (-3, -1)[3 - len(self.shape) :])

    def time_average(self) -> tuple[Array, Array]:
        count: Array = np.zeros((np.prod(self.shape[:-1]), self.shape[-1]), np.float32)
        total: Array = np.zeros((self.samples.shape[1], *count.shape), np.complex64)
        for samples, counts, rows in zip(self.samples, self.counts, self.places(self.shape[:-1]), strict=True):
            kept = counts.any(axis=-1)
            total[:, rows[kept]] += samples[:, kept] * counts[kept]
            count[rows[kept]] += counts[kept]
        total /= np.where(count > 0, count, 1)
        return total.reshape(-1, *self.shape), count.reshape(self.shape) > 0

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

        maps = _mixed(_by_lines(maps), mixing).reshape(-1, *self.shape)
        encoding = cartesian_encoding(maps, self.lines, not whole_readouts, self.period)
        counts = counts if whole_readouts else np.fft.ifftshift(counts, -1)
        curvature = self._curvature(maps)[:, None, :, None]
        return Measurement(encoding, by_frames(values, self.samples), counts[:, None], np.ones(1, "f"), curvature)

    def _curvature(self, maps: Array) -> Array:
        """[frame, line]. Coils that differ across the readout spread a lone line. Its neighbours fill that in."""
        columns = np.ascontiguousarray(_by_lines(maps)[..., ::4].transpose(2, 0, 1))
        alone = np.linalg.norm(_covariances(columns), axis=(1, 2)).mean() / columns.shape[-1]
        lines, measured = self.lines.reshape(*self.lines.shape[:2], -1), self.measured_lines()
        places = (np.arange(len(lines))[:, None], *np.moveaxis(lines - lines.min(axis=(0, 1)) + 1, -1, 0))
        taken = np.zeros((len(lines), *np.ptp(lines, axis=(0, 1)) + 3), np.float32)
        np.add.at(taken, places, measured)
        near = np.mean([np.roll(taken, step, axis) for axis in range(1, taken.ndim) for step in (-1, 1)], axis=0)
        return np.minimum(alone + (1 - alone) * near[places], 1)

    def places(self, steps: Shape) -> Array:
        """[frame, line]: each line's index among all of a matrix of so many `steps`, or -1 beyond it."""
        indices = self.lines.reshape(*self.lines.shape[:2], -1) + np.array(steps) // 2
        places = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), steps, mode="clip")
        return np.where(np.all((indices >= 0) & (indices < steps), axis=-1), places, -1)


def cartesian_encoding(maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> Encoding:
    return (CartesianEncoding if lines.ndim == 2 else SlabEncoding)(maps, lines, transform_readout, period)


def all_lines(steps: Shape) -> Array:
    """The `lines` of one fully sampled frame."""
    return centred(*steps) if len(steps) == 1 else np.indices(steps).reshape(2, -1).T - np.array(steps) // 2


def line_places(lines: Array) -> Array:
    """Numbers by which `lines` that are alike follow each other: in a volume, from the centre out."""
    return lines if lines.ndim == 1 else np.sum(lines**2, axis=1)


def _by_lines(coil_images: Array) -> Array:
    """[coil, row of any slice, x]"""
    return coil_images.reshape(len(coil_images), -1, coil_images.shape[-1])


def _covariances(columns: Array) -> Array:
    """[x, coil, row] -> [x, coil, coil]"""
    return columns @ columns.conj().swapaxes(1, 2)


def _coils_by_column(maps: Array, mean: Array) -> Array | None:
    """[x, coil, virtual coil]. Each image column is a problem of its own, and few coils see it.

    They turn as little as they can from column to column (Zhang, Pauly, Vasanawala and Lustig, 2013).
    """
    columns = np.ascontiguousarray(_by_lines(maps * np.sqrt(abs(mean) ** 2 + np.float32(0.01))).transpose(2, 0, 1))
    parts = split(lambda *ends: np.linalg.eigh(_covariances(columns[slice(*ends)])), len(columns))
    powers, directions = map(np.concatenate, zip(*parts, strict=True))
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
