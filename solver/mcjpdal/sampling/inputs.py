"""A caller's arrays as k-space. What cannot be used is refused, and what looks like a mistake is named."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Shape, centred
from ..settings import InputError
from .cartesian import CartesianKSpace
from .kspace import KSpace
from .nonuniform import NonuniformKSpace
from .sketch import sketch
from .spikes import Spikes
from .spokes import centre_distances, echo_is_astray

PARTS = [("real", "imag"), ("re", "im"), ("r", "i")]  # h5py reads MATLAB 7.3 and MRD files as the first


def complex_array(name: str, values: Array, *axes: int | str) -> Array:
    """A named axis may have any length. Real and imaginary parts may be fields, or a further last axis."""
    try:
        array = np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else np.asarray(values)
        fields = {field.lower(): field for field in array.dtype.names or ()}
        for real, imaginary in PARTS:
            if fields.keys() == {real, imaginary}:
                array = array[fields[real]] + 1j * array[fields[imaginary]]
        if array.shape[len(axes) :] == (2,) and np.isrealobj(array):
            array = array[..., 0] + 1j * array[..., 1]
        array = np.asarray(array, np.complex64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give a complex numpy array.") from None
    fits = all(isinstance(axis, str) or axis == length for axis, length in zip(axes, array.shape, strict=False))
    if array.ndim != len(axes) or not fits or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give it as [{', '.join(map(str, axes))}].")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them, with zeros if they are unmeasured.")
    return array


def checked_kspace(
    name: str,
    samples: Array,
    mask: Array | None = None,
    trajectory: Array | None = None,
    shape: Shape | int | None = None,
) -> tuple[KSpace, list[str]]:
    """The k-space without its spikes, and the doubts about it."""
    if (trajectory is None) != (shape is None):
        raise InputError("trajectory and the image shape (y, x) go together. Give both, or neither.")
    filled = np.asarray(samples.any(axis=-1))  # [frame, coil, line]
    counts = _counts(np.asarray(samples.any(axis=1) if mask is None else mask), (len(samples), *samples.shape[2:]))
    doubts = [f"{name} {doubt}" for doubt in _doubts(samples, filled, counts)]
    counts[~filled.any(axis=1)] = 0
    frames, rows = np.nonzero(counts.any(axis=-1))
    if not len(frames):
        raise InputError(f"{name} is all zeros where it is measured. Check the data, and the mask.")
    valid = counts[frames, rows] > 0
    few = np.concatenate(
        [sketch(frame[:, own.any(axis=-1)].swapaxes(0, 1)) for frame, own in zip(samples, counts, strict=True)]
    )
    few *= valid[:, None]

    if trajectory is None or shape is None:
        places = rows
    else:
        points, grid = _points(trajectory, counts.shape), _grid(shape)
        places = np.rint(centre_distances(points[frames, rows], valid) * max(grid) / 1.5)
    spikes = Spikes.find(few, valid, places)
    counts[frames, rows] *= ~spikes.mask
    few *= ~spikes.mask[:, None]
    doubts += spikes.notes()

    if trajectory is None or shape is None:
        ny = counts.shape[1]
        doubts += [f"{name} {doubt}" for doubt in _doubts_about_centre(few, rows, ny)]
        return CartesianKSpace.from_lines(samples, counts, np.tile(centred(ny), (len(counts), 1)), ny), doubts
    if abs(points).max() < 0.2:
        doubts.append(f"trajectory reaches only {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
    if echo_is_astray(few, points[frames, rows], valid):
        doubts.append("The echo is far from the trajectory's centre. Check the order of the samples in both.")
    return NonuniformKSpace(samples * (counts > 0)[:, None], counts, grid, points), doubts


def _counts(mask: Array, shape: Shape) -> Array:
    try:
        counts = np.broadcast_to(mask[:, 0] if mask.ndim == 4 and mask.shape[1] == 1 else mask, shape)
        counts = counts.real.astype(np.float32)
    except (TypeError, ValueError):
        raise InputError(f"mask has shape {mask.shape}. Give numbers that broadcast to [frame, y, x].") from None
    if not np.all((counts >= 0) & np.isfinite(counts)):
        raise InputError("mask has negative or NaN entries. Give how often each sample was measured.")
    return counts


def _points(trajectory: Array, shape: Shape) -> Array:
    if np.ndim(trajectory) == 3:  # the same in every frame
        trajectory = np.broadcast_to(trajectory, (shape[0], *np.shape(trajectory)))
    points = complex_array("trajectory", trajectory, *shape, 2).real
    if abs(points).max() > 0.55:
        raise InputError(f"trajectory reaches {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
    return np.ascontiguousarray(points)


def _grid(shape: Shape | int) -> Shape:
    sizes = np.ravel(shape)
    if sizes.dtype.kind not in "iuf" or len(sizes) not in (1, 2) or not np.all((sizes > 0) & (sizes == sizes.round())):
        raise InputError(f"The image shape cannot be {shape}. Give (y, x), or one number for a square.")
    return int(sizes[0]), int(sizes[-1])


def _doubts(samples: Array, filled: Array, counts: Array) -> Iterator[str]:
    if samples.any() and not samples.imag.any():
        yield "is real, and k-space is complex. Check that its imaginary part was not lost."
    if empty := np.sum(counts.any(axis=-1) & ~filled.any(axis=1)):
        yield f"is zero in {empty} lines that mask calls measured; they are left out. Check the mask and its axes."
    if np.mean(filled[:, filled.any(axis=(0, 2))] != filled.any(axis=1, keepdims=True) if filled.any() else 0) > 0.05:
        yield "has other lines in each coil. Check that its axes are [frame, coil, y, x]."


def _doubts_about_centre(samples: Array, rows: Array, ny: int) -> Iterator[str]:
    magnitude = np.zeros((ny, samples.shape[-1]))
    np.maximum.at(magnitude, rows, abs(samples).sum(axis=1))
    peak = np.unravel_index(magnitude.argmax(), magnitude.shape)
    if magnitude.max() < 5 * np.median(magnitude[magnitude > 0]):
        yield "has no peak, as k-space has. Check that it is neither images nor noise."
    elif any(abs(index - n // 2) > n / 3 for index, n in zip(peak, magnitude.shape, strict=True)):
        yield f"peaks at (y, x) = ({peak[0]}, {peak[1]}), and its centre must be at n // 2. Apply numpy.fft.fftshift."
