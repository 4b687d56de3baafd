"""Dense motion [frame, (dy, dx), y, x], in pixels, and the affine maps that Algorithm 2 adds to it."""

import numpy as np

from ..arrays import Array, Shape, along_first
from ..numerics.parallel import split
from ..numerics.resampling import linear_resample
from ..operators.flow import AffineMotion, Flow
from ..operators.gradient import Gradient
from ..operators.warp import WarpedDifference
from ..optimise.terms import Squares, Variable

SMOOTHNESS = 0.075  # the paper's gamma, as a share of the least curvature
OVERLAP = {2: 12.0, 3: 24.0}  # how far neighbouring windows and parameters together exceed the curvature of one
LEAST_SLOPE = 0.012  # of the images; keeps the step finite in windows without texture


def resample_motion(motion: Array, grid: Shape) -> Array:
    zoom = (np.array(grid) / motion.shape[2:]).astype(np.float32)
    return linear_resample(motion * along_first(zoom, len(grid)), grid)


class AffineUpdate:
    """The maps of one scale, with their smoothness, on top of the coarser scales' motion.

    `spacing` is that of the windows, in pixels. The pixels' `aspect` makes a mm cost the same along every axis.
    """

    def __init__(self, coarser: Array, spacing: tuple[float, ...], aspect: tuple[float, ...]) -> None:
        frames, _, *grid = coarser.shape
        self.coarser, self.model = coarser, AffineMotion.on_grid((frames, *grid), spacing)
        self.maps = Variable(np.zeros(self.model.ishape, np.float32))
        self.least_curvature = along_first((LEAST_SLOPE * np.array(aspect)) ** 2 * np.prod(spacing), len(grid) + 1)
        gradient = Gradient(self.model.ishape, np.float32, (1,) * len(grid))
        weights = np.full(gradient.oshape, SMOOTHNESS * self.least_curvature[..., None], np.float32)
        self.smoothness = Squares(self.maps, gradient, weights)

    def linearise(self, images: Array, residual: Array, open_frame: int | None) -> Flow:
        """How the warped difference `residual` changes with the maps. `open_frame` has no neighbour to move from."""
        halfway = np.empty_like(images)

        def average(start: int, stop: int) -> None:
            for t in range(start, stop):
                halfway[t] = images[t] - np.float32(0.5) * residual[t]

        split(average, len(images))
        if open_frame is not None:
            halfway[open_frame] = 0
        return Flow(self.model, halfway)

    def motion(self) -> Array:
        motion = np.empty_like(self.coarser)

        def expand(start: int, stop: int) -> None:
            self.model.forward(self.maps.value[start:stop], motion[start:stop])
            motion[start:stop] += self.coarser[start:stop]

        split(expand, len(motion))
        return motion


class FlowSquares:
    """The sum of squares that makes the estimation joint: the warped difference, linearised in the maps.

    It overwrites `room`, which is shaped like the images.
    """

    def __init__(
        self, images: Variable, warp: WarpedDifference, maps: Variable, flow: Flow, weights: Array, room: Array
    ) -> None:
        self.variables, self.warp, self.flow, self.weights = (images, maps), warp, flow, weights
        self._start = maps.value.copy()
        self._target, self._weighted = np.empty_like(room), room

    def add_gradient(self, part: slice, *out: Array) -> Array:
        images, maps = self.variables
        change = self._start - maps.value
        beyond = [slice(t, t + 1) for t in self.warp.followers(part) if not part.start <= t < part.stop]
        for frames in part, *beyond:  # another thread writes the same values there
            self.flow.forward_part(change, self._target, frames)
        costs = self.warp.add_normal(images.value, self.weights, self._target, out[0], part, self._weighted)
        self.flow.add_adjoint_part(self._weighted, out[1], part)
        return costs

    def add_diagonal(self, part: slice, *out: Array) -> None:
        self.warp.add_diagonal(self.weights, out[0], part)
        curvature = np.zeros_like(out[1])
        self.flow.add_diagonal(self.weights, curvature, part)
        out[1][part] += np.float32(OVERLAP[out[0].ndim - 1]) * curvature[part]
