"""The choice of the frame that the others are aligned to."""

import numpy as np
import scipy

from ..arrays import Array
from .brightness import bright_tissue, magnitudes

CLEAR_EDGE = 0.03  # of bright tissue per pixel; steeper edges count no more


def choose_reference(images: Array) -> int:
    """The frame whose edges are clearest and lie where most others have theirs: typical position, good contrast."""
    scale = bright_tissue(images)

    def edges(image: Array) -> Array:
        slopes = np.array(np.gradient(scipy.ndimage.gaussian_filter(magnitudes(image, scale), 1)))
        return slopes / np.sqrt(np.sum(slopes**2, axis=0) + CLEAR_EDGE**2)

    total = sum(map(edges, images))
    return int(np.argmax([np.sum(own * (total - own)) for own in map(edges, images)]))
