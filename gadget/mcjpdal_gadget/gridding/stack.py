"""A stack or slab is solved as a volume, or becomes slices by a Fourier transform along kz, a few at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array, centred
from mcjpdal.settings import InputError, available_memory
from mcjpdal.toolkit import volume_bytes

from .. import limits
from ..framing.timing import rough_frames
from ..mrd.layout import Readout
from ..readouts.cleaning import refuse_other_kinds
from ..readouts.lines import is_conjugated
from ..readouts.partitions import is_stack, partitions, slab_normal
from ..readouts.series import Series, Slab
from ..settings import ScanSettings
from .columns import Columns, Undersampled, in_columns
from .depth import extent, in_partitions

AT_ONCE = 4  # slices, for each pass over the raw data
LEAST_DEPTH = 12  # partitions; in a thinner slab, tissue leaves the slab rather than moves within it
MOST_BYTES = 8e9  # of a volume that could also be solved as slices


class Stack:
    """The slices of a series, in order along its slice direction. They share its raw data."""

    def __init__(self, series: Series, settings: ScanSettings) -> None:
        refuse_other_kinds(series.encoding)
        self._series, self._notes = series, list(series.notes)
        self._sign = -1 if is_conjugated(series.header, settings) else 1
        slab = in_partitions(series.imaging, series, settings, self._notes)
        self._imaging, self._reference = in_columns(slab, series, settings, self._notes), None
        self._count, self._thickness, self._fov = extent(series.encoding, self._imaging.count, self._notes)
        limits.SLICES.check((series.key.slice + 1) * self._count)
        if series.reference:
            space = series.header.encoding(int(series.reference[0].head["encoding_space_ref"])).encoded
            self._reference_fov = self._fov * space.thickness / series.encoding.encoded.thickness
            try:
                slab = in_partitions(series.reference, series, settings, [], is_imaging=False)
                self._reference = in_columns(slab, series, settings, [], is_imaging=False)
            except InputError:
                self._notes.append("The reference scan is not a whole stack, so it is not used.")

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Series]:
        series, offsets = self._series, centred(self._count) * self._thickness
        slab = Slab(replace(series.encoding.recon, partitions=1, thickness=self._thickness), self._imaging.beat_ms)
        for start in range(0, self._count, AT_ONCE):
            batch = offsets[start : start + AT_ONCE]
            imaging = self._slices(self._imaging, batch, self._fov)
            reference = self._slices(self._reference, batch, self._reference_fov) if self._reference else None
            for index in range(len(batch)):
                yield replace(
                    series,
                    key=series.key._replace(slice=series.key.slice * self._count + start + index),
                    imaging=imaging[index],
                    reference=reference[index] if reference else [],
                    notes=tuple(self._notes),
                    slab=slab,
                )
            del imaging, reference

    def _slices(self, columns: Columns, offsets: Array, fov: float) -> list[list[Readout]]:
        with np.errstate(invalid="ignore", over="ignore"):  # discarded samples may hold anything
            samples, result = columns.transformed(offsets / fov, self._sign), []
        for index, offset in enumerate(offsets):
            heads = columns.heads.copy()
            heads["position"] += offset * slab_normal(heads[0])
            parts = zip(heads, samples, columns.readouts, strict=True)
            result.append([Readout(head, values[index], own[0].trajectory[:, :2]) for head, values, own in parts])
        return result


def slices_of(series: Series, settings: ScanSettings) -> "Stack | list[Series]":
    """What is solved: the series itself, as a slice or as a volume, or else its slices."""
    if not is_stack(series.imaging):
        return [series]
    series = series.in_memory()
    volume = replace(series, is_volume=True)
    if settings.slabs == "slices" and settings.respiratory_phases:
        raise InputError("The slices of a slab share one breath, so respiratory_phases needs a volume. Set slabs=auto.")
    if settings.slabs == "volume" or settings.respiratory_phases:
        return [volume]
    if settings.slabs == "auto" and _gains_as_a_volume(series, settings):
        return [volume]
    try:
        return Stack(series, settings)
    except Undersampled:
        if settings.slabs == "slices":
            raise
        return [volume]


def _gains_as_a_volume(series: Series, settings: ScanSettings) -> bool:
    """Whether tissue can be followed through the slices. The limit is fixed, so that all machines choose alike."""
    encoding, depth = series.encoding, int(np.ptp(partitions(series.imaging))) + 1
    frames = rough_frames(series, settings, depth)
    wants_motion = settings.motion_corrected or settings.motion_fields
    if frames < 2 or (depth < LEAST_DEPTH and not wants_motion):
        return False
    further = sum(encoding.counts.get(name, 1) - 1 for name in ("contrast", "set"))
    if settings.motion_fields and further > limits.VOLUME_CONTRAST_AND_SET.most:
        return False
    coils, samples = len(series.imaging[0].samples), sum(readout.samples.size for readout in series.imaging)
    needed = volume_bytes(frames, min(coils, settings.virtual_coils), (depth, *encoding.recon.matrix), samples)
    return needed <= min(MOST_BYTES, available_memory())
