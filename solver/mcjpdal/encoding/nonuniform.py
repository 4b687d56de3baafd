"""Non-uniform encoding: coil maps, an FFT on a slightly larger grid, and interpolation to each frame's samples.

The interpolation kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019). Each point of
the grid is a vector of eight coils, which go through all steps together. A group of fewer coils takes as many frames
through the FFTs as fit beside each other.
"""

import numpy as np

from ..arrays import Array, Shape, aligned, centred
from ..numerics.kernels import kernel, scratch
from ..numerics.lane_fft import LANES, SEQUENCES, Plan, get, next_length, plan_for, put, transform
from ..numerics.lanes import complex_sum, full, imaginary_parts, load, real_parts, store, tile, times_i
from ..numerics.parallel import each, split
from .base import Encoding

WIDTH = 6  # grid points; with an oversampling of 1.25 the error is below 1e-3, a tenth of a very good scan's noise
SPARE = WIDTH - 1  # odd, which also keeps rows from competing for the same places in the cache
TABLE = 4096  # values of the kernel from one grid point to the next
PIECES = 4  # of a still object's samples, which threads take back to images side by side

Plans = tuple[Plan, ...]  # along y and x


def frames_together(coils: int) -> int:
    """Those that the last group of `coils` takes at once."""
    return SEQUENCES // (coils % SEQUENCES or SEQUENCES)


class Gridding:
    """The Fourier transform of images of `shape`, at `trajectory` [frame, sample, (ky, kx)] in cycles per pixel."""

    def __init__(self, shape: Shape, trajectory: Array, oversampling: float = 1.25) -> None:
        self.shape = shape
        self.grid = [2 * next_length(int(np.ceil(n * oversampling / 2))) for n in shape]
        self.plans = tuple(map(plan_for, self.grid))
        sharpness = 0.97 * np.pi * WIDTH * (1 - 0.5 / oversampling)

        def profile(z: Array) -> Array:
            return np.exp(sharpness * (np.sqrt(np.maximum(1 - z**2, 0)) - 1))

        table = profile((np.arange(TABLE + 2)[:, None] / TABLE + np.arange(WIDTH)) / (WIDTH / 2) - 1).astype("f")
        self.corners, self.taps = np.empty(trajectory.shape, np.int32), np.empty((*trajectory.shape, WIDTH), "f")
        points, taps = np.ascontiguousarray(trajectory, np.float32).reshape(-1, 2), self.taps.reshape(-1, 2, WIDTH)
        split(_taps, len(points), points, np.array(self.grid), table, self.corners.reshape(-1, 2), taps)
        z = np.linspace(-1, 1, 201)
        waves = (np.cos(np.pi * WIDTH / m * np.outer(centred(n), z)) for m, n in zip(self.grid, shape, strict=True))
        shading = np.outer(*(wave @ profile(z) * WIDTH / 200 for wave in waves))
        self.gain = (1 / (shading * np.sqrt(np.prod(shape)))).astype(np.float32)

    def in_lanes(self, coil_images: Array) -> Array:
        """[group, y, x, lane], with the interpolation's shading undone. A small group repeats, once for each frame."""
        starts = range(0, len(coil_images), SEQUENCES)
        lanes = aligned((len(starts), *self.shape, LANES), np.float32)
        for group, start in zip(lanes.view(np.complex64), starts, strict=True):
            shaded = np.moveaxis(coil_images[start : start + SEQUENCES] * self.gain, 0, -1)
            for at in range(0, SEQUENCES + 1 - shaded.shape[-1], shaded.shape[-1]):
                group[..., at : at + shaded.shape[-1]] = shaded
        return lanes

    def room(self) -> Array:
        """The grid [y, x, lane], with spare columns for the taps that wrap around."""
        height, width = self.grid
        return aligned((height, width + SPARE, LANES), np.float32)

    def sample(self, maps: Array, coils: int, images: Array, part: slice, room: Array) -> Array:
        """[frame, coil, sample] of the `images` of a `part` of the frames, times `maps` that are `in_lanes`."""
        samples = np.empty((len(images), coils, self.taps.shape[1]), np.complex64)
        _encode(images, maps, self.plans, self.corners[part], self.taps[part], room, samples)
        return samples

    def add_images(self, maps: Array, samples: Array, part: slice, out: Array, room: Array) -> None:
        """The adjoint of `sample`."""
        _decode(samples, maps, self.plans, self.corners[part], self.taps[part], room, out)

    def samples_of(self, coil_images: Array) -> Array:
        """[coil, sample] of the first frame."""
        ones, lanes = np.ones((1, *self.shape), np.complex64), self.in_lanes(coil_images)
        samples = np.empty((len(coil_images), self.taps.shape[1]), np.complex64)

        def sample(start: int, stop: int) -> None:
            own = np.empty((1, len(samples), stop - start), np.complex64)
            _encode(ones, lanes, self.plans, self.corners[:1, start:stop], self.taps[:1, start:stop], self.room(), own)
            samples[:, start:stop] = own[0]

        split(sample, samples.shape[1])
        return samples

    def images_of(self, samples: Array) -> Array:
        """The adjoint of `samples_of`. Its pieces are the same for any number of threads, and so is its rounding."""
        (ny, nx), count = self.shape, samples.shape[1]
        length = max(-(-count // PIECES), 2 * ny * nx)  # or else its FFT would cost more than it saves

        def image(piece: slice) -> Array:
            images, grid = np.empty((len(samples), ny, nx), np.complex64), self.room()
            corners, taps = self.corners[:1, piece], self.taps[:1, piece]
            for at in range(0, len(samples), SEQUENCES):
                group = np.ascontiguousarray(samples[at : at + SEQUENCES, piece], np.complex64)
                _to_images(group[None], 0, len(group), self.plans, corners, taps, ny, nx, grid)
                images[at : at + SEQUENCES] = np.moveaxis(grid.view(np.complex64)[:ny, :nx, : len(group)], -1, 0)
            return images

        return np.sum(each(image, [slice(at, at + length) for at in range(0, count, length)]), axis=0) * self.gain


class NonuniformEncoding(Encoding):
    """[frame, y, x] -> [frame, coil, sample], at `trajectory` [frame, sample, (ky, kx)] in cycles per pixel."""

    def __init__(self, maps: Array, trajectory: Array, oversampling: float = 1.25) -> None:
        frames, samples, _ = trajectory.shape
        super().__init__([frames, len(maps), samples], [frames, *maps.shape[1:]])
        self.gridding = Gridding(maps.shape[1:], trajectory, oversampling)
        self.maps, self.together = self.gridding.in_lanes(maps), frames_together(len(maps))

    def _encoded(self, x: Array, part: slice) -> Array:
        return self.gridding.sample(self.maps, self.oshape[1], x[part], part, self.gridding.room())

    def _add_decoded(self, samples: Array, part: slice, out: Array) -> None:
        self.gridding.add_images(self.maps, samples, part, out[part], self.gridding.room())


@kernel
def _encode(images: Array, maps: Array, plans: Plans, corners: Array, taps: Array, grid: Array, out: Array) -> None:
    for group in range(len(maps)):
        first = group * SEQUENCES
        coils = min(out.shape[1] - first, SEQUENCES)
        for start in range(0, len(images), SEQUENCES // coils):
            few = images[start : start + SEQUENCES // coils]
            _place_rows(few, maps[group], _lanes_of_frames(coils), plans[1], grid)
            _transform_columns(grid, images.shape[1], False, plans[0])
            _repeat_columns(grid)
            for t in range(start, start + len(few)):
                _interpolate(grid, corners[t], taps[t], (t - start) * coils, out[t, first : first + coils])


@kernel
def _decode(samples: Array, maps: Array, plans: Plans, corners: Array, taps: Array, grid: Array, out: Array) -> None:
    frames, ny, nx = out.shape
    for group in range(len(maps)):
        first = group * SEQUENCES
        coils = min(samples.shape[1] - first, SEQUENCES)
        for start in range(0, frames, SEQUENCES // coils):
            few = slice(start, start + SEQUENCES // coils)
            _to_images(samples[few], first, coils, plans, corners[few], taps[few], ny, nx, grid)
            _add_combined(grid, maps[group], _lanes_of_frames(coils), out[few])


@kernel
def _to_images(
    samples: Array, first: int, coils: int, plans: Plans, corners: Array, taps: Array, ny: int, nx: int, grid: Array
) -> None:
    """Leaves the shaded images of a group of coils, from the `first` on, in the corner of `grid`."""
    for at in range(grid.size // LANES):
        put(grid, at, full(LANES, 0))
    for t in range(len(samples)):
        _spread(samples[t, first : first + coils], t * coils, corners[t], taps[t], grid)
    _fold_columns(grid)
    _transform_columns(grid, ny, True, plans[0])
    _restore_rows(grid, ny, nx, plans[1])


@kernel
def _lanes_of_frames(coils: int) -> Array:
    """[frame, lane]: 1 in the lanes that hold the frame's coils."""
    masks = scratch(SEQUENCES * LANES).reshape(SEQUENCES, LANES)
    for lane in range(LANES):
        masks[lane // (2 * coils), lane] = 1
    return masks


@kernel
def _taps(start: int, stop: int, points: Array, grid: Array, table: Array, corners: Array, taps: Array) -> None:
    for i in range(start, stop):
        for axis in range(2):
            edge = np.float64(points[i, axis]) * grid[axis] - WIDTH / 2
            first = int(np.ceil(edge))
            row = int((first - edge) * TABLE)
            share, below = full(WIDTH, (first - edge) * TABLE - row), load(table, row * WIDTH, WIDTH)
            store(taps, (2 * i + axis) * WIDTH, below + share * (load(table, (row + 1) * WIDTH, WIDTH) - below))
            corners[i, axis] = first % grid[axis]


@kernel
def _wrapped(index: int, length: int) -> int:
    return index + length if index < 0 else index - length if index >= length else index


@kernel
def _place_rows(images: Array, maps: Array, masks: Array, plan: Plan, grid: Array) -> None:
    """Row y of the grid becomes the FFT of the images' row y, whose centre goes first."""
    (frames, ny, nx), width = images.shape, grid.shape[1] - SPARE
    line, other = scratch(width * LANES), scratch(width * LANES)
    for y in range(ny):
        line[(nx - nx // 2) * LANES : (width - nx // 2) * LANES] = 0
        for x in range(nx):
            pixel, factors = full(LANES, 0), get(maps, y * nx + x)
            for t in range(frames):
                pixel += get(masks, t) * tile(load(images, (t * ny + y) * nx + x, 2), SEQUENCES)
            seen = real_parts(factors) * pixel + imaginary_parts(factors) * times_i(pixel)
            put(line, _wrapped(x - nx // 2, width), seen)
        spectrum = transform(line, other, plan)
        for x in range(width):
            put(grid, y * (width + SPARE) + x, get(spectrum, x))


@kernel
def _transform_columns(grid: Array, ny: int, inverse: bool, plan: Plan) -> None:
    """From the first `ny` rows to all of k-space, or back. The inverse is the same transform, read backwards."""
    height, pitch, _ = grid.shape
    line, other = scratch(height * LANES), scratch(height * LANES)
    for x in range(pitch - SPARE):
        line[(ny - ny // 2) * LANES : (height - ny // 2) * LANES] = 0
        for y in range(height if inverse else ny):
            put(line, y if inverse else _wrapped(y - ny // 2, height), get(grid, y * pitch + x))
        result = transform(line, other, plan)
        for y in range(ny if inverse else height):
            put(grid, y * pitch + x, get(result, _wrapped(ny // 2 - y, height) if inverse else y))


@kernel
def _restore_rows(grid: Array, ny: int, nx: int, plan: Plan) -> None:
    width = grid.shape[1] - SPARE
    line, other = scratch(width * LANES), scratch(width * LANES)
    for y in range(ny):
        for x in range(width):
            put(line, x, get(grid, y * (width + SPARE) + x))
        result = transform(line, other, plan)
        for x in range(nx):
            put(grid, y * (width + SPARE) + x, get(result, _wrapped(nx // 2 - x, width)))


@kernel
def _add_combined(grid: Array, maps: Array, masks: Array, out: Array) -> None:
    frames, ny, nx = out.shape
    for y in range(ny):
        for x in range(nx):
            seen, factors = get(grid, y * grid.shape[1] + x), get(maps, y * nx + x)
            products = real_parts(factors) * seen - imaginary_parts(factors) * times_i(seen)
            for t in range(frames):
                at = (t * ny + y) * nx + x
                store(out, at, load(out, at, 2) + complex_sum(get(masks, t) * products))


@kernel
def _repeat_columns(grid: Array) -> None:
    """The first, in the spare ones."""
    height, pitch, _ = grid.shape
    for y, x in np.ndindex(height, SPARE):
        put(grid, (y + 1) * pitch - SPARE + x, get(grid, y * pitch + x))


@kernel
def _fold_columns(grid: Array) -> None:
    """The adjoint of `_repeat_columns`."""
    height, pitch, _ = grid.shape
    for y, x in np.ndindex(height, SPARE):
        put(grid, y * pitch + x, get(grid, y * pitch + x) + get(grid, (y + 1) * pitch - SPARE + x))


@kernel
def _interpolate(grid: Array, corners: Array, taps: Array, sequence: int, out: Array) -> None:
    """`out` [coil, sample] takes the grid's lanes from that `sequence` on."""
    height, pitch, _ = grid.shape
    coils = scratch(LANES).view(np.complex64)
    for i in range(len(corners)):
        total, top, left = full(LANES, 0), corners[i, 0], corners[i, 1]
        for j in range(WIDTH):
            row, at = full(LANES, 0), _wrapped(top + j, height) * pitch + left
            for k in range(WIDTH):
                row += get(grid, at + k) * full(LANES, taps[i, 1, k])
            total += row * full(LANES, taps[i, 0, j])
        store(coils, 0, total)
        for coil in range(len(out)):
            out[coil, i] = coils[sequence + coil]


@kernel
def _spread(samples: Array, sequence: int, corners: Array, taps: Array, grid: Array) -> None:
    """The adjoint of `_interpolate`."""
    height, pitch, _ = grid.shape
    coils = scratch(len(corners) * LANES).view(np.complex64)
    for coil in range(len(samples)):
        for i in range(len(corners)):
            coils[i * SEQUENCES + sequence + coil] = samples[coil, i]
    for i in range(len(corners)):
        sample, top, left = load(coils, i * SEQUENCES, LANES), corners[i, 0], corners[i, 1]
        for j in range(WIDTH):
            row, at = sample * full(LANES, taps[i, 0, j]), _wrapped(top + j, height) * pitch + left
            for k in range(WIDTH):
                put(grid, at + k, get(grid, at + k) + row * full(LANES, taps[i, 1, k]))
