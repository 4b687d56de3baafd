"""Image priors, phi(T f). Each keeps its dual variable from one round to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ..arrays import Array, Shape, floats
from ..numerics._sigpy import Linop, Prox, linop
from ..operators.base import Operator, Stock
from ..operators.blocks import SIDE, BlockComponents
from ..operators.gradient import Gradient
from ..operators.temporal import TemporalFourier
from ..operators.wavelet import Wavelet
from ..optimise.pdal import Term, Variable
from ..optimise.penalties import L1, Custom, Nuclear, Penalty, Quadratic
from ..settings import InputError
from .reweighting import Reweighting
from .tracking import block_tracks

# Returns the prior's term for the next round, given the current motion and noise level.
PriorTerm = Callable[[Array, float], Term]

LOW_RANK = Reweighting(strength=0.256, floor=0.006)
VARIATION = Reweighting(strength=0.05, floor=0.005, pooling=0.15)
BLOCK_OFFSETS = [(0, 0), (4, 4), (2, 6), (6, 2), (0, 4), (4, 0), (2, 2), (6, 6)]


@dataclass(frozen=True)
class Prior:
    """A prior of your own, g(linop f), where `prox` is the proximal operator of g.

    f is complex64 [frame, y, x], scaled so that bright tissue is about 1, without its smooth static phase.
    """

    linop: Linop
    prox: Prox

    def on(self, images: Variable) -> PriorTerm:
        if tuple(self.linop.ishape) != images.value.shape or list(self.prox.shape) != list(self.linop.oshape):
            raise InputError(
                f"A prior's linop maps {self.linop.ishape} to {self.linop.oshape}, and its prox takes "
                f"{self.prox.shape}. Give a linop from the images, {list(images.value.shape)}, to the prox's."
            )
        return _fixed(images, Stock(self.linop), Custom(self.prox), 1 / _squared_norm(self.linop))


def named_priors(name: str, images: Variable, noise: float, weight: float) -> list[PriorTerm]:
    """The terms of the `prior` setting. The convex ones have weights in proportion to the noise."""
    shape: Shape = images.value.shape
    unit = weight * noise

    def tv() -> PriorTerm:
        gradient = Gradient(shape)
        return _fixed(images, gradient, L1(gradient.oshape, 0.007 * unit), 1 / 8)

    def l1() -> PriorTerm:
        wavelet = Wavelet(shape)
        return _fixed(images, wavelet, L1(wavelet.oshape, 0.01 * unit))

    def low_rank() -> PriorTerm:
        return _fixed(images, Stock(linop.Identity(shape)), Nuclear(shape, 0.017 * unit * np.sqrt(np.prod(shape[1:]))))

    def temporal_l1() -> PriorTerm:
        return _fixed(images, TemporalFourier(shape), L1(shape, 0.017 * unit))

    def llr() -> PriorTerm:
        return _locally_low_rank(images, LOW_RANK.times(weight))

    def reweighted_tv() -> PriorTerm:
        return _reweighted_tv(images, VARIATION.times(weight))

    parts = {
        "llr+tv": [llr, reweighted_tv],
        "llr": [llr],
        "l1": [l1],
        "tv": [tv],
        "l1+tv": [l1, tv],
        "l+tv": [low_rank, tv],
        "l+s": [low_rank, temporal_l1],
        "none": [],
    }
    return [part() for part in parts[name]]


def _fixed(images: Variable, operator: Operator, penalty: Penalty, step: float = 1.0) -> PriorTerm:
    term = Term({images: operator}, penalty, step)
    return lambda motion, noise: term


def _reweighted_tv(images: Variable, rule: Reweighting) -> PriorTerm:
    gradient = Gradient(images.value.shape)
    penalty = Quadratic(gradient.oshape, floats(np.empty(gradient.oshape, np.complex64)))
    term = Term({images: gradient}, penalty, 1 / 24)

    def renew(motion: Array, noise: float) -> Term:
        term.transform()
        rule.weigh(term.image, noise, penalty.weights)
        return term

    return renew


def _locally_low_rank(images: Variable, rule: Reweighting) -> PriorTerm:
    offsets = cycle(BLOCK_OFFSETS)  # a moving grid leaves no block edges in the images

    def renew(motion: Array, noise: float) -> Term:
        blocks = BlockComponents(images.value.shape, block_tracks(motion, next(offsets)))
        weights = rule.from_variance(blocks.learn(images.value), noise)
        return Term({images: blocks}, Quadratic(blocks.oshape, np.tile(weights, SIDE**2)), 0.3)

    return renew


def _squared_norm(operator: Linop) -> float:
    probe = np.random.default_rng(0).standard_normal(operator.ishape).astype(np.complex64)
    for _ in range(5):
        probe = operator.N(probe / np.linalg.norm(probe))
    return float(np.linalg.norm(probe))
