"""The readouts of a stack, grouped into columns along kz."""

from dataclasses import dataclass

import numpy as np
import scipy

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..framing.heartbeats import mean_beat_ms
from ..framing.timing import assign_frames
from ..mrd.layout import REVERSE, Readout, heads_of
from ..readouts.groups import labels, occurrences
from ..readouts.lines import stack_lines
from ..readouts.partitions import partitions
from ..readouts.series import Series
from ..readouts.spikes import without_spikes
from ..readouts.stamps import acquisition_order, mend_stamps
from ..readouts.trajectory import is_nonuniform, passing_distances
from ..settings import ScanSettings

UNDERSAMPLED = "mcjpdal cannot reconstruct a scan that is undersampled along kz. Acquire all partitions of each line."


@dataclass(frozen=True)
class Columns:
    """Each column is one in-plane readout at all its partitions."""

    heads: Array  # [column], from the central partition
    readouts: list[list[Readout]]
    steps: list[Array]  # of each readout, from the centre of kz
    weights: list[Array]
    count: int  # of partitions
    beat_ms: float | None

    def transformed(self, places: Array, sign: int) -> list[Array]:
        """[column][slice, coil, sample], at `places` [slice] in encoded fields of view. The noise stays as it is."""
        return [
            np.tensordot(
                (weights * np.exp(sign * 2j * np.pi * np.outer(places, steps))).astype(np.complex64),
                np.stack([readout.samples for readout in readouts]),
                1,
            )
            for readouts, steps, weights in zip(self.readouts, self.steps, self.weights, strict=True)
        ]


def in_columns(
    readouts: list[Readout], series: Series, settings: ScanSettings, notes: list[str], is_imaging: bool
) -> Columns:
    readouts = [readout for readout in readouts if readout.samples.any()] or readouts  # zeros only pad kz
    readouts = [readouts[index] for index in acquisition_order(heads_of(readouts), settings.tick_ms)]
    heads, partition, paths = heads_of(readouts), partitions(readouts), _paths(readouts)
    mend_stamps(heads, settings.tick_ms, notes)
    beat_ms, counters = mean_beat_ms(heads, settings.tick_ms), heads["idx"]
    sizes = np.bincount(partition)
    kept = sizes[partition] >= 0.1 * np.median(sizes[sizes > 0])  # the others are strays
    if is_gated := is_imaging and series.header.gated_frames:
        timing = assign_frames(heads, labels(paths, partition), series.header, 0, notes)
        counters["phase"], counters["repetition"], counters["average"] = timing.frames.clip(0), 0, 0
        kept, beat_ms = kept & (timing.frames >= 0), (timing.beat or 0) * settings.tick_ms
    first, last = partition[kept].min(), partition[kept].max()
    count = int(last - first + 1)
    if len(gaps := np.setdiff1d(np.arange(first, last + 1), partition[kept])):
        raise InputError(f"{len(gaps)} of {count} partitions are missing, from {gaps[0]} on, and {UNDERSAMPLED}")
    if strays := np.sum((partition < first) | (partition > last)):
        notes.append(f"{strays} readouts lie outside the slab's partitions, and are left out.")

    readouts, power = _without_spikes(readouts, partition, np.unique(partition[kept]), series, settings, notes)
    centre, peak = series.encoding.centre_partition, first + int(power.argmax())
    # siemens_to_ismrmrd gives 0 as the centre of a stack of stars.
    if centre is None or not first <= centre <= last or power[centre - first] < 0.25 * power.max():
        centre = peak
    if is_imaging and count > 2 and centre in (first, last) and power.max() > 2 * power.min():
        raise InputError(f"The partitions end at the centre of kz or before it, and {UNDERSAMPLED}")
    if count < series.encoding.counts.get("kspace_encoding_step_2", 1) and centre - first > last - centre + 1:
        notes += [] if series.ended else [f"The scan may have been stopped early: its partitions end at {last}."]

    forms = heads["number_of_samples"], heads["center_sample"], heads["flags"] & np.uint64(REVERSE) > 0
    cells = labels(counters["phase"], counters["repetition"], counters["average"], paths, *forms)
    members = _grouped(np.flatnonzero(kept), cells, partition - first, count, bool(is_gated), notes)
    central = [lines[partition[lines] == centre][0] for lines in members]
    members, heads = [members[index] for index in np.argsort(central)], heads[np.sort(central)]
    heads["idx"]["kspace_encode_step_2"] = 0
    weights = [1 / np.bincount(partition[lines])[partition[lines]] / count**0.5 for lines in members]
    steps = [partition[lines] - centre for lines in members]
    return Columns(heads, [[readouts[line] for line in lines] for lines in members], steps, weights, count, beat_ms)


def _paths(readouts: list[Readout]) -> Array:
    """[line]: the same for readouts that differ only in kz."""
    if min(readout.trajectory.shape[1] for readout in readouts) < 2 or not readouts[0].trajectory[:, :2].any():
        return heads_of(readouts)["idx"]["kspace_encode_step_1"].astype(int)
    points = np.nan_to_num([one.trajectory[len(one.trajectory) * np.arange(1, 4) // 4, :2].ravel() for one in readouts])
    distinct, index = np.unique(np.rint(1e5 * points / (abs(points).max() or 1)), axis=0, return_inverse=True)
    tree = scipy.spatial.KDTree(distinct)  # since rounding alone would part some that are equal
    near = tree.sparse_distance_matrix(tree, 5, output_type="coo_matrix")
    return scipy.sparse.csgraph.connected_components(near)[1][index.ravel()]


def _grouped(lines: Array, cells: Array, partition: Array, count: int, merge: bool, notes: list[str]) -> list[Array]:
    """The `lines` of each column. A cell that holds every partition several times gives as many, unless `merge`."""
    cells, partition = np.unique(cells[lines], return_inverse=True)[1], partition[lines]
    if (cells.max() + 1) * count > 8 * len(lines):
        raise InputError(f"Each partition has lines or spokes of its own, and {UNDERSAMPLED}")
    times = np.bincount(cells * count + partition, minlength=(cells.max() + 1) * count).reshape(-1, count)
    whole = times.min(axis=1).clip(max=1 if merge else len(lines))
    if lacking := np.sum(whole == 0):
        amount = f"{lacking} of {len(whole)} in-plane readouts lack partitions"
        if lacking > 0.25 * len(whole):
            raise InputError(f"{amount}, and {UNDERSAMPLED}")
        notes.append(f"{amount}, and are left out.")
    turn = occurrences(cells * count + partition) // (times[cells, partition] // whole[cells].clip(1))
    kept = turn < whole[cells]
    column = labels(cells[kept], turn[kept])
    return np.split(lines[kept][np.argsort(column, kind="stable")], np.cumsum(np.bincount(column))[:-1])


def _without_spikes(
    readouts: list[Readout], partition: Array, wanted: Array, series: Series, settings: ScanSettings, notes: list[str]
) -> tuple[list[Readout], Array]:
    """Before the transform, which would spread a spike over all slices. Also gives each partition's power."""
    mended: dict[int, Readout] = {}
    power, count = [], 0
    for number in wanted:
        lines = stack_lines(
            [readouts[line] for line in np.flatnonzero(partition == number)], series.header, settings, []
        )
        places = passing_distances(lines) if is_nonuniform(lines, series.encoding) else lines.steps
        lines = without_spikes(lines, places, [])
        mended |= {id(readout.head): readout for readout in lines.readouts}
        power.append(np.linalg.norm(lines.read(np.argsort(-lines.power)[:8]).astype(complex)) ** 2)
        count += lines.spikes.any(axis=1).sum()
    if len({len(readout.samples) for readout in mended.values()}) > 1:
        raise InputError("The partitions differ in their number of coils. Flag those that are not imaging lines.")
    if count:
        notes.append(f"Spikes were found in {count} of the stack's readouts, and bridged. Have the scanner checked.")
    return [mended.get(id(readout.head), readout) for readout in readouts], np.array(power)
