"""The difference between each frame and its neighbour, warped onto it by cubic interpolation.

The warp goes along z, if there is one, then along y and x. Neighbouring pixels read neighbouring samples that way,
so they share vectors.
"""

from typing import Any

import numpy as np

from ..arrays import Array, aligned, floats
from ..numerics.kernels import kernel, prefetch_run, scratch
from ..numerics.lanes import complex_sum, full, load, maximum, repeat, store, tile
from ..numerics.parallel import split
from .base import Operator

SHARPNESS = -0.75  # Keys' parameter; the textbook -0.5 blurs more
RUN = 16  # pixels that share their taps
RUN_FLOATS = 2 * RUN
BEYOND = 1  # rows that taps reach past an edge, since no shift leaves the image
STILL = 0.04  # pixels; a run that moves less is not interpolated
ABSENT: Array = np.empty((0, 0, 0), np.float32)


class WarpedDifference(Operator):
    """[frame, y, x] -> f_t(x) - f_(t - lag)(x - d_t(x)), for motion d [frame, (dy, dx), y, x] in pixels.

    Volumes have z before y. In open time, a frame without that neighbour gives zero. Beyond its edges an image
    repeats them.
    """

    def __init__(self, motion: Array, cyclic: bool, lag: int = 1) -> None:
        frames, _, *grid = motion.shape
        super().__init__([frames, *grid], [frames, *grid])
        self.sources = (np.arange(frames) - lag) % frames
        if not cyclic:
            self.sources[self.sources != np.arange(frames) - lag] = -1
        self.shifts, self.taps, self.reach = _planned(motion)

    def forward(self, x: Array, out: Array) -> None:
        out[self.sources < 0] = 0
        split(self._sweep, len(x), x, None, None, out, None)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(self._sweep, len(z), np.zeros_like(z), None, -z, None, out)

    def add_normal(
        self, x: Array, weights: Array, target: Array | None, out: Array, part: slice, weighted: Array | None = None
    ) -> Array:
        """Can also keep the `weighted` residual. It reads the `target` of the `followers` too."""
        return self._sweep(part.start, part.stop, x, weights, target, weighted, out)[part]

    def followers(self, part: slice) -> list[int]:
        """The frames whose neighbours are in `part`."""
        return [t for t, source in enumerate(self.sources.tolist()) if part.start <= source < part.stop]

    def add_diagonal(self, weights: Array, out: Array, part: slice) -> None:
        for t in range(part.start, part.stop):
            if self.sources[t] >= 0:
                out[t] += weights[t]
        for t in self.followers(part):
            out[self.sources[t]] += weights[t]

    def _sweep(self, start: int, stop: int, *arrays: Array | None) -> Array:
        sums = np.zeros(len(self.sources))
        images, weights, target, weighted, out = (ABSENT if array is None else floats(array) for array in arrays)
        if images.ndim == 3:
            plan = self.sources, self.shifts, self.taps, self.reach
            _sweep(start, stop, *plan, images, images, weights, target, weighted, out, out, sums)
            return sums
        nz = images.shape[1]
        moved, costs = np.empty_like(images[0]), np.empty(nz)
        room = aligned((nz + 2 * BEYOND, images.shape[2], 2 * self.shifts.shape[3]), np.float32)
        for t, source in enumerate(self.sources):
            mine, reaches_back = start <= t < stop, len(out) > 0 and start <= source < stop
            if source < 0 or not (mine or reaches_back):
                continue
            plan = np.arange(nz), self.shifts[t * nz :], self.taps[t * nz :], self.reach
            _along_z(images[source], *plan[1:], room, moved)
            given = (array[t] if len(array) else ABSENT for array in (weights, target))
            wanted = (array[t] if len(array) and mine else ABSENT for array in (weighted, out))
            costs[:], back = 0, np.zeros_like(moved) if reaches_back else ABSENT
            _sweep(0, nz, *plan, images[t], moved, *given, *wanted, back, costs)
            if reaches_back:
                _add_along_z(back, *plan[1:], room, out[source])
            sums[t] = costs.sum()
        return sums


class Warp(Operator):
    """[frame, y, x] -> g_s(x) f_t(x - d_s(x)), for each state s of each frame t.

    `frames` [state] ascend and leave none out. `motion` d is [state, (dy, dx), y, x], and `gains` g [state, y, x].
    """

    def __init__(self, frames: Array, motion: Array, gains: Array) -> None:
        super().__init__(gains.shape, [int(frames[-1]) + 1, *gains.shape[1:]])
        self.frames, self.bounds = frames, np.searchsorted(frames, np.arange(frames[-1] + 2)).tolist()
        self.shifts, self.taps, self.reach = _planned(motion)
        # The kernel subtracts what it warps, so it is given empty images to subtract from, and negative weights.
        self._weights, self._empty = np.repeat(-gains.astype("f"), 2, axis=-1), floats(np.zeros(gains.shape, "F"))

    def states(self, part: slice) -> slice:
        return slice(self.bounds[part.start], self.bounds[part.stop])

    def forward(self, x: Array, out: Array) -> None:
        split(lambda start, stop: self.forward_part(x, out, slice(start, stop)), len(x))

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(lambda start, stop: self.add_adjoint_part(z, out, slice(start, stop)), len(out))

    def forward_part(self, x: Array, out: Array, part: slice) -> None:
        self._sweep(part, None, floats(x[part]), floats(out[self.states(part)]), ABSENT)

    def add_adjoint_part(self, z: Array, out: Array, part: slice) -> None:
        self._sweep(part, floats(z[self.states(part)]), self._empty, ABSENT, floats(out[part]))

    def _sweep(self, part: slice, seen: Array | None, images: Array, seen_out: Array, images_out: Array) -> None:
        own = self.states(part)
        count, weights = own.stop - own.start, self._weights[own]
        plan = self.frames[own] - part.start, self.shifts[own], self.taps[own], self.reach
        seen = self._empty[:count] if seen is None else seen
        _sweep(0, count, *plan, seen, images, weights, ABSENT, seen_out, ABSENT, images_out, np.zeros(count))


def _planned(motion: Array) -> tuple[Array, Array, int]:
    """The shifts along y, x and z; the first offset and the number of taps of each run; and how far those reach."""
    (frames, axes), (ny, nx) = motion.shape[:2], motion.shape[-2:]
    volumes = np.ascontiguousarray(motion, np.float32).reshape(frames, axes, -1, ny, nx)
    count, runs = frames * volumes.shape[2], -(-nx // RUN)
    shifts, taps = aligned((count, ny, axes, runs * RUN), np.float32), np.empty((count, ny, axes, runs, 2), np.int16)
    split(_plan, count, volumes, shifts, taps)
    return shifts, taps, int(max(taps.max(), -taps.min()))


@kernel
def _plan(start: int, stop: int, motion: Array, shifts: Array, taps: Array) -> None:
    _, axes, nz, ny, nx = motion.shape
    for plane in range(start, stop):
        t, z = divmod(plane, nz)
        for y in range(ny):
            along_y, along_x, along_z = shifts[plane, y, 0], shifts[plane, y, 1], shifts[plane, y, -1]
            for x in range(nx if axes == 3 else 0):
                along_z[x] = min(max(-motion[t, 0, z, y, x], np.float32(-z)), np.float32(nz - 1 - z))
            for x in range(nx):
                along_y[x] = min(max(-motion[t, -2, z, y, x], np.float32(-y)), np.float32(ny - 1 - y))
                along_x[x] = min(max(-motion[t, -1, z, y, x], np.float32(-x)), np.float32(nx - 1 - x))
            for axis in range(axes):
                shifts[plane, y, axis, nx:] = shifts[plane, y, axis, nx - 1]
                for run in range(taps.shape[3]):
                    low, high = np.float32(nx + ny + nz), np.float32(-nx - ny - nz)
                    for x in range(run * RUN, run * RUN + RUN):
                        shift = shifts[plane, y, axis, x]
                        low, high = (shift if shift < low else low), (shift if shift > high else high)
                    still = not (low < -STILL or high > STILL)
                    shifts[plane, y, axis, run * RUN : run * RUN + RUN] *= not still
                    first = 0 if still else int(np.floor(low)) - 1
                    taps[plane, y, axis, run, 0] = first
                    taps[plane, y, axis, run, 1] = 1 if still else int(np.ceil(high)) + 2 - first


@kernel
def _tap(samples: Array, at: int, weights: Any, kept: Array, place: int) -> Any:
    store(kept, place, weights)
    return load(samples, at, RUN_FLOATS) * repeat(weights, 2)


@kernel
def _interpolated(samples: Array, at: int, step: int, shifts: Any, first: int, count: int, kept: Array, to: int) -> Any:
    """The run at `at`, shifted by so many `step`s. The weights of its taps are `kept`, for the adjoint.

    A shift passes through the intervals between taps, and each changes the weights of the four taps about it.
    """
    zero, one, at = full(RUN, 0), full(RUN, 1), at + first * step
    if count == 1:
        return _tap(samples, at, one, kept, to)
    total, before, left, right = full(RUN_FLOATS, 0), zero, one, zero
    for tap in range(count - 3):
        passed = maximum(one - maximum(full(RUN, first + tap + 2) - shifts, zero), zero)
        rest = one - passed
        bend, rise = full(RUN, SHARPNESS) * passed * rest, passed * passed * (one + rest + rest)
        total += _tap(samples, at, before + bend * rest, kept, to)
        before, left, right = left - rise - bend * passed, right + rise - bend * rest, bend * passed
        at, to = at + step, to + RUN
    for tap, weights in enumerate((before, left, right)):
        total += _tap(samples, at + tap * step, weights, kept, to + tap * RUN)
    return total


@kernel
def _add_tap(values: Any, kept: Array, place: int, samples: Array, at: int) -> None:
    store(samples, at, load(samples, at, RUN_FLOATS) + repeat(load(kept, place, RUN), 2) * values)


@kernel
def _along_z(volume: Array, shifts: Array, taps: Array, reach: int, room: Array, out: Array) -> None:
    """The `volume`, warped along z alone. `room` is for a copy with whole runs, and with slices beyond its ends."""
    (nz, ny, width), (_, _, pitch) = volume.shape, room.shape
    row, kept = scratch(pitch), scratch(reach * RUN)
    for z, y in np.ndindex(room.shape[:2]):
        nearest = volume[min(max(z - BEYOND, 0), nz - 1), y]
        for x in range(width):
            room[z, y, x] = nearest[x]
    for z, y in np.ndindex(nz, ny):
        for run in range(taps.shape[3]):
            at, first, count = (
                ((z + BEYOND) * ny + y) * pitch + run * RUN_FLOATS,
                taps[z, y, 2, run, 0],
                taps[z, y, 2, run, 1],
            )
            through = load(shifts, ((z * ny + y) * 3 + 2) * shifts.shape[3] + run * RUN, RUN)
            store(row, run * RUN_FLOATS, _interpolated(room, at, ny * pitch, through, first, count, kept, 0))
        for x in range(width):
            out[z, y, x] = row[x]


@kernel
def _add_along_z(volume: Array, shifts: Array, taps: Array, reach: int, room: Array, out: Array) -> None:
    """The adjoint of `_along_z`."""
    (nz, ny, width), (_, _, pitch) = volume.shape, room.shape
    row, kept = scratch(pitch), scratch(reach * RUN)
    room[:] = 0
    for z, y in np.ndindex(nz, ny):
        for x in range(width):
            row[x] = volume[z, y, x]
        for run in range(taps.shape[3]):
            at, first, count = (
                ((z + BEYOND) * ny + y) * pitch + run * RUN_FLOATS,
                taps[z, y, 2, run, 0],
                taps[z, y, 2, run, 1],
            )
            through = load(shifts, ((z * ny + y) * 3 + 2) * shifts.shape[3] + run * RUN, RUN)
            _interpolated(row, 0, 0, through, first, count, kept, 0)  # for the weights of the taps
            for tap in range(count):
                _add_tap(
                    load(row, run * RUN_FLOATS, RUN_FLOATS), kept, tap * RUN, room, at + (first + tap) * ny * pitch
                )
    for z, y in np.ndindex(room.shape[:2]):
        nearest = out[min(max(z - BEYOND, 0), nz - 1), y]
        for x in range(width):
            nearest[x] += room[z, y, x]


@kernel
def _sweep(
    start: int, stop: int, sources: Array, shifts: Array, taps: Array, reach: int,
    images: Array, neighbours: Array, weights: Array, target: Array,
    weighted: Array, out: Array, neighbours_out: Array, sums: Array,
) -> None:  # fmt: skip
    """weighted = weights (images - warped neighbours - target), for the planes `start` to `stop`.

    The adjoint of that difference, applied to it, is added to those planes of `out` and `neighbours_out`.
    """
    frames, ny, width = images.shape
    (_, _, axes, wide), runs, margin = shifts.shape, taps.shape[3], (4 * reach + 15) // 16 * 16
    tall, room = ny + 2 * BEYOND, reach * RUN  # for the weights of one run
    source, back = scratch(tall * 2 * wide).reshape(tall, -1), scratch(tall * 2 * wide).reshape(tall, -1)
    line, row, kept = scratch(2 * (wide + margin) + 16), scratch(2 * wide), scratch(2 * runs * room)
    inside = line[margin:]
    for t in range(frames):
        other = sources[t]  # a lookup within a loop would keep it from being vectorised
        mine, reaches_back = start <= t < stop, len(neighbours_out) > 0 and start <= other < stop
        if other < 0 or not (mine or reaches_back):
            continue
        for y in range(tall):
            nearest = min(max(y - BEYOND, 0), ny - 1)
            for x in range(width):
                source[y, x] = neighbours[other, nearest, x]
        for y in range(ny):
            here, at, level, most = (t * ny + y) * width, (t * ny + y) * axes * wide, (y + BEYOND) * 2 * wide, 0
            for run in range(runs):
                x, first, count = run * RUN_FLOATS, taps[t, y, 0, run, 0], taps[t, y, 0, run, 1]
                prefetch_run(images, here + x, RUN_FLOATS)
                prefetch_run(weights, here + x, RUN_FLOATS)
                down = load(shifts, at + run * RUN, RUN)
                store(inside, x, _interpolated(source, level + x, 2 * wide, down, first, count, kept, run * room))
            left, right = tile(load(inside, 0, 2), 8), tile(load(inside, width - 2, 2), 8)
            for x in range(0, margin, 16):
                store(line, x, left)
            for x in range(width, 2 * wide + margin, 16):
                store(inside, x, right)
            for run in range(runs):
                x, first, count = run * RUN_FLOATS, taps[t, y, 1, run, 0], taps[t, y, 1, run, 1]
                prefetch_run(out, here + x, RUN_FLOATS)
                prefetch_run(shifts, at + axes * wide + x, RUN_FLOATS)
                across, most = load(shifts, at + wide + run * RUN, RUN), max(most, count)
                store(row, x, _interpolated(line, margin + x, 2, across, first, count, kept, (runs + run) * room))

            for x in range(width):
                row[x] = images[t, y, x] - row[x]
            for x in range(width if len(target) else 0):
                row[x] -= target[t, y, x]
            cost = np.float32(0)
            for x in range(width if len(weights) else 0):
                cost += weights[t, y, x] * row[x] * row[x]
                row[x] *= weights[t, y, x]
            if mine:
                sums[t] += cost
                for x in range(width if len(weighted) else 0):
                    weighted[t, y, x] = row[x]
                for x in range(width if len(out) else 0):
                    out[t, y, x] += row[x]
            if not reaches_back:
                continue

            row[width:], line[:] = 0, 0
            for tap in range(most):  # tap by tap: one run's stores overlap, which would stall the processor
                for run in range(runs):
                    if tap < taps[t, y, 1, run, 1]:
                        x, place = run * RUN_FLOATS, (runs + run) * room + tap * RUN
                        _add_tap(load(row, x, RUN_FLOATS), kept, place, inside, x + 2 * (taps[t, y, 1, run, 0] + tap))
            left = right = full(16, 0)
            for x in range(0, margin, 16):
                left += load(line, x, 16)
            for x in range(width, 2 * wide + margin, 16):
                right += load(inside, x, 16)
            store(inside, 0, load(inside, 0, 2) + complex_sum(left))
            store(inside, width - 2, load(inside, width - 2, 2) + complex_sum(right))
            for run in range(runs):
                values, top = load(inside, run * RUN_FLOATS, RUN_FLOATS), level + taps[t, y, 0, run, 0] * 2 * wide
                for tap in range(taps[t, y, 0, run, 1]):
                    _add_tap(values, kept, run * room + tap * RUN, back, top + tap * 2 * wide + run * RUN_FLOATS)
        for y in range(tall if reaches_back else 0):
            nearest = min(max(y - BEYOND, 0), ny - 1)
            for x in range(width):
                neighbours_out[other, nearest, x] -= back[y, x]
                back[y, x] = 0
