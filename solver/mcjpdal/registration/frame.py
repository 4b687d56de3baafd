"""One frame is registered to templates that lie in the reference, from coarse to fine."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..arrays import Array
from .bending import Bending
from .brightness import DOUBT, Template
from .fields import LEAST_AREA, in_view, jacobian, positions, sample, unfolded
from .splines import splines_over

SMALLEST_GRID = 16
ITERATIONS = 4  # on each grid


def register(image: Array, templates: Sequence[Array], field: Array, doubt: float = DOUBT) -> Array:
    """The field that warps `image` onto all `templates`, found from `field`. Bright tissue is about 1 in each."""
    for halvings in range(int(np.log2(min(image.shape) / SMALLEST_GRID)), 0, -1):
        factor = 2**halvings
        small, *targets = (_shrunk(one, factor) for one in (image, *templates))
        start = field[:, ::factor, ::factor] / factor
        change = _descend(small, targets, start, np.zeros_like(start), doubt)
        field = field + factor * sample(change, np.indices(image.shape) / factor)
    # Here the whole field pays for its bending, so what the images do not bear out is dropped from the start.
    return unfolded(_descend(image, templates, np.zeros_like(field), field, doubt))


def _shrunk(image: Array, factor: int) -> Array:
    return scipy.ndimage.gaussian_filter(image, factor / 2, mode="nearest")[::factor, ::factor]


def _descend(image: Array, targets: Sequence[Array], fixed: Array, free: Array, doubt: float) -> Array:
    """Gauss-Newton steps on the part `free` of the field `fixed + free`."""
    splines = splines_over(image.shape)
    templates = [Template(target, splines, doubt) for target in targets]
    prefiltered = scipy.ndimage.spline_filter(image, mode="mirror", output=np.float32)
    values = splines.fit(free)
    bending = Bending(splines, values)
    for _ in range(ITERATIONS):
        field = fixed + splines.expand(values)
        points, (slopes, area) = positions(field), jacobian(field)
        warped = scipy.ndimage.map_coordinates(prefiltered, points, mode="mirror", prefilter=False)
        inverse = np.array([[slopes[1, 1], -slopes[0, 1]], [-slopes[1, 0], slopes[0, 0]]])
        inverse *= in_view(points) / np.maximum(area, LEAST_AREA)
        terms = np.zeros((5, *image.shape), np.float32)
        for template in templates:
            residual, weight = template.compare(warped)
            # The template's slopes, carried into the frame. The frame's own would squeeze away whatever is new in it.
            dy, dx = (inverse * template.slopes).sum(axis=1)
            terms += np.array([residual * dy, residual * dx, weight * dy * dy, weight * dx * dx, weight * dy * dx])
        values = values + bending.step(values, *np.split(splines.pool(terms), [2]))
    return splines.expand(values)
