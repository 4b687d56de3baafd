"""How a warped frame is compared with a template when its brightness changes.

In each window, frame = gain * template + offset + residual. But an edge that moves also changes a window's mean, as
when trabeculae close up in systole. So the gain and the offset are free only where the region's contrast has changed.
"""

import numpy as np
import scipy

from ..arrays import Array
from .splines import Splines

NOISE = 0.01  # of bright tissue; neither a residual nor a contrast below this counts
UPTAKE = 0.06  # of bright tissue; a region whose brightness differs by more has another contrast. Inflow does less
REGION = 2.8  # in windows
LEAST_FREEDOM = 0.5  # the share of the best gain and offset that is allowed at an unchanged contrast
FAINT = 0.05  # of bright tissue per pixel; in a cine, fainter texture comes and goes through the slice


def magnitudes(images: Array, scale: float) -> Array:
    """Bright tissue at about 1. A spike is cut off."""
    return np.minimum(abs(images) / scale, 10).astype(np.float32)


def bright_tissue(images: Array) -> float:
    return float(np.percentile(abs(images), 99.5) or abs(images).max() or 1)


def contrast_change(difference: Array, splines: Splines) -> Array:
    """For each window: 0 where its region is as bright as in the reference, and 1 under a bolus or fading tags."""
    uptake = scipy.ndimage.gaussian_filter(splines.mean(difference) ** 2, REGION, mode="nearest")
    return uptake**2 / (uptake**2 + UPTAKE**4)


class Template:
    """`changed` is the `contrast_change`. Where `doubt` is 1, a window has less say the more it leaves unexplained."""

    def __init__(self, image: Array, splines: Splines, changed: Array, doubt: Array | float) -> None:
        self.image, self.splines, self.doubt = image, splines, doubt
        self.freedom = LEAST_FREEDOM + (1 - LEAST_FREEDOM) * changed
        self.mean = splines.mean(image)
        self.variance = np.maximum(splines.mean(image**2) - self.mean**2, 0)
        self.slopes = np.array(np.gradient(image))
        steepness = sum((slope / side) ** 2 for slope, side in zip(self.slopes, splines.aspect.tolist(), strict=True))
        self.clarity = np.maximum(steepness / (steepness + FAINT**2), splines.expand(changed))

    def compare(self, warped: Array) -> tuple[Array, Array]:
        """The weighted residual of each pixel, and its weight, both in the template's brightness."""
        difference = warped - self.image
        mean, square, product = self.splines.mean(np.array([difference, difference**2, difference * self.image]))
        covariance = product - mean * self.mean
        growth, rise = self.freedom * covariance / (self.variance + NOISE**2), self.freedom * mean
        unexplained = square - growth * (2 * covariance - growth * self.variance) - rise * (2 * mean - rise)
        gain, offset = 1 + growth, rise - growth * self.mean
        trust = gain / (NOISE**2 + self.doubt * np.maximum(unexplained, 0))
        of_warped, weight, of_offset = self.splines.expand(np.array([trust, trust * gain, trust * offset]))
        return self.clarity * (of_warped * warped - weight * self.image - of_offset), self.clarity * weight
