"""How the breath deforms a slice: one smooth field, times the depth of the breath.

    frame_t(x) = exp(s_t g(x)) template_t(x - s_t d(x))

The gain g is there because images carry the coils' shading along, while the coils stay. The template is still at
first. Once the heartbeat is known, it is a mixture of its harmonics.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Shape, along_first
from ..numerics.resampling import cubic_resample, fourier_resample
from ..operators.warp import Warp
from .breath import at_rest

KNOTS = 12  # along the longer side
STIFFNESS = 0.15, 0.15, 0.5  # of dy, dx and the gain, as shares of a typical knot's curvature
LEAST_SCATTER = 0.01  # of bright tissue


@dataclass(frozen=True)
class Deformation:
    knots: Array  # [(dy, dx, g), row, column] at a depth of 1; d is in fields of view

    def on(self, grid: Shape) -> Array:
        """[(dy, dx, g), y, x], with d in pixels."""
        return cubic_resample(self.knots, grid) * along_first(np.array([*grid, 1], np.float32), 2)

    def reach(self, image: Array, grid: Shape) -> float:
        """How far the tissue of `image` that moves most does so, in pixels of `grid`."""
        dy, dx, _ = cubic_resample(self.knots, image.shape)[:, image >= 0.2 * np.quantile(image, 0.99)]
        return float(np.quantile(np.hypot(dy * grid[0], dx * grid[1]), 0.9))

    def warp(self, grid: Shape, depths: Array, frames: Array | None = None) -> Warp:
        """To a state for each of the `depths`. By default, each frame has one."""
        fields = along_first(depths.astype(np.float32), 3) * self.on(grid)
        return Warp(np.arange(len(depths)) if frames is None else frames, fields[:, :2], np.exp(fields[:, 2]))


@dataclass(frozen=True)
class Breathing:
    deformation: Deformation
    depths: Array  # [frame]
    misfits: Array  # [frame]: what the model leaves, as a root mean square

    @classmethod
    def held(cls, frames: int, grid: Shape) -> "Breathing":
        knots = np.zeros((3, *(max(round(KNOTS * n / max(grid)), 4) for n in grid)), np.float32)
        return cls(Deformation(knots), np.zeros(frames), np.zeros(frames))

    @property
    def is_held(self) -> bool:
        return not self.deformation.knots.any()


def registered(frames: Array, start: Breathing, grid: Shape, rounds: int) -> Breathing:
    """Gauss-Newton steps on real `frames`, reduced to `grid`, against one still template."""
    frames = np.ascontiguousarray(fourier_resample(frames, grid).real)
    breathing, template = start, frames.mean(axis=0)
    for _ in range(rounds):
        there, back = (breathing.deformation.warp(grid, sign * breathing.depths) for sign in (1, -1))
        for _ in range(2):  # `back` is not quite the inverse
            template = template + back(frames - there(np.broadcast_to(template, frames.shape))).real.mean(axis=0)
        model = np.ascontiguousarray(there(np.broadcast_to(template, frames.shape)).real)
        breathing = improved(breathing, model, frames - model, np.ones((len(frames), 1)), lambda change: change, 1)
    return breathing


def improved(
    start: Breathing, model: Array, residual: Array, courses: Array, seen: Callable[[Array], Array], steps: int
) -> Breathing:
    """One linearisation about the frames of the `model`, whose templates are mixtures of `courses` [frame, :].

    A frame whose courses are 0 is left out. `seen` says what a change of the model would take from the `residual`:
    on average, that change.
    """
    grid, used = model.shape[1:], courses.any(axis=1)
    free = (start.depths * used - courses @ (np.linalg.pinv(courses) @ start.depths)).astype(np.float32)
    slopes = np.array([*np.gradient(-model, axis=(1, 2)), model])
    # What else moves, as the heart does before its beat is known, counts for little.
    weights = 1 / (np.mean(abs(residual[used]) ** 2, axis=0) + np.float32(LEAST_SCATTER**2))
    deformation, step = start.deformation, _stepper(start.deformation, slopes * along_first(free, 2), weights)
    for _ in range(steps):
        change = step(deformation, residual)
        deformation = Deformation(deformation.knots + change.knots)
        residual = residual - seen(along_first(free, 2) * np.einsum("ityx,iyx->tyx", slopes, change.on(grid)))
    along = np.einsum("ityx,iyx->tyx", slopes, deformation.on(grid))
    slope, curvature = (np.tensordot((along.conj() * one).real, weights, 2) for one in (residual, seen(along)))
    depths = start.depths + used * slope / (np.maximum(curvature, 0.5 * curvature.mean()) + 1e-30)
    misfits = np.sqrt(np.mean(abs(residual) ** 2, axis=(1, 2)))
    return Breathing(deformation, depths - at_rest(depths), np.where(used, misfits, np.median(misfits[used])))


def _stepper(like: Deformation, slopes: Array, weights: Array) -> Callable[[Deformation, Array], Deformation]:
    """A function that gives the change of the knots which best explains a residual, and keeps the fields smooth."""
    grid, counts = weights.shape, like.knots.shape[1:]
    rows, columns = (cubic_resample(np.eye(k), (n, k)) for n, k in zip(grid, counts, strict=True))
    units = np.array([*grid, 1.0])
    conjugates = slopes.conj()
    products = np.einsum("ityx,jtyx->ijyx", conjugates, slopes).real * weights * np.outer(units, units)[..., None, None]
    row_pairs, column_pairs = (np.einsum("ya,yb->yab", one, one) for one in (rows, columns))
    hessian = np.einsum("ijyx,yac,xbd->iabjcd", products, row_pairs, column_pairs, optimize=True)
    hessian = hessian.reshape(like.knots.size, -1)
    typical = hessian.diagonal().reshape(3, -1).mean(axis=1) + 1e-30
    typical[:2] = typical[:2].mean()
    bending = np.kron(np.diag(typical * STIFFNESS), _bending(counts))

    def step(deformation: Deformation, residual: Array) -> Deformation:
        pixels = np.einsum("ityx,tyx->iyx", conjugates, residual).real * weights * along_first(units, 2)
        gradient = (rows.T @ pixels @ columns).ravel() - bending @ deformation.knots.ravel()
        return Deformation(np.linalg.solve(hessian + bending, gradient).reshape(like.knots.shape).astype(np.float32))

    return step


def _bending(counts: Shape) -> Array:
    """[knot, knot]: second differences, with a little of the first and of the values, for where nothing is seen."""

    def squares(*orders: int) -> Array:
        y, x = (np.diff(np.eye(count), order, axis=0) for count, order in zip(counts, orders, strict=True))
        return np.kron(y.T @ y, x.T @ x)

    return (
        squares(2, 0) + 2 * squares(1, 1) + squares(0, 2) + 0.1 * (squares(1, 0) + squares(0, 1)) + 1e-3 * squares(0, 0)
    )
