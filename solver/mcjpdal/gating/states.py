"""The problem of one heartbeat, whose lines were taken in several states of breathing."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Shape
from ..encoding.breathing import BreathingEncoding
from ..problem import Problem
from ..sampling.cartesian import CartesianKSpace
from ..sampling.gridding import sample_density
from ..sampling.kspace import KSpace, Measurement
from ..sampling.nonuniform import NonuniformKSpace
from .bins import binned
from .deformation import Deformation

STATE_WIDTH = 0.7  # pixels that the tissue which moves most may move within one state
MOST_STATES = 10  # of one phase, about
SHARPENING = 3  # steps


@dataclass(frozen=True, kw_only=True)
class BreathingProblem(Problem):
    """Its images are the phases of the heartbeat, and the frames of its k-space are their states."""

    phases: Array  # [state], ascending
    depths: Array  # [state]
    deformation: Deformation

    @property
    def shape(self) -> Shape:
        return (len(self.course), *self.kspace.shape)

    @property
    def coverage(self) -> float:
        if not isinstance(self.kspace, CartesianKSpace):
            return super().coverage
        visits = _visits(self.kspace, self.phases) > 0
        return float(visits.any(axis=0).sum() / max(visits.sum(axis=1).max(), 1))

    @cached_property
    def measurement(self) -> Measurement:
        apart = self.kspace.measurement(self.maps, self.mean)
        warp = self.deformation.warp(self.kspace.shape, self.depths, self.phases)
        density = crowding(self.kspace, self.phases)
        return replace(apart, encoding=BreathingEncoding(apart.encoding, warp), density=density, curvature=1)


def beat_problem(problem: Problem, phases: Array, depths: Array, deformation: Deformation) -> Problem:
    """From the `problem` in real time. `phases` and `depths` are [frame, line]; a phase of -1 drops the line."""
    count = problem.settings.cardiac_phases
    problem = replace(problem, course=np.ones(count, np.complex64), cyclic=True)
    reach = float(np.hypot(*deformation.on(problem.kspace.shape)[:2]).max())
    if not reach:
        return replace(problem, kspace=binned(problem.kspace, phases, count))
    states, members = np.full(phases.shape, -1), list[tuple[int, float]]()
    width = max(STATE_WIDTH / reach, np.ptp(depths[phases >= 0]) / MOST_STATES)
    most = np.sum(phases >= 0) / count / 4 + 1  # all states are stored as long as the longest
    for phase in range(count):
        for lines in _alike(np.flatnonzero(phases == phase), depths.ravel(), width, most):
            states.flat[lines] = len(members)
            members.append((phase, depths.flat[lines].sum() / max(len(lines), 1)))
    own_phases, own_depths = map(np.array, zip(*members, strict=True))
    return with_breath(
        replace(problem, kspace=binned(problem.kspace, states, len(members))), own_phases, own_depths, deformation
    )


def with_breath(problem: Problem, phases: Array, depths: Array, deformation: Deformation) -> Problem:
    """The frames of its k-space become states of the images `phases`, at those `depths`."""
    if not deformation.knots.any():
        return problem
    given = {field.name: getattr(problem, field.name) for field in fields(problem)}
    breathing = BreathingProblem(**given, phases=phases, depths=depths, deformation=deformation)
    return replace(breathing, mean=_mean_at_rest(breathing))


def _alike(lines: Array, depths: Array, width: float, most: float) -> list[Array]:
    """`lines` in groups, each of at `most` so many, whose depths lie within a `width`. There is always one."""
    lines = lines[np.argsort(depths[lines], kind="stable")]
    ranked, starts = depths[lines], [0]
    while len(lines) and (
        end := min(np.searchsorted(ranked, ranked[starts[-1]] + width, "right"), starts[-1] + int(most))
    ) < len(lines):
        starts.append(end)
    return np.split(lines, starts[1:])


def _visits(kspace: CartesianKSpace, phases: Array) -> Array:
    """[phase, row]: in how many states a row was measured."""
    visits = np.zeros((phases[-1] + 1, kspace.shape[0]), np.float32)
    np.add.at(visits, (phases[:, None], kspace.lines % kspace.shape[0]), kspace.counts.any(axis=-1))
    return visits


def crowding(kspace: KSpace, phases: Array) -> Array:
    """A `Measurement`'s density, if the states of a phase all see the same image and so crowd each other."""
    measured = kspace.counts > 0
    if isinstance(kspace, CartesianKSpace):
        return np.maximum(_visits(kspace, phases)[phases[:, None], kspace.lines % kspace.shape[0]], 1)[:, None, :, None]
    assert isinstance(kspace, NonuniformKSpace)
    states, lines = np.nonzero(measured.any(axis=-1))
    to = phases[states], np.arange(len(states)) - np.searchsorted(phases[states], phases[states])
    points = np.zeros((phases[-1] + 1, to[1].max() + 1, *kspace.trajectory.shape[2:]), np.float32)
    counts, density = np.zeros(points.shape[:-1], bool), np.ones(measured.shape, np.float32)
    points[to], counts[to] = kspace.trajectory[states, lines], measured[states, lines]
    together = sample_density(points.reshape(len(points), -1, 2), counts.reshape(len(points), -1), kspace.shape)
    density[states, lines] = together.reshape(counts.shape)[to]
    return density.reshape(len(phases), 1, -1)


def _mean_at_rest(problem: BreathingProblem) -> Array:
    """The time average without the breath's blur, by steepest descent."""
    measurement, mean = problem.measurement, problem.mean
    weights = (measurement.weights > 0) / measurement.density
    residual = measurement.values - measurement.encoding(problem.still())
    for _ in range(SHARPENING):
        direction = measurement.backproject(residual).sum(axis=0)
        change = measurement.encoding(np.broadcast_to(direction, problem.shape))
        step = np.vdot(direction, direction).real / (np.vdot(change, weights * change).real + np.float32(1e-30))
        mean, residual = mean + step * direction, residual - step * change
    return mean
