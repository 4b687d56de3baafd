"""Displacement fields [axis, *shape] in pixels: the tissue at x in the reference lies at x + field(x) in a frame."""

import numpy as np
import scipy

from ..arrays import Array

LEAST_AREA = 0.1  # of a pixel, after the displacement; at zero it folds


def positions(field: Array) -> Array:
    return np.indices(field.shape[1:], np.float32) + field


def in_view(points: Array, margin: float = 0.0) -> Array:
    """Which of the `positions` of a field lie in the image."""
    last = np.reshape(points.shape[1:], (-1, *[1] * len(points))) - 1
    return np.all((points >= -margin) & (points <= last + margin), axis=0)


def sample(field: Array, points: Array) -> Array:
    """The field at points [axis, ...]."""
    return np.array([scipy.ndimage.map_coordinates(part, points, order=1, mode="nearest") for part in field])


def warp(image: Array, field: Array) -> Array:
    """A frame as it lies in the reference, by cubic splines. Tissue that has left the view is zero."""
    if not field.any():
        return image.copy()
    points = positions(field)
    return scipy.ndimage.map_coordinates(image, points, order=3, mode="mirror") * in_view(points, margin=0.5)


def step_forward(field: Array, motion: Array) -> Array:
    """The field of the next frame, from that frame's `motion`, which is stored where it ends."""
    ahead = field
    for _ in range(3):
        ahead = field + sample(motion, positions(ahead))
    return ahead


def step_back(field: Array, motion: Array) -> Array:
    """The field of the frame before, from this frame's `motion`."""
    return field - sample(motion, positions(field))


def jacobian(field: Array) -> Array:
    """The determinant: the area, or the volume, of each pixel after the displacement."""
    slopes = np.array([np.gradient(part) for part in positions(field)])
    return np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1)))


def unfolded(field: Array) -> Array:
    """The field, smoothed ever more widely about any place where it nearly folds."""
    width, axes = 1.0, tuple(range(1, field.ndim))
    while (folds := jacobian(field) < LEAST_AREA).any():
        if width > max(folds.shape):
            return np.zeros_like(field) + field.mean(axis=axes, keepdims=True)
        near = np.exp(-((scipy.ndimage.distance_transform_edt(~folds) / (3 * width)) ** 2)).astype(np.float32)
        field = field + near * (scipy.ndimage.gaussian_filter(field, width, mode="nearest", axes=axes) - field)
        width *= 1.3
    return field
