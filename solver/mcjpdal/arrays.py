"""Array helpers. The centre of an axis of length n is index n // 2, in k-space as in the image."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# numpy 2 transforms rows as fast as scipy, whose import takes a fifth of a second.
fourier = import_module("scipy.fft" if np.__version__.startswith("1.") else "numpy.fft")

Array = NDArray[Any]
Shape = tuple[int, ...]


def floats(array: Array) -> Array:
    """A float32 view in which the last axis alternates between real and imaginary parts."""
    return array.view(np.float32)


def rows(array: Array) -> Array:
    """A float32 view with all but the first axis flattened."""
    return floats(array).reshape(len(array), -1)


def aligned(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Zeros that begin on a cache line: a vector that straddles two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def aligned_like(array: Array) -> Array:
    return aligned(array.shape, array.dtype)


def normalise(array: Array) -> None:
    """In place, so that the largest real or imaginary part is 1: it is quicker to find than the largest magnitude."""
    parts = floats(array)
    parts /= max(parts.max(), -parts.min()) or 1


def coil_covariance(samples: Array) -> Array:
    """[coil, coil]: summed over `samples` [coil, ...], in double precision."""
    exact = samples.reshape(len(samples), -1).astype(np.complex128)
    return exact @ exact.conj().T


def centred(length: int) -> Array:
    """The position of each index, counted from the centre."""
    return np.arange(length) - length // 2


def last_axes(count: int) -> Shape:
    return tuple(range(-count, 0))


def along_first(values: Array, dimensions: int) -> Array:
    """`values` [n], to broadcast against an array [n, ...] that has so many further `dimensions`."""
    return values.reshape(-1, *[1] * dimensions)


def outer(factors: Iterable[Array]) -> Array:
    """The product of one vector along each axis."""
    return reduce(np.multiply.outer, factors)


def planes(array: Array) -> Array:
    """A view [plane, y, x]."""
    return array.reshape(-1, *array.shape[-2:])


def fft(array: Array, axes: Shape = (-2, -1), inverse: bool = False) -> Array:
    """The centred, orthonormal Fourier transform."""
    transform = fourier.ifftn if inverse else fourier.fftn
    spectrum = transform(np.fft.ifftshift(array, axes), axes=axes, norm="ortho")
    return np.fft.fftshift(spectrum, axes).astype(np.complex64, copy=False)


def ifft(array: Array, axes: Shape = (-2, -1)) -> Array:
    return fft(array, axes, inverse=True)


def resize(array: Array, shape: Shape) -> Array:
    """Crop or zero-pad the last axes about their centres."""
    out = np.zeros(array.shape[: -len(shape)] + tuple(shape), array.dtype)
    common = np.minimum(shape, array.shape[-len(shape) :])

    def middle(of: Array) -> Array:
        starts = np.array(of.shape[-len(shape) :]) // 2 - common // 2
        index: Any = (..., *map(slice, starts, starts + common))
        return of[index]

    middle(out)[...] = middle(array)
    return out


def blurred(images: Array, bandwidth: float, dimensions: int = 2) -> Array:
    """A Gaussian low-pass; `bandwidth` is its standard deviation in cycles per field of view."""
    axes = last_axes(dimensions)
    window = outer(np.exp(-0.5 * (centred(images.shape[axis]) / bandwidth) ** 2).astype(np.float32) for axis in axes)
    return ifft(fft(images, axes) * window, axes)
