"""The library's entrance: plain arrays, checked."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Array, Shape, centred
from .calibration.preparation import Scan
from .model.priors import Prior
from .reconstruction import solve
from .result import Result
from .sampling.cartesian import CartesianKSpace
from .sampling.kspace import KSpace
from .sampling.nonuniform import NonuniformKSpace
from .settings import InputError, Settings

__all__ = ["Prior", "Result", "reconstruct"]


def reconstruct(
    kspace: Array,
    *,
    mask: Array | None = None,
    trajectory: Array | None = None,
    shape: Shape | None = None,
    noise: Array | None = None,
    reference: Array | None = None,
    maps: Array | None = None,
    priors: Sequence[Prior] = (),
    progress: Callable[[float], None] = lambda fraction: None,
    **settings: Any,
) -> Result:
    """Reconstruct one slice over time. The centre of an axis of length n is index n // 2.

    kspace: [frame, coil, y, x], or [frame, coil, spoke, sample] with a `trajectory`.
    mask: how often each sample was measured; broadcasts to [frame, y, x]. By default, zeros are unmeasured.
    trajectory: [frame, spoke, sample, (ky, kx)] in cycles per pixel, for images of `shape` (y, x).
    noise: [coil, sample], a noise scan. Without one, the noise is taken as white and its level is estimated.
    reference: [coil, y, x], calibration lines about the centre of k-space, zero elsewhere.
    maps: [coil, y, x], to use instead of ESPIRiT's.
    priors: your own, beside the one that the `prior` setting names.
    progress: called with the fraction that is done. An exception from it stops the reconstruction.
    """
    checked = Settings().updated(settings)
    data = _kspace(_array("kspace", kspace, "frame", "coil", "y", "x"), mask, trajectory, shape)
    coils = data.samples.shape[1]
    scan = Scan(
        data,
        None if noise is None else _array("noise", noise, coils, "sample"),
        None if reference is None else _kspace(_array("reference", reference, coils, "y", "x")[None]),
        None if maps is None else _array("maps", maps, coils, *data.shape),
    )
    return solve(scan, checked, priors, progress)


def _kspace(
    samples: Array, mask: Array | None = None, trajectory: Array | None = None, shape: Shape | None = None
) -> KSpace:
    frames, _, lines, length = samples.shape
    try:
        counts = np.broadcast_to(samples.any(axis=1) if mask is None else mask, (frames, lines, length))
    except ValueError:
        raise InputError(
            f"mask has shape {np.asarray(mask).shape}. Give one that broadcasts to [frame, y, x]."
        ) from None
    counts = counts.astype(np.float32)
    if not np.all((counts >= 0) & np.isfinite(counts)):
        raise InputError("mask has negative or NaN entries. Give how often each sample was measured.")
    if (trajectory is None) != (shape is None) or (shape is not None and len(shape) != 2):
        raise InputError("trajectory and the image shape (y, x) go together. Give both, or neither.")
    if trajectory is None or shape is None:
        return CartesianKSpace.from_lines(samples, counts, np.tile(centred(lines), (frames, 1)), lines)
    points = _array("trajectory", trajectory, frames, lines, length, 2).real
    if abs(points).max() > 0.55:
        raise InputError(f"trajectory reaches {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
    return NonuniformKSpace(samples * (counts > 0)[:, None], counts, tuple(shape), np.ascontiguousarray(points))


def _array(name: str, values: Array, *axes: int | str) -> Array:
    """A named axis may have any length."""
    array = np.asarray(values, np.complex64)
    fits = all(isinstance(axis, str) or axis == length for axis, length in zip(axes, array.shape, strict=False))
    if array.ndim != len(axes) or not fits or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give it as [{', '.join(map(str, axes))}].")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them, with zeros if they are unmeasured.")
    return array
