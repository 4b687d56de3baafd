"""How a warped frame is compared with a template when its brightness changes.

In each window, frame = gain * template + offset + residual, and the cost is the logarithm of the residual's variance.
So uptake that the gain and offset explain is no motion, and a window that they cannot explain has little say.
"""

import numpy as np
import scipy

from ..arrays import Array
from .splines import Splines

NOISE = 0.01  # of bright tissue; neither a residual nor a contrast below this counts
DOUBT = 4.0  # how much a region's uptake adds to its residual: a bolus seems to move the edges that it reaches
REGION = 1.5  # in windows


def magnitudes(images: Array, scale: float) -> Array:
    """Bright tissue at about 1. A spike is cut off."""
    return np.minimum(abs(images) / scale, 10).astype(np.float32)


def bright_tissue(images: Array) -> float:
    return float(np.percentile(abs(images), 99.5) or abs(images).max() or 1)


class Template:
    def __init__(self, image: Array, splines: Splines, doubt: float) -> None:
        self.image, self.splines, self.doubt = image, splines, doubt
        self.mean = splines.mean(image)
        self.variance = np.maximum(splines.mean(image**2) - self.mean**2, 0)
        self.slopes = np.array(np.gradient(image))

    def compare(self, warped: Array) -> tuple[Array, Array]:
        """The weighted residual of each pixel, and its weight, both in the template's brightness."""
        mean, square, product = self.splines.mean(np.array([warped, warped**2, warped * self.image]))
        variance, covariance = square - mean**2, product - mean * self.mean
        gain = (covariance + NOISE**2) / (self.variance + NOISE**2)
        offset = mean - gain * self.mean
        unexplained = variance - 2 * gain * covariance + gain**2 * self.variance
        uptake = scipy.ndimage.gaussian_filter(mean - self.mean, REGION)
        trust = gain / (np.maximum(unexplained, 0) + self.doubt * uptake**2 + NOISE**2)
        of_warped, weight, of_offset = self.splines.expand(np.array([trust, trust * gain, trust * offset]))
        return of_warped * warped - weight * self.image - of_offset, weight
