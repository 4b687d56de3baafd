"""Whether the images explain the data."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem import Problem
from ..sampling.nonuniform import NonuniformKSpace

# Measured spokes and spirals reach a misfit of 5, with 13 % unexplained. Quiet scans miss by more, but leave less.
TOO_POOR = (2.5, 0.16), (8, 0.08)  # misfit and unexplained, both of which must be exceeded
EDDY_PHASE, EDDY_SHIFT = 0.3, 0.4  # radians and samples, root mean square: what eddy currents do to a good scan
LEFT_BY_EDDY_CURRENTS = 0.6  # of the unexplained power. A measured heart leaves 0.4, wrong angles more than 0.8


class Fit(NamedTuple):
    misfit: float  # the residual over the noise
    is_trusted: bool

    def warnings(self) -> tuple[str, ...]:
        if self.is_trusted:
            return ()
        return (
            f"The images do not explain the data (misfit {self.misfit:.1f}, where 1 is the noise): do not trust them. "
            "Likely causes: a wrong trajectory, spoke angle or line order; coil maps or reference lines of another "
            "position; spikes; or several slices or contrasts under one counter.",
        )


class _Residual(NamedTuple):
    misfit: float
    unexplained: float  # what is left beyond the noise, over the signal

    @property
    def is_small(self) -> bool:
        return not any(self.misfit > misfit and self.unexplained > share for misfit, share in TOO_POOR)


def fit_of(problem: Problem, images: Array) -> Fit:
    """A large residual is harmless if it is of a kind that good scans have: each readout a little off as a whole."""
    measurement = problem.measurement
    readouts = (*measurement.values.shape[:2], -1, problem.kspace.samples.shape[-1])  # [frame, coil, line, sample]
    values, predicted = measurement.values.reshape(readouts), measurement.encoding(images).reshape(readouts)
    weights = np.broadcast_to(measurement.weights, measurement.values.shape)[:, :1].reshape(
        len(values), 1, *readouts[2:]
    )
    signal = sum(float(np.sum(own * abs(frame) ** 2)) for own, frame in zip(weights, values, strict=True))
    noise = np.count_nonzero(weights) * values.shape[1] * problem.noise**2

    def residual(model: Array) -> _Residual:
        left = sum(float(np.sum(weights[t] * abs(values[t] - model[t]) ** 2)) for t in range(len(values)))
        return _Residual(math.sqrt(left / noise), math.sqrt(max(left - noise, 0) / signal))

    plain = residual(predicted)
    if plain.is_small or problem.settings.method == "zero-filled":
        return Fit(plain.misfit, True)
    predicted = _with_recovery(predicted, values, weights)
    recovered = residual(predicted)
    if recovered.is_small or not isinstance(problem.kspace, NonuniformKSpace):
        return Fit(plain.misfit, recovered.is_small)
    left = residual(_with_eddy_currents(predicted, values, weights)).unexplained
    return Fit(plain.misfit, left**2 < LEFT_BY_EDDY_CURRENTS * recovered.unexplained**2)


def _with_recovery(predicted: Array, values: Array, weights: Array) -> Array:
    """The magnetisation may drift within a frame. Each readout gets the gain of its neighbours, so jumps stay."""

    def of_neighbours(sums: Array) -> Array:
        padded = np.pad(sums, [(0, 0), (0, 0), (1, 1), (0, 0)])
        return padded[:, :, 2:] + padded[:, :, :-2]

    change = of_neighbours(_products(predicted, values - predicted, weights))
    return predicted * (1 + change / (of_neighbours(_products(predicted, predicted, weights)) + 1e-30))


def _with_eddy_currents(predicted: Array, values: Array, weights: Array) -> Array:
    """Each readout with a phase and a shift of its own, if those are small."""
    for change, most in (1j * predicted, EDDY_PHASE), (np.gradient(predicted, axis=-1), EDDY_SHIFT):
        amount = _products(change, values - predicted, weights) / (_products(change, change, weights) + 1e-30)
        if np.sum(amount**2) < most**2 * np.count_nonzero(amount):
            predicted = predicted + amount * change
    return predicted


def _products(a: Array, b: Array, weights: Array) -> Array:
    """[frame, 1, line, 1]: the real inner product of each readout."""
    return np.sum(weights * (a.conj() * b).real, axis=(1, 3), keepdims=True)
