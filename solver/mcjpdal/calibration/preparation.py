"""From measured k-space to a problem that does not depend on the data's units, coils or static phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, blurred, ifft, last_axes, resize
from ..model.priors import Prior
from ..operators.blocks import SIDE
from ..problem import Monitor, Problem
from ..sampling.cartesian import CartesianKSpace
from ..sampling.kspace import KSpace
from ..sampling.sizes import check_volumes
from ..settings import InputError, Settings
from .coils import virtual_coils
from .course import contrast_course
from .espirit import StaticKSpace
from .folding import folded, repeated
from .maps import coil_maps, merged
from .sense import combined, unfolded

MODEL_ERROR = 0.003  # even noise-free data fits the coil maps only this well
PHASE_BANDWIDTH = 5  # of the static phase, in cycles per field of view
AT_EDGE, WIDENINGS = 0.1, (1.25, 1.5, 2)  # of bright tissue; of the field of view


@dataclass(frozen=True)
class Scan:
    kspace: KSpace
    noise: Array | None = None  # [coil, sample], as strong as the noise in the k-space
    reference: KSpace | None = None  # calibration lines
    maps: Array | None = None
    spacing: tuple[float, ...] | None = None  # of a volume's voxels, in any unit; by default they are cubes
    first_contrast: "Calibration | None" = None  # of the same slice, if this is a further contrast or set

    def frames(self, start: int, stop: int | None = None) -> "Scan":
        return replace(self, kspace=self.kspace.frames(start, stop))


@dataclass(frozen=True)
class Calibration:
    """What all frames of a scan share. The problem's grid is larger than the scan's if tissue lies beyond that."""

    mixing: Array  # [virtual coil, coil]: to the problem's coils and units
    maps: Array  # [virtual coil, y, x], on the problem's grid, with the static phase
    relative_noise: float
    folds: bool  # whether the rows beyond the field of view fold into it
    factor: Array  # [y, x]: turns the problem's images back into the data's units and phase
    physical_maps: Array  # [coil, y, x], one set, on the scan's grid
    noise: float  # in the data's units
    spacing: tuple[float, ...]  # as in the problem
    surveyed_maps: Array | None = None  # `maps`, as the survey corrected them

    def problem(self, kspace: KSpace, settings: Settings, priors: Sequence[Prior], monitor: Monitor) -> Problem:
        """For further frames of the scan."""
        grid, mixed = self.maps.shape[1:], kspace.mixed(self.mixing)
        course, mean = self._static(mixed)
        maps = self.maps if self.surveyed_maps is None else self.surveyed_maps
        return Problem(
            kspace=mixed.widened(grid),
            maps=maps,
            mean=mean,
            course=course,
            noise=self.relative_noise,
            field_of_view=kspace.shape,
            spacing=self.spacing,
            settings=settings,
            priors=priors,
            monitor=monitor,
        )

    def suits(self, kspace: KSpace) -> bool:
        has_grid = (kspace.samples.shape[1], *kspace.shape) == self.physical_maps.shape
        return has_grid and self.folds == isinstance(kspace, CartesianKSpace)

    def for_contrast(self, kspace: KSpace) -> "Calibration":
        """With the same coils and maps, so that phases compare. The brightness and the static phase are its own."""
        mean = self._static(kspace.mixed(self.mixing))[1]
        rows = kspace.shape[-2] if self.folds else mean.shape[-2]
        brightness, phase = _brightness(mean, kspace.shape, rows), _static_phase(mean)
        noise = np.sqrt(max(self.relative_noise**2 - MODEL_ERROR**2, 0)) / brightness
        return replace(
            self,
            mixing=self.mixing / brightness,
            maps=self.maps * phase,
            surveyed_maps=None if self.surveyed_maps is None else self.surveyed_maps * phase,
            factor=self.factor * phase * np.float32(brightness),
            relative_noise=float(np.hypot(noise, MODEL_ERROR)),
        )

    def _static(self, mixed: KSpace) -> tuple[Array, Array]:
        """The course of the contrast, and the mean image."""
        course, average = _average(mixed if self.folds else mixed.widened(self.maps.shape[1:]))
        return course, _mean(mixed, average, self.maps)

    def restored(self, images: Array, motion: Array) -> tuple[Array, Array]:
        """On the scan's grid. Where two tissues fold together, the magnitude is the root sum of their squares."""
        shape = self.physical_maps.shape[1:]
        images *= self.factor
        if images.shape[1:] == shape:
            return images, motion
        if not self.folds:
            return resize(images, shape), resize(motion, shape)
        power = abs(images) ** 2
        still = power.mean(axis=0) + np.float32(1e-30)
        ny, height = shape[-2], still.shape[-2]
        summed = folded(images * self._shares, ny)
        summed *= np.sqrt(folded(power, ny)) / (abs(summed) + np.float32(1e-30))
        return summed, folded(motion * (still / repeated(folded(still, ny), height)), ny)

    @cached_property
    def _shares(self) -> Array:
        shown = np.tensordot(self.mixing, self.physical_maps, 1)
        return abs(np.sum(repeated(shown, self.maps.shape[-2]).conj() * self.maps, axis=0)) / abs(shown).max()


def prepare(scan: Scan, settings: Settings, priors: Sequence[Prior], monitor: Monitor) -> tuple[Problem, Calibration]:
    shape, folds = scan.kspace.shape, isinstance(scan.kspace, CartesianKSpace)
    if min(shape[-2:]) < SIDE:
        raise InputError(f"The image matrix {shape} is too small. Give at least {SIDE} pixels each way.")
    coils = virtual_coils(scan.kspace, scan.noise, settings.virtual_coils)
    kspace, level = coils.kspace, coils.level
    course, average = _average(kspace)
    monitor.advance(0)
    gain = np.ones(1, np.float32)
    if scan.maps is not None:
        maps = np.tensordot(coils.mixing * coils.peak, scan.maps, 1).astype(np.complex64)
        gain = np.linalg.norm(maps, axis=0)
        maps /= np.where(gain > 0, gain, 1)
    else:
        if not folds and not scan.reference:
            kspace, average = _with_room(kspace, average)
        _check_memory(scan, kspace)
        references = [scan.reference.mixed(coils.mixing).time_average()] if scan.reference else []
        sources = [StaticKSpace(resize(lines, kspace.shape), resize(mask, kspace.shape)) for lines, mask in references]
        maps = coil_maps([*sources, average], level, settings.map_sets if folds else "1")
    monitor.advance(0)
    mean = _mean(kspace, average, maps)
    brightness = _brightness(mean, shape, kspace.shape[-2])

    shown = merged(maps, mean, kspace.shape[-2])
    if scan.maps is None:  # so that the phase compares between the series of a scan
        shown = shown * np.exp(-1j * np.angle(shown[0]))
    phase = _static_phase(mean)
    maps, mean = maps * phase, mean * phase.conj() / np.float32(brightness)
    turn = np.exp(1j * np.angle(np.sum(repeated(shown, mean.shape[-2]).conj() * maps, axis=0)))
    factor = turn * np.linalg.norm(maps, axis=0) / np.where(gain > 0, gain, np.inf) * (brightness * coils.peak)
    physical = np.tensordot(np.linalg.pinv(coils.mixing * coils.peak), shown, 1) if scan.maps is None else scan.maps
    noise = float(np.hypot(level * np.sqrt(np.prod(shape) / np.prod(kspace.shape)) / brightness, MODEL_ERROR))
    sides = scan.spacing if scan.spacing and len(shape) == 3 else (1,) * len(shape)
    calibration = Calibration(
        mixing=coils.mixing / brightness,
        maps=maps,
        relative_noise=noise,
        folds=folds,
        factor=factor.astype(np.complex64),
        physical_maps=resize(physical.astype(np.complex64), shape),
        noise=coils.noise * coils.peak,
        spacing=tuple(side / min(sides) for side in sides),
    )
    kspace = kspace.widened(mean.shape).scaled(1 / brightness)
    return Problem(
        kspace, maps, mean, course, noise, shape, calibration.spacing, settings, priors, monitor
    ), calibration


def _check_memory(scan: Scan, kspace: KSpace) -> None:
    """Only now is the grid known."""
    if len(kspace.shape) == 3:
        check_volumes(len(kspace.samples), kspace.samples.shape[1], kspace.shape, scan.kspace.samples.size)


def _brightness(mean: Array, shape: tuple[int, ...], rows: int) -> float:
    """Of bright tissue within `shape`, once the image is folded into so many `rows`."""
    magnitude = np.sqrt(folded(abs(mean) ** 2, rows))
    brightness = float(np.percentile(resize(magnitude, shape), 99)) or float(magnitude.max())
    if not brightness > 0:
        raise InputError("The coil maps see no signal. Check the maps and the reference lines.")
    return brightness


def _static_phase(mean: Array) -> Array:
    """It belongs to the scanner and does not move with the tissue, so it goes into the maps."""
    return np.exp(1j * np.angle(blurred(mean, PHASE_BANDWIDTH, mean.ndim)))


def _average(kspace: KSpace) -> tuple[Array, StaticKSpace]:
    """The course of the contrast, and the time average along it."""
    course = contrast_course(*kspace.centre())
    levelled = kspace if np.all(course == 1) else kspace.levelled(course)
    return course, StaticKSpace(*levelled.time_average(), levelled.ghosting())


def _mean(kspace: KSpace, average: StaticKSpace, maps: Array) -> Array:
    """From an aliased start, the priors would learn the aliases as anatomy."""
    if kspace.coverage() < 1.5 and not average.known.all():
        return unfolded(average.kspace, average.known, maps)
    return combined(average.kspace, maps)


def _with_room(kspace: KSpace, average: StaticKSpace) -> tuple[KSpace, StaticKSpace]:
    """Off the Cartesian grid, tissue beyond the edge streaks. So the grid grows until it ends in air.

    What still reaches all edges of the largest grid is streaks, and more room would let the images fit anything.
    """
    wide, still = kspace, average
    for widening in WIDENINGS:
        if not any(touches := _touches(still)):
            return wide, still
        grown = (2 * round(n * widening / 2) for n in kspace.shape[-2:])
        wide = kspace.widened((*kspace.shape[:-2], *map(int, np.where(touches, list(grown), wide.shape[-2:]))))
        still = _average(wide)[1]
    return (kspace, average) if all(_touches(still)) else (wide, still)


def _touches(average: StaticKSpace) -> tuple[bool, bool]:
    """Whether the image reaches the ends of y, and of x."""
    image = np.linalg.norm(ifft(average.kspace, last_axes(average.known.ndim)), axis=0)
    image = blurred(image, min(image.shape[-2:]) / 8).real
    tissue = image > AT_EDGE * np.percentile(image, 99)
    return tissue[..., [0, -1], :].mean() > 0.02, tissue[..., [0, -1]].mean() > 0.02
