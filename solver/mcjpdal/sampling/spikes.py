"""Spikes: a few samples of one readout that stand out from the rest of it, and from the readouts most like it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, ndimage

from ..arrays import Array, centred

SKETCH_COILS = 4
ABOVE_READOUT, ABOVE_OTHERS = 50, 16  # in power
TAPS = 4  # on each side of a sample that is predicted
AROUND = centred(25)


def sketch(samples: Array) -> Array:
    """[..., coil, sample] with a few coils only, each of which is a sum of all."""
    return samples if samples.shape[-2] <= SKETCH_COILS else _chirps(samples.shape[-2]) @ samples


@cache
def _chirps(coils: int) -> Array:
    turns = 0.618 * np.arange(coils) ** 2 + np.outer(np.arange(SKETCH_COILS), np.arange(coils)) / SKETCH_COILS
    return (np.exp(2j * np.pi * turns) / coils).astype(np.complex64)


@dataclass(frozen=True)
class Spikes:
    mask: Array  # [line, sample]
    correlation: Array  # of samples that are 0, 1, 2 ... apart along a readout

    @classmethod
    def find(cls, samples: Array, valid: Array, places: Array) -> "Spikes":
        """`samples` is a sketch [line, coil, sample]. Lines lie as near in k-space as their `places` [line] do."""
        samples = samples / (abs(samples).max() or np.float32(1))
        power = _power(samples) * valid
        judged = valid & ~_lone_centre(power, places)
        mask = _outliers(power, valid, places) & judged
        if mask.any():  # on an oversampled readout, the neighbours of a true peak have at least 2 / pi of its height
            abrupt = ndimage.correlate1d(np.sqrt(power), [-0.5, 0.6, -0.5]) > 0
            mask = ndimage.binary_propagation(mask & abrupt, np.outer([0, 1, 0], [1, 1, 1]), mask)
        samples *= ~mask[:, None]
        samples /= abs(samples).max() or 1

        # An object fills only part of a readout's band, so neighbours predict a sample far better than a spike.
        correlation, width = _correlation(samples), 2 * TAPS + 1
        taps = np.linalg.inv(linalg.toeplitz(correlation[:width]))[TAPS].astype(np.complex64)
        inner = max(samples.shape[-1] - 2 * TAPS, 0)
        residual: Any = sum(tap / taps[TAPS] * samples[..., at : at + inner] for at, tap in enumerate(taps))
        whole = ndimage.minimum_filter1d(valid & ~mask, width, mode="constant")
        power[:, TAPS : TAPS + inner] = _power(residual)
        mask |= _outliers(power * whole, whole, places) & judged
        return cls(ndimage.maximum_filter1d(mask, 3) & valid, correlation)  # a receiver's filter smears a spike

    def notes(self) -> list[str]:
        if not (count := int(self.mask.any(axis=1).sum())):
            return []
        return [f"Spikes were found in {count} readout{'s' * (count > 1)}, and masked. Have the scanner checked."]

    def bridged(self, line: int, samples: Array, valid: Array) -> Array:
        """A copy of that line's `samples` [coil, sample], with its spikes interpolated from the `valid` samples."""
        gaps = np.flatnonzero(self.mask[line])
        known = np.flatnonzero(ndimage.maximum_filter1d(self.mask[line], 4 * TAPS + 1) & valid & ~self.mask[line])

        def covariance(rows: Array) -> Array:
            lags = rows[:, None] - known
            return np.where(lags < 0, self.correlation[abs(lags)].conj(), self.correlation[abs(lags)])

        result = samples.copy()
        result[:, gaps] = (covariance(gaps) @ np.linalg.solve(covariance(known), samples[:, known].T)).T
        return result


def _power(samples: Array) -> Array:
    return np.sum(samples.real**2 + samples.imag**2, axis=1)


def _correlation(samples: Array) -> Array:
    strongest = samples[np.argsort(-_power(samples).sum(axis=1))[:256]].astype(complex)
    length = max(samples.shape[-1], 2 * TAPS + 1)
    correlation = np.fft.ifft(np.sum(abs(np.fft.fft(strongest, 2 * length)) ** 2, axis=(0, 1)))[:length]
    correlation[0] = (1 + 1e-5) * correlation[0].real or 1
    return correlation


def _lone_centre(power: Array, places: Array) -> Array:
    """The peak of k-space looks like a spike, unless other readouts pass through it as well."""
    _, place, repeats = np.unique(places, return_inverse=True, return_counts=True)
    strongest = np.argsort(-np.partition(power, -min(7, power.shape[1]))[:, -min(7, power.shape[1])])[:64]
    level = ndimage.median_filter(power[strongest], (1, 7))
    centre = np.zeros(power.shape, bool)
    centre[strongest] = ndimage.maximum_filter1d(level > 0.1 * level.max(), 5) & (repeats[place[strongest], None] < 3)
    return centre


def _outliers(power: Array, valid: Array, places: Array) -> Array:
    order = np.argsort(places, kind="stable")
    power, valid = (np.pad(array[order], [(2, 2), (len(AROUND) // 2,) * 2]) for array in (power, valid))
    widened = ndimage.maximum_filter1d(power, 3)
    others = _runner_up(widened[:-4], widened[1:-3], widened[3:-1], widened[4:])
    lines, columns = np.nonzero((power[2:-2] > ABOVE_OTHERS * others) & (others > 0))

    window = (lines + np.array([[2], [0], [1], [3], [4]]))[..., None], columns[:, None] + AROUND  # own line first
    near, count = power[window], valid[window].sum(axis=-1, keepdims=True)
    level = np.take_along_axis(np.sort(near), len(AROUND) - 1 - count // 2, -1)[..., 0]  # the median of the valid
    peak, energy, level = power[lines + 2, columns], near.sum(axis=-1), level.astype(float)
    found = peak > ABOVE_READOUT * level[0]
    found &= peak * _runner_up(*level[1:]) > ABOVE_OTHERS * others[lines, columns] * level[0]  # not a brighter frame
    found &= energy[0] > 1.5 * _runner_up(*energy[1:])  # not an echo that came early or late
    mask = np.zeros((len(order), power.shape[1] - len(AROUND) + 1), bool)
    mask[order[lines[found]], columns[found] - len(AROUND) // 2] = True
    return mask


def _runner_up(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The second largest, since the largest may be another spike."""
    return np.maximum(np.minimum(np.maximum(a, b), np.maximum(c, d)), np.maximum(np.minimum(a, b), np.minimum(c, d)))
