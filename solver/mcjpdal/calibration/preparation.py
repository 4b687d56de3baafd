"""From measured k-space to a problem that does not depend on the data's units, coils or static phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, centred, fft, ifft, resize
from ..model.priors import Prior
from ..operators.blocks import SIDE
from ..problem import Monitor, Problem
from ..sampling.kspace import KSpace
from ..settings import InputError, Settings
from .coils import compression_matrix, estimate_noise, whitening_matrix
from .espirit import Calibration, espirit_maps
from .sense import combined, unfolded

MODEL_ERROR = 0.003  # even noise-free data fits the coil maps only this well
PHASE_BANDWIDTH = 3.5  # of the static phase, in cycles per field of view


@dataclass(frozen=True)
class Scan:
    kspace: KSpace
    noise: Array | None = None  # [coil, sample], as strong as the noise in the k-space
    reference: KSpace | None = None  # calibration lines
    maps: Array | None = None


@dataclass(frozen=True)
class Prepared:
    problem: Problem
    factor: Array  # [y, x]: turns the problem's images back into the data's units and phase
    maps: Array  # [coil, y, x], of the physical coils
    noise: float  # in the data's units


def prepare(scan: Scan, settings: Settings, priors: Sequence[Prior], monitor: Monitor) -> Prepared:
    if min(scan.kspace.shape) < SIDE:
        raise InputError(f"The image matrix {scan.kspace.shape} is too small. Give at least {SIDE} pixels each way.")
    peak = _peak(scan.kspace.samples)
    whitening, noise = np.eye(scan.kspace.samples.shape[1]) / peak, None
    if scan.noise is not None and scan.noise.any():
        whitening = whitening_matrix(scan.noise)
        noise = float(np.sqrt(len(whitening)) / np.linalg.norm(whitening) / peak)
        whitening *= noise
    mixing = compression_matrix(scan.kspace.samples, whitening, settings.virtual_coils)
    kspace = scan.kspace.mixed(mixing)
    # The data cannot be much quieter than its noise scan; if it is, the two were scaled differently.
    estimate = estimate_noise(kspace)
    level = noise if noise and noise < 2 * estimate else estimate

    average, known = kspace.time_average()
    if scan.maps is not None:
        maps = np.tensordot(mixing * peak, scan.maps, 1).astype(np.complex64)
    else:
        references = [scan.reference.mixed(mixing).time_average()] if scan.reference else []
        sources = [Calibration(resize(lines, kspace.shape), resize(mask, kspace.shape)) for lines, mask in references]
        maps = espirit_maps([*sources, Calibration(average, known, kspace.ghosting())], level)
    gain = np.linalg.norm(maps, axis=0)
    unit_maps = maps / np.where(gain > 0, gain, 1)
    # From an aliased start, the priors would learn the aliases as anatomy.
    aliased = kspace.repeats_lines() and not known.all()
    mean = unfolded(average, known, unit_maps) if aliased else combined(average, unit_maps)

    # The static phase belongs to the scanner and does not move with the tissue, so it goes into the maps.
    window = np.outer(*(np.exp(-0.5 * (centred(n) / PHASE_BANDWIDTH) ** 2).astype(np.float32) for n in kspace.shape))
    phase = np.exp(1j * np.angle(ifft(fft(mean) * window)))
    brightness = float(np.percentile(abs(mean), 99)) or float(abs(mean).max())
    if not brightness > 0:
        raise InputError("The coil maps see no signal. Check the maps and the reference lines.")
    problem = Problem(
        kspace.scaled(1 / brightness),
        unit_maps * phase,
        mean * phase.conj() / np.float32(brightness),
        float(np.hypot(level / brightness, MODEL_ERROR)),
        settings,
        priors,
        monitor,
    )
    factor = phase * (gain > 0) / np.where(gain > 0, gain, 1) * np.float32(brightness * peak)
    physical = np.tensordot(np.linalg.pinv(mixing * peak), maps, 1) if scan.maps is None else scan.maps
    return Prepared(problem, factor, physical.astype(np.complex64), (noise or level) * peak)


def _peak(samples: Array) -> float:
    peak = float(abs(samples).max())
    if not np.isfinite(peak):
        raise InputError("The k-space holds NaN or infinite samples. The data is damaged: export or scan it again.")
    if peak == 0:
        raise InputError("The k-space is all zeros. Check that the coils are connected, and the export.")
    return peak
