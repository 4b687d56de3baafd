"""The library's entrance: plain arrays, checked."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Array, Shape
from .calibration.preparation import Scan
from .gating.beat import solve_beat
from .gating.navigator import in_real_time
from .gating.respiration import find_respiration
from .model.priors import Prior
from .numerics._sigpy import Linop, linop
from .physiology import NoBeat, NoBreath
from .reconstruction import Progress, solve
from .result import Result
from .sampling.cartesian import CartesianKSpace
from .sampling.inputs import (
    checked_kspace,
    complex_array,
    image_shape,
    readout_is_first,
    sample_counts,
    spatial_axes,
    voxel_sides,
)
from .sampling.sizes import check_array, check_series, shape_of
from .sampling.times import line_times, trigger_times
from .settings import InputError, Settings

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
    spacing: Sequence[float] | None = None,
    times: Array | None = None,
    triggers: Array | None = None,
    **settings: Any,
) -> Result:
    """Reconstruct one slice or volume over time. The centre of an axis of length n is index n // 2.

    kspace: [frame, coil, y, x], or [frame, coil, spoke, sample] with a `trajectory`.
    mask: how often each sample was measured; broadcasts to [frame, y, x], or to kspace. By default, zeros are not.
    trajectory: [frame, spoke, sample, (ky, kx)] in cycles per pixel, for images of `shape` (y, x).
    noise: [coil, sample], a noise scan. Without one, the noise is taken as white and its level is estimated.
    reference: [coil, y, x], calibration lines about the centre of k-space, zero elsewhere.
    maps: [coil, y, x], to use instead of ESPIRiT's.
    spacing: (z, y, x), the sides of a volume's voxels in mm. By default they are cubes.
    times: [frame] or [frame, line], when each readout was taken, in ms. `cardiac_phases` and `respiratory_phases`
        need them. A Cartesian volume's are [frame, z, y].
    triggers: the ECG's, on the same clock. Without them, the heartbeat is found in the data.
    priors: your own, beside the one that the `prior` setting names.
    progress: called with the fraction that is done. An exception from it stops the reconstruction.

    A volume has z before y in every array. A stack of stars or spirals is [frame, coil, kz, spoke, sample], and its
    `trajectory` and `shape` are those of one slice.

    Spikes are masked. They, and whatever else looks wrong, give a UserWarning and are kept in `Result.warnings`.
    """
    checked = Settings().updated(settings)
    priors = _checked_priors(() if priors is None else priors)
    if priors and checked.method not in ("mc-jpdal", "jpdal", "cs", "paper"):
        raise InputError(f"Method {checked.method} takes no custom priors. Use mc-jpdal, jpdal, cs or paper.")
    phases = checked.cardiac_phases or checked.respiratory_phases
    if (times is not None and not phases) or (triggers is not None and not checked.cardiac_phases):
        raise InputError(
            "times and triggers serve the setting cardiac_phases, and times also respiratory_phases. "
            "Give the setting too, or leave them out."
        )
    if (trajectory is None) != (shape is None):
        raise InputError("trajectory and the image shape (y, x) go together. Give both, or neither.")
    check_array("kspace", kspace)
    axes, sizes = spatial_axes(kspace), shape_of(kspace)
    if checked.cardiac_phases and len(axes) == 3:
        raise InputError("cardiac_phases makes the heartbeat of a slice, not of a volume. Leave it out.")
    grid = None if shape is None else (*sizes[2 : len(axes)], *image_shape(shape))
    if len(sizes) >= 4:
        is_whole = bool(priors) or checked.time == "cyclic"
        frames = checked.respiratory_phases or max(sizes[0], phases)
        check_series(frames, sizes[1], grid or sizes[2 : 2 + len(axes)], is_whole)
    sides = None if spacing is None else voxel_sides(spacing, axes)
    samples = complex_array("kspace", kspace, "frame", "coil", *axes)
    counts, coils = sample_counts(samples, mask), samples.shape[1]
    noise = None if noise is None else complex_array("noise", noise, coils, "sample")
    reference = None if reference is None else complex_array("reference", reference, coils, *axes)[None]
    maps = None if maps is None else complex_array("maps", maps, coils, *(grid or samples.shape[2:]))

    # The solver skips lines along y, and only there can tissue fold over.
    if is_turned := trajectory is None and len(axes) == 2 and readout_is_first(counts):
        samples, counts, priors = _turned(samples), _turned(counts), list(map(_turned_prior, priors))
        reference, maps = (None if array is None else _turned(array) for array in (reference, maps))
    data, doubts = checked_kspace("kspace", samples, counts, trajectory, grid)
    calibration = None
    if reference is not None:
        calibration, more = checked_kspace("reference", reference, sample_counts(reference))
        doubts += more
    _warn(doubts)  # before the solve, whose failure they may explain
    scan = Scan(data, noise, calibration, maps, sides)
    if checked.cardiac_phases:
        clock = line_times(times, data, samples.shape[2:-1]), trigger_times(triggers)
        result = _beat_or_real_time(scan, *clock, checked, priors, progress)
    elif checked.respiratory_phases:
        result = _by_breath(scan, line_times(times, data, samples.shape[2:-1]), checked, priors, progress)
    else:
        result = solve(scan, checked, priors, progress)
    _warn(result.warnings)
    return replace(_turned_result(result) if is_turned else result, warnings=(*doubts, *result.warnings))


def _beat_or_real_time(
    scan: Scan, times: Array, ecg: Array, settings: Settings, priors: Sequence[Prior], progress: Progress
) -> Result:
    try:
        return solve_beat(scan, times, ecg, settings, progress, priors).result
    except NoBeat as refusal:
        reason = str(refusal)
    if priors:
        reason += " Your priors were made for the beat, and are left out."
    if len(scan.kspace.samples) == 1 and not isinstance(scan.kspace, CartesianKSpace):
        scan = replace(scan, kspace=in_real_time(scan.kspace, times)[0])
    result = solve(scan, settings, (), progress)
    return replace(result, warnings=(reason, *result.warnings))


def _by_breath(scan: Scan, times: Array, settings: Settings, priors: Sequence[Prior], progress: Progress) -> Result:
    try:
        scan = find_respiration(scan, times, settings, progress).sorted(scan, times, settings.respiratory_phases)
    except NoBreath as refusal:
        reason = str(refusal) + " Your priors were made for the phases, and are left out." * bool(priors)
    else:
        return solve(scan, replace(settings, time="open"), priors, progress)
    result = solve(scan, settings, (), progress)
    return replace(result, warnings=(reason, *result.warnings))


def _checked_priors(priors: Any) -> list[Prior]:
    listed = list(priors) if isinstance(priors, Iterable) else None
    if listed is not None and all(
        isinstance(one, Prior) and isinstance(one.linop, Linop) and _is_prox(one.prox) for one in listed
    ):
        return listed
    raise InputError(
        "priors must be a list of mcjpdal.Prior(linop, prox), each of a sigpy Linop and a sigpy Prox. "
        "To choose one of ours by name, use the setting prior."
    )


def _is_prox(prox: Any) -> bool:
    return callable(prox) and hasattr(prox, "shape")


def _turned(array: Array) -> Array:
    return np.ascontiguousarray(array.swapaxes(-1, -2))


def _turned_prior(prior: Prior) -> Prior:
    if len(prior.linop.ishape) != 3:  # the solver refuses it
        return prior
    return Prior(prior.linop * linop.Transpose(prior.linop.ishape, (0, 2, 1)).H, prior.prox)


def _turned_result(result: Result) -> Result:
    images, motion, maps = map(_turned, (result.images, result.motion[:, ::-1], result.maps))
    return replace(result, images=images, motion=motion, maps=maps)


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, UserWarning, stacklevel=3)
