"""Noise whitening, coil compression and the noise level."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, coil_covariance
from ..sampling.kspace import KSpace
from ..settings import InputError

DEAD = 1e-10  # of the strongest direction's power


class VirtualCoils(NamedTuple):
    kspace: KSpace  # white, and in units of the `peak`
    mixing: Array  # [virtual coil, coil], which made it
    peak: float
    noise: float  # of one sample, as measured, or else as estimated
    level: float  # the noise that is believed


def virtual_coils(kspace: KSpace, noise: Array | None, most: int) -> VirtualCoils:
    peak = _peak(kspace.samples)
    whitening, measured = np.eye(kspace.samples.shape[1]) / peak, 0.0
    if noise is not None and noise.any():
        whitening = whitening_matrix(noise)
        measured = float(np.sqrt(len(whitening)) / np.linalg.norm(whitening) / peak)
        whitening *= measured
    covariance = sum(map(coil_covariance, kspace.samples))
    mixing = compression_matrix(np.asarray(covariance), whitening, most)
    kspace = kspace.mixed(mixing)
    # The data cannot be much quieter than its noise scan; if it is, the two were scaled differently.
    estimate = estimate_noise(kspace)
    return VirtualCoils(
        kspace, mixing, peak, measured or estimate, measured if 0 < measured < 2 * estimate else estimate
    )


def _peak(samples: Array) -> float:
    peak = float(abs(samples).max())
    if not np.isfinite(peak):
        raise InputError("The k-space holds NaN or infinite samples. The data is damaged: export or scan it again.")
    if peak == 0:
        raise InputError("The k-space is all zeros. Check that the coils are connected, and the export.")
    return peak


def whitening_matrix(noise: Array) -> Array:
    """[virtual coil, coil], which makes `noise` [coil, sample] white with variance 1. Dead coils drop out."""
    coils, samples = noise.shape
    covariance = coil_covariance(noise) / samples
    if samples < 4 * coils:  # too few samples to measure correlations
        covariance = np.diag(covariance.diagonal())
    powers, directions = np.linalg.eigh(covariance)
    alive = powers > DEAD * powers[-1]
    return (directions[:, alive] / np.sqrt(powers[alive])).conj().T


def compression_matrix(covariance: Array, whitening: Array, most: int) -> Array:
    """[virtual coil, coil]: after `whitening`, the principal components of samples with that `covariance`."""
    powers, directions = np.linalg.eigh(whitening @ covariance @ whitening.conj().T)
    matrix = directions[:, powers > DEAD * powers[-1]].conj().T[::-1][:most] @ whitening
    # An eigenvector's phase is arbitrary. Fix it, so that image phase compares between the series of a scan.
    return matrix * np.exp(-1j * np.angle(matrix[:, abs(matrix[0]).argmax()]))[:, None]


def estimate_noise(kspace: KSpace) -> float:
    """The complex standard deviation of one sample, without a noise scan.

    Signal is weakest at the end of a readout. Resolved into strips of the image, what is left of it there is
    seen by few virtual coils, so the weaker half of the coils in the quietest strip shows noise alone.
    """
    measured = kspace.counts.any(axis=-1)
    counts = kspace.counts[measured]
    shares = (counts > 0).mean(axis=0)
    columns = np.flatnonzero(shares >= 0.9 * shares.max())
    if shares.max() < 0.9 or len(columns) < 0.7 * np.count_nonzero(shares):  # the mask is not one of whole lines
        return _scattered_noise(kspace)
    length = max(len(columns) // 4, 1)
    first, last = (
        np.moveaxis(kspace.samples[..., end], 1, -2)[measured] * np.sqrt(counts[:, None, end])
        for end in (columns[:length], columns[-length:])
    )
    ends = first if 2 * np.linalg.norm(first) < np.linalg.norm(last) else last  # an echo may come late
    quiet = np.argsort(np.sum(abs(ends) ** 2, axis=(1, 2)))[: max(len(ends) // 2, 1)]
    taper = np.hanning(length + 2)[1:-1]
    projections = np.fft.fft(ends[quiet] * taper / np.linalg.norm(taper))
    coils = projections.shape[1]
    strips = np.clip(projections[:, 0].size // (100 * coils), 1, min(16, length))
    parts = np.array_split(np.moveaxis(projections, 1, 0), strips, axis=-1)
    return min(_weaker_half(strip.reshape(coils, -1)) for strip in parts)


def _scattered_noise(kspace: KSpace) -> float:
    """From the samples whose neighbours are weakest. Chosen by their own size, they would be weaker than the noise."""
    measured = kspace.counts > 0
    values = np.moveaxis(kspace.samples, 1, 0)[:, measured] * np.sqrt(kspace.counts[measured])
    power = np.pad(np.sum(abs(values) ** 2, axis=0), 4, "edge")
    around = np.convolve(power, [1, 1, 1, 1, 0, 1, 1, 1, 1], "valid")
    return _weaker_half(values[:, around <= np.quantile(around, 0.25)])


def _weaker_half(values: Array) -> float:
    """The standard deviation of the weaker principal components of `values` [coil, sample]."""
    powers = np.linalg.eigvalsh(values @ values.conj().T / values.shape[1])
    return float(np.sqrt(max(powers[: (len(values) + 1) // 2].mean(), 0)))
