"""The path that every entrance shares: a series of readouts in, frames with geometry and time out."""

from collections.abc import Callable

import numpy as np

from mcjpdal.arrays import Array, centred, fft
from mcjpdal.toolkit import solve

from .mrd.header import Space
from .output.frames import Frames
from .settings import ScanSettings
from .sorting.assemble import assemble
from .sorting.collector import Series


def reconstruct_series(
    series: Series, settings: ScanSettings, progress: Callable[[float], None], keep_motion: bool = False
) -> Frames:
    assembled = assemble(series, settings)
    result = solve(assembled.scan, settings, (), progress)
    space, heads, notes = series.encoding.recon, assembled.heads, assembled.notes
    if not _has_geometry(heads):
        notes.append(
            "The readouts have no valid orientation. The images are labelled as axial: do not trust left and right."
        )
        heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = np.eye(3)
        heads["position"] = np.nan_to_num(heads["position"], posinf=0, neginf=0)
    heads["idx"]["slice"] = series.key.slice
    motion = None
    if keep_motion or settings.motion_fields:
        pixel = (np.array(assembled.fov) / result.images.shape[1:]).astype(np.float32)
        motion = _on_recon_matrix(result.motion * pixel[:, None, None], assembled.fov, space, _linear)
    images = _on_recon_matrix(result.images, assembled.fov, space, _sinc)
    measured, notes = assembled.scan.noise is not None, [*notes, *result.warnings]
    return Frames(
        series.key, images, motion, heads, space, result.noise, measured, notes, result.misfit, assembled.beat_ms
    )


def _has_geometry(heads: Array) -> bool:
    axes = np.stack([heads["read_dir"], heads["phase_dir"]], axis=1)
    finite = np.isfinite(axes).all() and np.isfinite(heads["position"]).all()
    return bool(finite and np.allclose(axes @ axes.swapaxes(1, 2), np.eye(2), atol=0.02))


def _on_recon_matrix(
    values: Array, fov: tuple[float, float], space: Space, weights: Callable[[Array, int], Array]
) -> Array:
    """Interpolate to the recon pixel size, and crop to the recon field of view."""
    if values.shape[-2:] == space.matrix and np.allclose(fov, space.fov):
        return values
    matrices = []
    for old, width, new, pixel in zip(values.shape[-2:], fov, space.matrix, space.pixel, strict=True):
        positions = centred(new) * pixel / (width / old)
        matrices.append(weights(positions, old) * (abs(positions) <= old / 2 + 1e-3)[:, None])
    return matrices[0] @ values @ matrices[1].T


def _sinc(positions: Array, length: int) -> Array:
    waves = np.exp(2j * np.pi * positions[:, None] * centred(length) / length) / np.sqrt(length)
    return fft(waves, (1,))


def _linear(positions: Array, length: int) -> Array:
    return np.maximum(1 - abs(positions[:, None] - centred(length)), 0).astype(np.float32)
