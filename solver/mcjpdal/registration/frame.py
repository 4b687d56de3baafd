"""One frame is registered to two templates that lie in the reference, from coarse to fine."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..arrays import Array
from .brightness import Template, contrast_change
from .fields import LEAST_AREA, in_view, positions, sample, unfolded
from .smoothness import Smoothness
from .splines import Spacing, Splines, splines_over

SMALLEST_GRID = 16
ITERATIONS = 4  # on each grid


def register(
    image: Array, reference: Array, recent: Array, *, start: Array, previous: Array, spacing: Spacing
) -> Array:
    """The field that warps `image` onto both templates, found from `start`. Bright tissue is about 1 in each.

    `previous` is the field of the frame before.
    """
    field, aspect = start, np.array(spacing) / min(spacing)
    for halvings in range(int(np.log2(np.median(image.shape * aspect) / SMALLEST_GRID)), 0, -1):
        # Thick slices are left alone until the pixels have caught up, and every axis keeps two.
        strides = np.clip(np.rint(2**halvings / aspect), 1, np.array(image.shape) - 1).astype(int)
        factors = strides.reshape(-1, *[1] * image.ndim).astype(np.float32)
        small, *targets = (_shrunk(one, strides) for one in (image, reference, recent))
        coarse = _strided(field, strides) / factors
        splines = splines_over(small.shape, tuple(aspect * strides))
        values = splines.fit(coarse)
        change = _descend(small, targets, splines, values, values) - values
        field = field + factors * sample(splines.expand(change), np.indices(image.shape) / factors)
    splines = splines_over(image.shape, spacing)
    values = _descend(image, (reference, recent), splines, splines.fit(field), splines.fit(previous))
    return unfolded(splines.expand(values))


def _strided(array: Array, strides: Array) -> Array:
    return array[(slice(None),) * (array.ndim - len(strides)) + tuple(np.s_[::stride] for stride in strides)]


def _shrunk(image: Array, strides: Array) -> Array:
    return _strided(scipy.ndimage.gaussian_filter(image, strides / 2 * (strides > 1), mode="nearest"), strides)


def _descend(image: Array, targets: Sequence[Array], splines: Splines, values: Array, previous: Array) -> Array:
    """Gauss-Newton steps on the knots' `values`."""
    reference, recent = targets
    prefiltered = scipy.ndimage.spline_filter(image, mode="mirror", output=np.float32)
    for iteration in range(ITERATIONS):
        points = positions(splines.expand(values))
        warped = scipy.ndimage.map_coordinates(prefiltered, points, mode="mirror", prefilter=False)
        seen = in_view(points)
        if not iteration:
            changed = contrast_change(seen * (warped - reference), splines)
            # Between like frames a large residual is motion yet to be followed. Against the reference, it is anything.
            templates = Template(reference, splines, changed, 1), Template(recent, splines, changed, changed)
            smoothness = Smoothness(splines, previous, changed, contrast_change(seen * (warped - recent), splines))
        gradient, hessian = np.zeros_like(values), np.zeros((len(values), *values.shape), np.float32)
        for template in templates:
            residual, weight = template.compare(warped)
            slopes = seen * template.slopes  # the frame's own would squeeze away whatever is new in it
            gradient += splines.pool(residual * slopes)
            hessian += splines.pool(weight * slopes * slopes[:, None])
        values = values + smoothness.step(values, *_into_frame(gradient, hessian, values, splines))
    return values


def _into_frame(gradient: Array, hessian: Array, values: Array, splines: Splines) -> tuple[Array, Array]:
    """Slopes were taken in the reference. The chain rule carries them through the field."""
    unit = np.eye(len(values), dtype=np.float32)
    slopes = np.array([np.gradient(part, *splines.intervals) for part in values], np.float32)
    jacobian = unit + np.moveaxis(slopes, (0, 1), (-2, -1))
    inverse = np.linalg.solve(jacobian @ jacobian.swapaxes(-1, -2) + LEAST_AREA**2 * unit, jacobian)
    inverse = np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)))
    half = np.einsum("ij...,jk...->ik...", inverse, hessian)
    return np.einsum("ij...,j...->i...", inverse, gradient), np.einsum("ik...,lk...->il...", half, inverse)
