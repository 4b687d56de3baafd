"""Array helpers. The centre of an axis of length n is index n // 2, in k-space as in the image."""

import math
from collections.abc import Sequence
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


def centred(length: int) -> Array:
    """The position of each index, counted from the centre."""
    return np.arange(length) - length // 2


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


def fourier_resample(images: Array, shape: Shape) -> Array:
    """The same field of view and intensities on another grid, by cropping or padding k-space."""
    if images.shape[-2:] == tuple(shape):
        return images

    def matrix(new: int, old: int) -> Array:
        return ifft(resize(fft(np.eye(old), (1,)), (new,)), (1,)) * np.float32(np.sqrt(new / old))

    along_y, along_x = map(matrix, shape, images.shape[-2:])
    return along_y.T @ (images @ along_x)


def blurred(images: Array, bandwidth: float) -> Array:
    """A Gaussian low-pass; `bandwidth` is its standard deviation in cycles per field of view."""
    window = np.outer(*(np.exp(-0.5 * (centred(n) / bandwidth) ** 2).astype(np.float32) for n in images.shape[-2:]))
    return ifft(fft(images) * window)


def linear_resample(images: Array, shape: Shape) -> Array:
    """The same field of view on another grid, by bilinear interpolation."""

    def matrix(new: int, old: int) -> Array:
        positions = np.clip(centred(new) * old / new + old // 2, 0, old - 1)
        return np.maximum(1 - abs(positions - np.arange(old)[:, None]), 0).astype(np.float32)

    along_y, along_x = map(matrix, shape, images.shape[-2:])
    return along_y.T @ (images @ along_x)


def cubic_weights(positions: Array, length: int) -> Array:
    """[position, sample]: Catmull-Rom interpolation."""
    distance = abs(positions[:, None] - np.arange(length))
    far = np.maximum(2 - distance, 0)
    weights = np.where(distance < 1, 1 + distance**2 * (1.5 * distance - 2.5), (far - 1) * far**2 / 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def cubic_resample(images: Array, shape: Shape) -> Array:
    """The same field of view on another grid, by cubic interpolation."""
    along_y, along_x = (
        cubic_weights(np.clip(centred(new) * old / new + old // 2, 0, old - 1), old)
        for new, old in zip(shape, images.shape[-2:], strict=True)
    )
    return along_y @ images @ along_x.T
