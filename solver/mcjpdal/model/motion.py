"""Dense motion [frame, (dy, dx), y, x], in pixels, and the affine maps that Algorithm 2 adds to it."""

import numpy as np

from ..arrays import Array, Shape, linear_resample
from ..operators.flow import AffineMotion, Flow
from ..operators.gradient import Gradient
from ..optimise.pdal import Term, Variable
from ..optimise.penalties import L1

SMOOTHNESS = 2e-5  # the paper's gamma, for each pixel of window spacing
LEAST_SLOPE = 0.008  # of the images; keeps the step finite in windows without texture


def resample_motion(motion: Array, grid: Shape) -> Array:
    zoom = (np.array(grid) / motion.shape[2:]).astype(np.float32)
    return linear_resample(motion * zoom[:, None, None], grid)


def image_slopes(images: Array, open_frame: int | None) -> Array:
    """Central differences [frame, (d/dy, d/dx), y, x]; zero in `open_frame`, which has no neighbour to move from."""
    slopes = np.zeros((len(images), 2, *images.shape[1:]), np.complex64)
    np.subtract(images[:, 2:], images[:, :-2], out=slopes[:, 0, 1:-1])
    np.subtract(images[..., 2:], images[..., :-2], out=slopes[:, 1, :, 1:-1])
    slopes *= np.float32(0.5)
    if open_frame is not None:
        slopes[open_frame] = 0
    return slopes


class AffineUpdate:
    """The six maps of one scale, with their total variation, on top of the coarser scales' motion."""

    def __init__(self, coarser: Array, spacing: tuple[float, ...]) -> None:
        frames, _, *grid = coarser.shape
        self.coarser, self.area = coarser, float(np.prod(spacing))
        self.model = AffineMotion.on_grid((frames, *grid), spacing)
        self.maps = Variable(np.zeros(self.model.ishape, np.float32))
        self.damping = LEAST_SLOPE**2 * self.area
        gradient = Gradient(self.model.ishape, np.float32)
        weight = SMOOTHNESS * self.area**0.5
        self.smoothness = Term({self.maps: gradient}, L1(gradient.oshape, weight), self.damping / 32)

    def linearise(self, images: Array, residual: Array, open_frame: int | None) -> Flow:
        """How the warped difference `residual` changes with the maps."""
        halfway = images - np.float32(0.5) * residual
        flow = Flow(self.model, image_slopes(halfway, open_frame))
        self.maps.step = 1 / (flow.curvature() + np.float32(self.damping))
        return flow

    def motion(self) -> Array:
        return self.coarser + self.model(self.maps.value)
