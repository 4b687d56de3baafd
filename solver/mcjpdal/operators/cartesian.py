"""Cartesian encoding: coil maps, then the Fourier transform along y at the measured lines only.

The few lines of a frame are cheaper as one real matrix product than as an FFT, at any size. With
p = (1 - i)/2 g and h[y] = p[y] + i p[-y], the Fourier coefficient of g is sum_y (cos + sin)(2 pi k y / n) h[y].
"""

import numpy as np

from ..arrays import Array, centred, fft, floats, ifft
from ..numerics.kernels import kernel
from ..numerics.parallel import split
from .base import Operator


class CartesianEncoding(Operator):
    """[frame, y, x] -> [frame, coil, line, x].

    `lines` [frame, line] holds each line's distance from the centre of k-space. The readout stays in
    image space, unless `transform_readout` is set because some of its samples were not measured.
    """

    def __init__(self, maps: Array, lines: Array, transform_readout: bool = False) -> None:
        coils, ny, nx = maps.shape
        super().__init__([len(lines), coils, lines.shape[1], nx], [len(lines), ny, nx])
        angles = 2 * np.pi / ny * lines[..., None] * centred(ny)
        self.hartley = ((np.cos(angles) + np.sin(angles)) / np.sqrt(ny)).astype(np.float32)
        self.maps = np.ascontiguousarray(maps * (0.5 - 0.5j), np.complex64)
        self.transform_readout = transform_readout

    def forward(self, x: Array, out: Array) -> None:
        split(self._forward, len(x), x, out)

    def add_adjoint(self, z: Array, out: Array) -> None:
        split(self._add_adjoint, len(z), z, out)

    def _forward(self, start: int, stop: int, x: Array, out: Array) -> None:
        _encode(start, stop, x, self.maps, self.hartley, floats(out))
        if self.transform_readout:
            out[start:stop] = fft(out[start:stop], (-1,))

    def _add_adjoint(self, start: int, stop: int, z: Array, out: Array) -> None:
        lines = ifft(z[start:stop], (-1,)) if self.transform_readout else z[start:stop]
        _decode(floats(np.ascontiguousarray(lines)), self.maps, self.hartley[start:stop], out[start:stop])


@kernel
def _encode(start: int, stop: int, images: Array, maps: Array, hartley: Array, out: Array) -> None:
    coils, ny, nx = maps.shape
    folded, p, q = np.empty((ny, nx), np.complex64), np.empty(nx, np.complex64), np.empty(nx, np.complex64)
    for t in range(start, stop):
        for c in range(coils):
            for y in range(ny // 2 + 1):
                mirror = (2 * (ny // 2) - y) % ny
                for x in range(nx):
                    p[x], q[x] = maps[c, y, x] * images[t, y, x], maps[c, mirror, x] * images[t, mirror, x]
                for row, a, b in (y, p, q), (mirror, q, p):
                    for x in range(nx):
                        folded[row, x] = complex(a[x].real - b[x].imag, a[x].imag + b[x].real)
            np.dot(hartley[t], folded.view(np.float32), out[t, c])


@kernel
def _decode(lines: Array, maps: Array, hartley: Array, out: Array) -> None:
    coils, ny, nx = maps.shape
    folded = np.empty((ny, nx), np.complex64)
    for t in range(len(lines)):
        for c in range(coils):
            np.dot(hartley[t].T, lines[t, c], folded.view(np.float32))
            for y in range(ny):
                mirror = (2 * (ny // 2) - y) % ny
                for x in range(nx):
                    p, q = folded[y, x], folded[mirror, x]
                    out[t, y, x] += maps[c, y, x].conjugate() * complex(p.real + q.imag, p.imag - q.real)
