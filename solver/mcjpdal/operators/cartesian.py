"""Cartesian encoding: coil maps, then the Fourier transform along y at the measured lines only.

The few lines of a frame are cheaper as one real matrix product than as an FFT, at any size. With
p = (1 - i)/2 g and h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y].
"""

import numpy as np
from scipy import fft

from ..arrays import Array, centred, floats
from ..numerics.kernels import kernel
from .encoding import Encoding


class CartesianEncoding(Encoding):
    """[frame, y, x] -> [frame, coil, line, x].

    `lines` [frame, line] holds each line's distance from the centre of k-space, in cycles per `period` rows. Rows
    that are `period` apart fold onto each other. The readout stays in image space, unless `transform_readout` is
    set because some of its samples were not measured. That transform is not centred: sample 0 is the echo.
    """

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False, period: float = 0) -> None:
        coils, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), ny, nx])
        period = period or ny
        angles = (2 * np.pi * (lines[..., None] * centred(ny | 1) / period % 1)).astype(np.float32)
        self.hartley = (np.cos(angles) + np.sin(angles)) / np.float32(np.sqrt(period))
        self.maps = np.ascontiguousarray(maps * np.complex64(0.5 - 0.5j), np.complex64)
        self.transform_readout = transform_readout

    def _encoded(self, x: Array, t: int) -> Array:
        lines = np.empty(self.oshape[1:], np.complex64)
        _encode(x[t], self.maps, self.hartley[t], floats(lines))
        return fft.fft(lines, norm="ortho", overwrite_x=True) if self.transform_readout else lines

    def _add_decoded(self, lines: Array, t: int, out: Array) -> None:
        if self.transform_readout:
            lines = fft.ifft(lines, norm="ortho", overwrite_x=True)
        _decode(floats(lines), self.maps, self.hartley[t], out[t])


@kernel
def _encode(image: Array, maps: Array, hartley: Array, out: Array) -> None:
    coils, ny, nx = maps.shape
    folded, p, q = np.empty((ny | 1, nx), np.complex64), np.empty(nx, np.complex64), np.empty(nx, np.complex64)
    for c in range(coils):
        for y in range(ny // 2 + 1):
            mirror = len(folded) - 1 - y
            for x in range(nx):
                p[x] = maps[c, y, x] * image[y, x]
            for x in range(nx):
                q[x] = maps[c, mirror, x] * image[mirror, x] if mirror < ny else 0
            for row, a, b in (y, p, q), (mirror, q, p):
                for x in range(nx):
                    folded[row, x] = complex(a[x].real - b[x].imag, a[x].imag + b[x].real)
        np.dot(hartley, folded.view(np.float32), out[c])


@kernel
def _decode(lines: Array, maps: Array, hartley: Array, out: Array) -> None:
    coils, ny, nx = maps.shape
    folded = np.empty((ny | 1, nx), np.complex64)
    for c in range(coils):
        np.dot(hartley.T, lines[c], folded.view(np.float32))
        for y in range(ny):
            mirror = len(folded) - 1 - y
            for x in range(nx):
                p, q = folded[y, x], folded[mirror, x]
                out[y, x] += maps[c, y, x].conjugate() * complex(p.real + q.imag, p.imag - q.real)
