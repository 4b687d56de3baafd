"""A stack or slab becomes slices by a Fourier transform along kz, a few at a time, as they are wanted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array, centred
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Encoding
from ..mrd.layout import Readout
from ..readouts.cleaning import refuse_other_kinds
from ..readouts.lines import is_conjugated
from ..readouts.partitions import is_stack
from ..readouts.series import Series, Slab
from ..settings import ScanSettings
from .columns import Columns, in_columns

AT_ONCE = 4  # slices, for each pass over the raw data


class Stack:
    """The slices of a series, in order along its slice direction. They share its raw data."""

    def __init__(self, series: Series, settings: ScanSettings) -> None:
        refuse_other_kinds(series.encoding)
        self._series, self._notes = series, list(series.notes)
        self._sign = -1 if is_conjugated(series.header, settings) else 1
        self._imaging, self._reference = in_columns(series.imaging, series, settings, self._notes, True), None
        self._count, self._thickness, self._fov = _extent(series.encoding, self._imaging.count, self._notes)
        limits.SLICES.check((series.key.slice + 1) * self._count)
        if series.reference:
            space = series.header.encoding(int(series.reference[0].head["encoding_space_ref"])).encoded
            self._reference_fov = self._fov * space.thickness / series.encoding.encoded.thickness
            try:
                self._reference = in_columns(series.reference, series, settings, [], False)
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
            heads["position"] += offset * _normal(heads[0])
            parts = zip(heads, samples, columns.readouts, strict=True)
            result.append([Readout(head, values[index], own[0].trajectory[:, :2]) for head, values, own in parts])
        return result


def slices_of(series: Series, settings: ScanSettings) -> "Stack | list[Series]":
    return Stack(series, settings) if is_stack(series.imaging) else [series]


def _extent(encoding: Encoding, measured: int, notes: list[str]) -> tuple[int, float, float]:
    """The number of slices, their thickness, and the encoded field of view along z, which has the oversampling."""
    encoded, recon = encoding.encoded, encoding.recon
    if recon.partitions == 1:
        count = max(encoded.partitions, measured)
        notes.append(f"The header does not give the slab's slices. Taken as {count}, in {encoded.thickness:g} mm.")
        return count, encoded.thickness / count, encoded.thickness
    thickness, fov = recon.thickness / recon.partitions, encoded.thickness
    if not 0.95 < fov / recon.thickness < 3:
        raise InputError(
            f"The header's fields of view along z, {fov:g} mm encoded and {recon.thickness:g} mm reconstructed, "
            "do not fit together. Give both for the whole slab."
        )
    if fov < 1.01 * recon.thickness and measured > recon.partitions:
        fov = max(encoded.partitions, measured) * thickness
        notes.append(f"The slab has {measured} partitions for {recon.partitions} slices. Taken as oversampled.")
    return recon.partitions, thickness, fov


def _normal(head: Array) -> Array:
    for normal in head["slice_dir"], np.cross(head["read_dir"], head["phase_dir"]):
        if abs(np.linalg.norm(normal) - 1) < 0.02:
            return normal
    return np.array([0, 0, 1])
