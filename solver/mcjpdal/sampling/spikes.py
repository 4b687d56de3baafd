"""Spikes: a few samples of one readout that stand out from the rest of it, and from the readouts most like it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, centred, fourier, normalise, resize
from ..numerics.kernels import kernel

ABOVE_READOUT, ABOVE_OTHERS = 50, 16  # in power
TAPS = 4  # on each side of a sample that is predicted
AROUND = centred(25)
NEARBY = centred(129)  # readouts, in the order of their places


@dataclass(frozen=True)
class Spikes:
    mask: Array  # [line, sample]
    correlation: Array  # of samples that are 0, 1, 2 ... apart along a readout

    @classmethod
    def find(cls, samples: Array, valid: Array, places: Array) -> "Spikes":
        """`samples` is a sketch [line, coil, sample]. Lines lie as near in k-space as their `places` [line] do."""
        samples = np.array(samples, np.complex64, order="C")
        normalise(samples)
        power = _power(samples) * valid
        judged = valid & ~_lone_centre(power, places)
        mask = _outliers(power, valid, places) & judged
        if mask.any():
            mask = _abrupt_runs(mask, np.sqrt(power))
            samples *= ~mask[:, None]
            normalise(samples)

        # An object fills only part of a readout's band, so neighbours predict a sample far better than a spike.
        correlation, near = _correlation(samples), np.arange(2 * TAPS + 1)
        taps = np.linalg.inv(_covariance(correlation, near, near))[TAPS]
        whole = ~_widened(~valid | mask, TAPS, beyond=True)
        mask |= _outliers(_power(samples, taps / taps[TAPS]) * whole, whole, places) & judged
        return cls(_widened(mask, 1) & valid, correlation)  # a receiver's filter smears a spike

    def notes(self) -> list[str]:
        if not (count := int(self.mask.any(axis=1).sum())):
            return []
        return [f"Spikes were found in {count} readout{'s' * (count > 1)}, and masked. Have the scanner checked."]

    def bridged(self, line: int, samples: Array, valid: Array) -> Array:
        """A copy of that line's `samples` [coil, sample], with its spikes interpolated from the `valid` samples."""
        gaps = np.flatnonzero(self.mask[line])
        known = np.flatnonzero(_widened(self.mask[line], 2 * TAPS) & valid & ~self.mask[line])
        among_known, across = (_covariance(self.correlation, rows, known) for rows in (known, gaps))
        result = samples.copy()
        result[:, gaps] = (across @ np.linalg.solve(among_known, samples[:, known].T)).T
        return result


def _power(samples: Array, taps: Array | tuple[int] = (1,)) -> Array:
    """[line, sample], after a filter along the readout. It is zero where the taps would reach past an end."""
    power = np.zeros((len(samples), samples.shape[-1]), np.float32)
    _add_power(samples, np.array(taps, np.complex64), power)
    return power


def _widened(mask: Array, reach: int, beyond: bool = False) -> Array:
    padded = np.pad(mask, [(0, 0)] * (mask.ndim - 1) + [(reach, reach)], constant_values=beyond)
    return np.logical_or.reduce([padded[..., at : at + mask.shape[-1]] for at in range(2 * reach + 1)])


def _abrupt_runs(mask: Array, heights: Array) -> Array:
    """On an oversampled readout, the neighbours of a true peak have at least 2 / pi of its height."""
    padded = np.pad(heights, [(0, 0), (1, 1)], "edge")
    kept = mask & (1.2 * heights > padded[:, 2:] + padded[:, :-2])
    while (grown := _widened(kept, 1) & mask).sum() > kept.sum():
        kept = grown
    return kept


def _correlation(samples: Array) -> Array:
    strongest = samples[np.argsort(-_power(samples).sum(axis=1))[:256]]
    length = max(samples.shape[-1], 2 * TAPS + 1)
    spectrum = np.sum(abs(fourier.fft(resize(strongest, (2 * length,)), norm="ortho")) ** 2, axis=(0, 1), dtype=float)
    correlation = fourier.ifft(spectrum)[:length]
    correlation[0] = (1 + 1e-5) * correlation[0].real or 1
    return correlation


def _covariance(correlation: Array, rows: Array, columns: Array) -> Array:
    values = correlation.take(abs(rows[:, None] - columns).astype(int))
    return np.where(rows[:, None] < columns, values.conj(), values)


def _lone_centre(power: Array, places: Array) -> Array:
    """The peak of k-space looks like a spike, unless other readouts pass through it as well."""
    _, place, repeats = np.unique(places, return_inverse=True, return_counts=True)
    strongest = np.argsort(-np.partition(power, -min(7, power.shape[1]))[:, -min(7, power.shape[1])])[:64]
    level = np.sort(sliding_window_view(np.pad(power[strongest], [(0, 0), (3, 3)], "symmetric"), 7, 1))[..., 3]
    centre = np.zeros(power.shape, bool)
    centre[strongest] = _widened(level > 0.1 * level.max(), 2) & (repeats[place[strongest], None] < 3)
    return centre


def _outliers(power: Array, valid: Array, places: Array) -> Array:
    order = np.argsort(places, kind="stable")
    power, valid = (np.pad(array[order], [(2, 2), (len(AROUND) // 2,) * 2]) for array in (power, valid))
    widened = np.maximum(power, np.maximum(np.roll(power, 1), np.roll(power, -1)))
    others = _runner_up(widened[:-4], widened[1:-3], widened[3:-1], widened[4:])
    lines, columns = np.nonzero((power[2:-2] > ABOVE_OTHERS * others) & (others > 0))

    window = (lines + np.array([[2], [0], [1], [3], [4]]))[..., None], columns[:, None] + AROUND  # own line first
    near, count = power[window], valid[window].sum(axis=-1, keepdims=True)
    level = np.take_along_axis(np.sort(near), len(AROUND) - 1 - count // 2, -1)[..., 0]  # the median of the valid
    peak, energy, level = power[lines + 2, columns], near.sum(axis=-1), level.astype(float)
    found = peak > ABOVE_READOUT * level[0]
    found &= peak * _runner_up(*level[1:]) > ABOVE_OTHERS * others[lines, columns] * level[0]  # not a brighter frame
    found &= energy[0] > 1.5 * _runner_up(*energy[1:])  # not an echo that came early or late
    lines, columns = lines[found], columns[found]
    lone = ~_recurs(power[2:-2], places[order], lines, columns)
    mask = np.zeros((len(order), power.shape[1] - len(AROUND) + 1), bool)
    mask[order[lines[lone]], columns[lone] - len(AROUND) // 2] = True
    return mask


def _recurs(power: Array, places: Array, lines: Array, columns: Array) -> Array:
    """Whether two sound readouts at about the same place peak there too, as they do where tags fade."""
    sound, recurs = ~np.isin(np.arange(len(power)), lines), np.zeros(len(lines), bool)
    for number, (line, column) in enumerate(zip(lines, columns, strict=True)):
        others = np.unique(np.clip(line + NEARBY, 0, len(power) - 1))
        others = others[sound[others] & (abs(places[others] - places[line]) <= 2)]
        peaks = power[others, column - 1 : column + 2].max(axis=1)
        levels = np.median(power[others[:, None], column + AROUND], axis=1)
        recurs[number] = np.sum(peaks > np.maximum(power[line, column] / ABOVE_READOUT, ABOVE_OTHERS / 2 * levels)) >= 2
    return recurs


def _runner_up(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The second largest, since the largest may be another spike."""
    return np.maximum(np.minimum(np.maximum(a, b), np.maximum(c, d)), np.maximum(np.minimum(a, b), np.minimum(c, d)))


@kernel
def _add_power(samples: Array, taps: Array, out: Array) -> None:
    filtered = np.empty(max(samples.shape[2] - len(taps) + 1, 0), np.complex64)
    for line, coil in np.ndindex(samples.shape[:2]):
        filtered[:], power = 0, out[line, len(taps) // 2 :]
        for at, tap in enumerate(taps):
            shifted = samples[line, coil, at:]
            for i in range(len(filtered)):
                filtered[i] += tap * shifted[i]
        for i in range(len(filtered)):
            power[i] += filtered[i].real * filtered[i].real + filtered[i].imag * filtered[i].imag
