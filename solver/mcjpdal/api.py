"""The library's entrance: plain arrays, checked."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .arrays import Array, Shape
from .calibration.preparation import Scan
from .model.priors import Prior
from .reconstruction import solve
from .result import Result
from .sampling.inputs import checked_kspace, complex_array
from .settings import Settings

__all__ = ["Prior", "Result", "reconstruct"]


def reconstruct(
    kspace: Array,
    *,
    mask: Array | None = None,
    trajectory: Array | None = None,
    shape: Shape | int | None = None,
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

    Spikes are masked. They, and whatever else looks wrong, give a UserWarning and are kept in `Result.warnings`.
    """
    checked = Settings().updated(settings)
    samples = complex_array("kspace", kspace, "frame", "coil", "y", "x")
    data, doubts = checked_kspace("kspace", samples, mask, trajectory, shape)
    coils, calibration = data.samples.shape[1], None
    if reference is not None:
        calibration, more = checked_kspace("reference", complex_array("reference", reference, coils, "y", "x")[None])
        doubts += more
    scan = Scan(
        data,
        None if noise is None else complex_array("noise", noise, coils, "sample"),
        calibration,
        None if maps is None else complex_array("maps", maps, coils, *data.shape),
    )
    _warn(doubts)  # before the solve, whose failure they may explain
    result = solve(scan, checked, priors, progress)
    _warn(result.warnings)
    return replace(result, warnings=(*doubts, *result.warnings))


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, UserWarning, stacklevel=3)
