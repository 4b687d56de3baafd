"""The difference between each frame and its neighbour, warped onto it by cubic interpolation."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..numerics.kernels import kernel
from ..numerics.lanes import complex_sum, load, repeat, store, tile
from ..numerics.parallel import split
from .base import Operator

SHARPNESS = np.float32(-0.75)  # Keys' parameter; the textbook -0.5 blurs more


class WarpedDifference(Operator):
    """[frame, y, x] -> f_t(x) - f_(t - lag)(x - d_t(x)), for motion d [frame, (dy, dx), y, x] in pixels.

    In open time, a frame without that neighbour gives zero.
    """

    def __init__(self, motion: Array, cyclic: bool, lag: int = 1) -> None:
        shape = [len(motion), *motion.shape[2:]]
        super().__init__(shape, shape)
        self.motion, self.cyclic, self.lag = np.ascontiguousarray(motion, np.float32), cyclic, lag

    def forward(self, x: Array, out: Array) -> None:
        split(_forward, len(x), x, self.motion, self.lag, self.cyclic, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(_add_adjoint, len(z), z, self.motion, self.lag, self.cyclic, out)


@kernel
def _cubic(position: Any, length: int, x: int, weights: Array) -> np.int32:
    """Set the weights of four samples. Returns the first one's index, in an image padded by 2."""
    position = min(max(position, np.float32(0)), np.float32(length - 1))
    one, a, whole = np.float32(1), SHARPNESS, np.int32(position)
    s = position - np.float32(whole)
    r = one - s
    weights[4 * x] = a * s * r * r
    weights[4 * x + 1] = r * r * (one + s + s) - a * s * s * r
    weights[4 * x + 2] = s * s * (one + r + r) - a * s * r * r
    weights[4 * x + 3] = a * s * s * r
    return whole + 1


@kernel
def _taps(motion: Array, y: int, corners: Array, along_y: Array, along_x: Array) -> None:
    """For each pixel of row y: where its 4 x 4 samples begin, and their weights."""
    _, ny, nx = motion.shape
    for x in range(nx):
        corners[x] = _cubic(np.float32(y) - motion[0, y, x], ny, x, along_y) * (nx + 4)
    for x in range(nx):
        corners[x] += _cubic(np.float32(x) - motion[1, y, x], nx, x, along_x)


@kernel
def _forward(start: int, stop: int, images: Array, motion: Array, lag: int, cyclic: bool, out: Array) -> None:
    frames, ny, nx = images.shape
    padded = np.zeros((ny + 4, nx + 4), np.complex64)
    corners, along_y, along_x = np.empty(nx, np.int32), np.empty(4 * nx, np.float32), np.empty(4 * nx, np.float32)
    for t in range(start, stop):
        if not (cyclic or 0 <= t - lag < frames):
            out[t] = 0
            continue
        for y in range(ny):
            for x in range(nx):
                padded[y + 2, x + 2] = images[(t - lag) % frames, y, x]
        for y in range(ny):
            _taps(motion[t], y, corners, along_y, along_x)
            for x in range(nx):
                columns = load(padded, corners[x], 8) * tile(load(along_y, 4 * x, 1), 8)
                for i in range(1, 4):
                    columns += load(padded, corners[x] + i * (nx + 4), 8) * tile(load(along_y, 4 * x + i, 1), 8)
                warped = complex_sum(columns * repeat(load(along_x, 4 * x, 4), 2))
                pixel = (t * ny + y) * nx + x
                store(out, pixel, load(images, pixel, 2) - warped)


@kernel
def _add_adjoint(start: int, stop: int, z: Array, motion: Array, lag: int, cyclic: bool, out: Array) -> None:
    frames, ny, nx = z.shape
    padded = np.empty((ny + 4, nx + 4), np.complex64)
    corners, along_y, along_x = np.empty(nx, np.int32), np.empty(4 * nx, np.float32), np.empty(4 * nx, np.float32)
    for source in range(start, stop):
        padded[:] = 0
        t = (source + lag) % frames
        for y in range(ny if cyclic or t == source + lag else 0):
            _taps(motion[t], y, corners, along_y, along_x)
            for offset in range(8):  # neighbours' stores overlap, which would stall the processor
                for x in range(offset, nx, 8):
                    row = tile(load(z, (t * ny + y) * nx + x, 2), 4) * repeat(load(along_x, 4 * x, 4), 2)
                    for i in range(4):
                        at = corners[x] + i * (nx + 4)
                        store(padded, at, load(padded, at, 8) + row * tile(load(along_y, 4 * x + i, 1), 8))
        has_neighbour = cyclic or 0 <= source - lag < frames
        for y in range(ny):
            for x in range(nx):
                out[source, y, x] += (z[source, y, x] if has_neighbour else np.complex64(0)) - padded[y + 2, x + 2]
