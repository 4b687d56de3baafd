"""A slab along z: which readouts lie in it, where the centre of kz is, and how deep the slices are."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..mrd.header import Encoding, Space
from ..mrd.layout import Readout, heads_of
from ..readouts.lines import stack_lines
from ..readouts.partitions import partitions
from ..readouts.series import Series
from ..readouts.spikes import without_spikes
from ..readouts.stamps import acquisition_order, mend_stamps
from ..readouts.trajectory import is_nonuniform, passing_distances
from ..settings import ScanSettings

UNMEASURED_EDGE = 1.25  # up to so many times the partitions that are needed, the header's only add a missed edge


@dataclass(frozen=True)
class Partitioned:
    """The readouts of a slab in the order of acquisition, without strays and spikes."""

    readouts: list[Readout]
    heads: Array  # with mended stamps
    numbers: Array  # [line]: the partition
    centre: int

    @property
    def steps(self) -> Array:
        """[line]: from the centre of kz."""
        return self.numbers - self.centre

    @property
    def count(self) -> int:
        """From the first partition to the last."""
        return int(np.ptp(self.numbers)) + 1


@dataclass(frozen=True)
class Depth:
    """The grid along z that a volume is solved on."""

    partitions: int
    fov: float  # in mm, with the oversampling
    gain: float  # on the images, so that they are as bright as a transform of the measured partitions makes them
    recon: Space


def in_partitions(
    readouts: list[Readout], series: Series, settings: ScanSettings, notes: list[str], is_imaging: bool = True
) -> Partitioned:
    readouts = [readout for readout in readouts if readout.samples.any()] or readouts  # zeros only pad kz
    readouts = [readouts[index] for index in acquisition_order(heads_of(readouts), settings.tick_ms)]
    heads, numbers, encoding = heads_of(readouts), partitions(readouts), series.encoding
    mend_stamps(heads, settings.tick_ms, notes)
    sizes, announced = np.bincount(numbers), encoding.counts.get("kspace_encoding_step_2", 1)
    usual = np.flatnonzero(sizes >= 0.1 * np.median(sizes[sizes > 0]))
    kept = (numbers >= usual[0]) & (numbers <= usual[-1])
    if series.is_volume:  # a pattern may visit the outer partitions rarely
        kept |= numbers < max(announced, encoding.encoded.partitions)
    if strays := np.sum(~kept):
        notes.append(f"{strays} readouts lie outside the slab's partitions, and are left out.")
    readouts, heads, numbers = [readouts[line] for line in np.flatnonzero(kept)], heads[kept], numbers[kept]

    readouts, power = _without_spikes(readouts, numbers, series, settings, notes)
    centre, first, last = encoding.centre_partition, numbers.min(), numbers.max()
    # siemens_to_ismrmrd gives 0 as the centre of a stack of stars.
    if centre is None or not first <= centre <= last or power[centre] < 0.25 * power.max():
        centre = int(power.argmax())
    if is_imaging and last - first > 1 and centre in (first, last) and power.max() > 2 * power[numbers].min():
        raise InputError("The partitions end at the centre of kz or before it. Acquire some on both of its sides.")
    if (
        last - first + 1 < announced
        and centre - first > last - centre + 1 + series.is_volume
        and is_imaging
        and not series.ended
    ):
        notes.append(f"The scan may have been stopped early: its partitions end at {last}.")
    return Partitioned(readouts, heads, numbers, centre)


def depth_of(slab: Partitioned, encoding: Encoding, notes: list[str]) -> Depth:
    needed, announced = max(-2 * slab.steps.min(), 2 * slab.steps.max() + 1), encoding.encoded.partitions
    count = announced if needed <= announced <= UNMEASURED_EDGE * needed else int(needed)
    slices, thickness, fov = extent(encoding, slab.count, notes)
    recon = replace(encoding.recon, partitions=slices, thickness=slices * thickness)
    return Depth(count, fov, (count / slab.count) ** 0.5, recon)


def extent(encoding: Encoding, measured: int, notes: list[str]) -> tuple[int, float, float]:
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


def _without_spikes(
    readouts: list[Readout], numbers: Array, series: Series, settings: ScanSettings, notes: list[str]
) -> tuple[list[Readout], Array]:
    """Before a transform along kz, which would spread a spike over all slices. Also gives each partition's power."""
    mended: dict[int, Readout] = {}
    power, count = np.zeros(numbers.max() + 1), 0
    for number in np.unique(numbers):
        lines = stack_lines([readouts[line] for line in np.flatnonzero(numbers == number)], series.header, settings, [])
        places = passing_distances(lines) if is_nonuniform(lines, series.encoding) else lines.steps
        lines = without_spikes(lines, places, [])
        mended |= {id(readout.head): readout for readout in lines.readouts}
        power[number] = np.linalg.norm(lines.read(np.argsort(-lines.power)[:8]).astype(complex)) ** 2
        count += lines.spikes.any(axis=1).sum()
    if len({len(readout.samples) for readout in mended.values()}) > 1:
        raise InputError("The partitions differ in their number of coils. Flag those that are not imaging lines.")
    if count:
        notes.append(f"Spikes were found in {count} of the stack's readouts, and bridged. Have the scanner checked.")
    return [mended[id(readout.head)] for readout in readouts], power
