"""A caller's arrays as k-space. What cannot be used is refused, and what looks like a mistake is named."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Shape
from ..settings import InputError
from .cartesian import CartesianKSpace, all_lines, line_places
from .doubts import between, doubts_about_centre, doubts_about_content, doubts_about_order
from .kspace import KSpace
from .nonuniform import NonuniformKSpace
from .sizes import check_array, shape_of
from .sketch import sketch
from .spikes import Spikes
from .spokes import centre_distances, echo_is_astray
from .stack import StackKSpace

PARTS = [("real", "imag"), ("re", "im"), ("r", "i")]  # h5py reads MATLAB 7.3 and MRD files as the first
ROUNDING = 1e-6  # of the peak: above the error of a transform in single precision, and far below a scanner's noise
SHORTEST_PADDING = 3  # samples; a scanner's integers may be zero by chance


def complex_array(name: str, values: Array, *axes: int | str) -> Array:
    """A named axis may have any length. Real and imaginary parts may be fields, or a further last axis."""
    check_array(name, values)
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


def spatial_axes(kspace: Array) -> str:
    """Those after the frame and the coil. No readout has two samples, so such an axis holds the parts of a number."""
    shape = shape_of(kspace)
    return "zyx" if len(shape) - (shape[-1:] == (2,)) > 4 else "yx"


def voxel_sides(spacing: Sequence[float], axes: str) -> tuple[float, ...]:
    sides = np.asarray(spacing) if shape_of(spacing) == (len(axes),) else np.zeros(1)
    if sides.dtype.kind not in "iuf" or not np.all((sides > 0) & (sides < np.inf)):
        raise InputError(f"spacing cannot be {repr(spacing)[:80]}. Give a voxel's sides in mm, as ({', '.join(axes)}).")
    return tuple(map(float, sides))


def sample_counts(samples: Array, mask: Array | None = None) -> Array:
    """[frame, y, x]: how often each sample was measured. Whatever `mask` says, padding and rounding errors were not."""
    held = _holds_data(samples)
    if mask is None:
        return held.astype(np.float32)
    counts = _counts(mask, samples.shape)
    padding = ~between(held) & held.any(axis=-1, keepdims=True)
    padding &= padding.sum(axis=-1, keepdims=True) >= SHORTEST_PADDING
    rounding = ~held & samples.any(axis=1)
    return counts * ~(padding | rounding)


def readout_is_first(counts: Array) -> bool:
    """Whether whole columns were skipped, and no rows: then the readout runs along y, as in MATLAB and fastMRI."""

    def skipped(across: int) -> float:
        measured = np.asarray(counts.any(axis=across))
        return float(np.sum(between(measured) & ~measured) / max(between(measured).sum(), 1))

    return skipped(across=1) > 0.1 and not skipped(across=2)


def checked_kspace(
    name: str, samples: Array, counts: Array, trajectory: Array | None = None, grid: Shape | None = None
) -> tuple[KSpace, list[str]]:
    """The k-space without its spikes, and the doubts about it."""
    shape, steps = samples.shape, samples.shape[2:-1]
    # From here on, the lines of all partitions follow each other.
    samples, counts = samples.reshape(*shape[:2], -1, shape[-1]), counts.reshape(shape[0], -1, shape[-1])
    filled = np.asarray(samples.any(axis=-1))  # [frame, coil, line]
    doubts = [f"{name} {doubt}" for doubt in doubts_about_content(samples, filled, counts)]
    counts = counts * filled[..., None].any(axis=1)
    frames, rows = np.nonzero(counts.any(axis=-1))
    if not len(frames):
        raise InputError(f"{name} is all zeros where it is measured. Check the data, and the mask.")
    valid = counts[frames, rows] > 0
    few = np.concatenate(
        [sketch(frame[:, own.any(axis=-1)].swapaxes(0, 1)) for frame, own in zip(samples, counts, strict=True)]
    )
    few *= valid[:, None]

    if trajectory is None or grid is None:
        places = line_places(all_lines(steps)[rows])
    else:
        points, (partitions, spokes) = _points(trajectory, (shape[0], *shape[-2:])), np.divmod(rows, steps[-1])
        places = np.rint(centre_distances(points[frames, spokes], valid) * max(grid) / 1.5) + partitions * max(grid)
    spikes = Spikes.find(few, valid, places)
    counts[frames, rows] *= ~spikes.mask
    few *= ~spikes.mask[:, None]
    doubts += spikes.notes()

    if trajectory is None or grid is None:
        about_order = doubts_about_order(samples.reshape(shape), counts.reshape(shape[0], *shape[2:]))
        doubts += [f"{name} {doubt}" for doubt in (*about_order, *doubts_about_centre(few, rows, steps))]
        return CartesianKSpace.from_lines(samples, counts, np.array([all_lines(steps)] * shape[0]), *steps), doubts
    if abs(points).max() < 0.2:
        doubts.append(f"trajectory reaches only {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
    if echo_is_astray(few, points[frames, spokes], valid):
        doubts.append("The echo is far from the trajectory's centre. Check the order of the samples in both.")
    samples, counts = (samples * (counts > 0)[:, None]).reshape(shape), counts.reshape(shape[0], *shape[2:])
    return (NonuniformKSpace if len(grid) == 2 else StackKSpace)(samples, counts, grid, points), doubts


def _holds_data(samples: Array) -> Array:
    """[frame, y, x]. Rounding errors stand apart from all else; the tails of a simulation fade away smoothly."""
    sizes = np.array([abs(frame).max(axis=0) for frame in samples])
    floor = ROUNDING * sizes.max()
    faint, above = np.sum((sizes > 0) & (sizes <= floor)), np.sum((sizes > floor) & (sizes <= 10 * floor))
    return sizes > (floor if faint > max(20 * above, 0.01 * sizes.size) else 0)


def _counts(mask: Array, shape: Shape) -> Array:
    """`mask` may have the k-space's `shape`, coils included."""
    check_array("mask", mask)
    try:
        counts = np.asarray(mask).real
        if counts.ndim == len(shape) and counts.shape[1] in (1, shape[1]):
            counts = counts.max(axis=1)
        counts = np.broadcast_to(counts, (shape[0], *shape[2:])).astype(np.float32)
    except (TypeError, ValueError):
        axes = ", ".join("zyx"[2 - len(shape) :])
        raise InputError(f"mask has shape {shape_of(mask)}. Give numbers that broadcast to [frame, {axes}].") from None
    if not np.all((counts >= 0) & np.isfinite(counts)):
        raise InputError("mask has negative or NaN entries. Give how often each sample was measured.")
    return counts


def _points(trajectory: Array, shape: Shape) -> Array:
    check_array("trajectory", trajectory)
    if len(shape_of(trajectory)) == 3:  # the same in every frame
        trajectory = np.broadcast_to(trajectory, (shape[0], *np.shape(trajectory)))
    points = complex_array("trajectory", trajectory, *shape, 2).real
    if abs(points).max() > 0.55:
        raise InputError(f"trajectory reaches {abs(points).max():.4g}. Give it in cycles per pixel, -0.5 to 0.5.")
    return np.ascontiguousarray(points)


def image_shape(shape: Shape | int) -> Shape:
    sizes = np.ravel(shape) if math.prod(shape_of(shape)) in (1, 2) else np.zeros(1)
    if sizes.dtype.kind not in "iuf" or not np.all((sizes > 0) & (sizes < np.inf) & (sizes == sizes.round())):
        raise InputError(f"The image shape cannot be {repr(shape)[:80]}. Give (y, x), or one number for a square.")
    return int(sizes[0]), int(sizes[-1])
