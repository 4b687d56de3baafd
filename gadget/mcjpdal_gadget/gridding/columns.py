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
from ..readouts.series import Series
from ..settings import ScanSettings
from .depth import Partitioned

LEAST_FILLED = 1 / 8  # of the places that columns and partitions span


class Undersampled(InputError):
    """Along kz, so that no transform gives the slices."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}: the slab is undersampled along kz, and cannot be cut into slices. Set slabs=auto.")


@dataclass(frozen=True)
class Columns:
    """Each column is one in-plane readout at all its partitions, or in a volume at those that it has."""

    heads: Array  # [column], from the most central partition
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
    slab: Partitioned, series: Series, settings: ScanSettings, notes: list[str], is_imaging: bool = True
) -> Columns:
    heads, partition, paths = slab.heads.copy(), slab.numbers - slab.numbers.min(), _paths(slab.readouts)
    beat_ms, counters, kept = mean_beat_ms(heads, settings.tick_ms), heads["idx"], np.arange(len(heads))
    if is_gated := is_imaging and series.header.gated_frames:
        timing = assign_frames(heads, labels(paths, partition), series.header, 0, notes)
        counters["phase"], counters["repetition"], counters["average"] = timing.frames.clip(0), 0, 0
        kept, beat_ms = np.flatnonzero(timing.frames >= 0), (timing.beat or 0) * settings.tick_ms

    forms = heads["number_of_samples"], heads["center_sample"], heads["flags"] & np.uint64(REVERSE) > 0
    cells = labels(
        counters["phase"][kept],
        counters["repetition"][kept],
        counters["average"][kept],
        paths[kept],
        *(form[kept] for form in forms),
    )
    if series.is_volume:
        columns = _ragged(cells, partition[kept], slab.count)
    else:
        columns = _whole(cells, partition[kept], slab.count, bool(is_gated), notes)
    kept, columns = kept[columns >= 0], columns[columns >= 0]
    members = np.split(kept[np.argsort(columns, kind="stable")], np.cumsum(np.bincount(columns))[:-1])
    distances = abs(slab.steps)
    central = [lines[distances[lines].argmin()] for lines in members]
    members, heads = [members[index] for index in np.argsort(central)], heads[np.sort(central)]
    heads["idx"]["kspace_encode_step_2"] = 0
    weights = [1 / np.bincount(partition[lines])[partition[lines]] / slab.count**0.5 for lines in members]
    readouts = [[slab.readouts[line] for line in lines] for lines in members]
    return Columns(
        heads, readouts, [slab.numbers[lines] - slab.centre for lines in members], weights, slab.count, beat_ms
    )


def _paths(readouts: list[Readout]) -> Array:
    """[line]: the same for readouts that differ only in kz."""
    if min(readout.trajectory.shape[1] for readout in readouts) < 2 or not readouts[0].trajectory[:, :2].any():
        return heads_of(readouts)["idx"]["kspace_encode_step_1"].astype(int)
    points = np.nan_to_num([one.trajectory[len(one.trajectory) * np.arange(1, 4) // 4, :2].ravel() for one in readouts])
    distinct, index = np.unique(np.rint(1e5 * points / (abs(points).max() or 1)), axis=0, return_inverse=True)
    tree = scipy.spatial.KDTree(distinct)  # since rounding alone would part some that are equal
    near = tree.sparse_distance_matrix(tree, 5, output_type="coo_matrix")
    return scipy.sparse.csgraph.connected_components(near)[1][index.ravel()]


def _whole(cells: Array, partition: Array, count: int, merge: bool, notes: list[str]) -> Array:
    """Each line's column, or -1. A cell that holds every partition several times gives as many, unless `merge`."""
    if missing := count - len(np.unique(partition)):
        raise Undersampled(f"{missing} of {count} partitions are missing")
    if (cells.max() + 1) * count * LEAST_FILLED > len(cells):
        raise Undersampled("Each partition has lines or spokes of its own")
    times = np.bincount(cells * count + partition, minlength=(cells.max() + 1) * count).reshape(-1, count)
    whole = times.min(axis=1).clip(max=1 if merge else len(cells))
    if lacking := np.sum(whole == 0):
        amount = f"{lacking} of {len(whole)} in-plane readouts lack partitions"
        if lacking > 0.25 * len(whole):
            raise Undersampled(amount)
        notes.append(f"{amount}, and are left out.")
    turn = occurrences(cells * count + partition) // (times[cells, partition] // whole[cells].clip(1))
    columns, kept = np.full(len(cells), -1), turn < whole[cells]
    columns[kept] = labels(cells[kept], turn[kept])
    return columns


def _ragged(cells: Array, partition: Array, count: int) -> Array:
    """Each line's column, whichever partitions that has."""
    columns = labels(cells, occurrences(cells * count + partition))
    if (columns.max() + 1) * count * LEAST_FILLED > len(columns):
        raise InputError(
            "Each partition has spokes or spirals of its own, which makes this a true 3D trajectory. "
            "Turn all partitions alike, or use another reconstruction."
        )
    return columns
