"""Image priors, phi(T f). Each keeps its dual variable from one round to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Shape, aligned, floats
from ..numerics._sigpy import Linop, Prox, linop
from ..operators.base import Operator, Stock
from ..operators.blocks import Blocks
from ..operators.gradient import Gradient
from ..operators.patches import StillTexture
from ..operators.temporal import TemporalFourier
from ..operators.wavelet import Wavelet
from ..optimise.penalties import L1, Custom, Nuclear, Penalty
from ..optimise.terms import AnyTerm, Squares, Term, Variable
from ..settings import InputError, Settings
from .reweighting import Reweighting
from .tracking import block_tracks, trusted_tracks


class Round(NamedTuple):
    """What a prior may learn its weights from, beside the images."""

    motion: Array
    residual: Array  # the warped difference
    noise: float


PriorTerms = Callable[[Round], list[AnyTerm]]

LOW_RANK = Reweighting(strength=0.256, floor=0.0047)
LOW_RANK_SHARE = {2: 1, 3: 0.5}  # no tissue leaves a volume through its plane, so there the motion counts for more
VARIATION = Reweighting(strength=0.04, floor=0.005)
TEXTURE = Reweighting(strength=0.22, floor=0.02, sharing=0.35)
BLOCK_OFFSETS = [(0, 0), (4, 4), (2, 6), (6, 2), (0, 4), (4, 0), (2, 2), (6, 6)]


@dataclass(frozen=True)
class Prior:
    """A prior of your own, g(linop f), where `prox` is the proximal operator of g.

    f is complex64 [frame, y, x], scaled so that bright tissue is about 1, without its smooth static phase.
    """

    linop: Linop
    prox: Prox

    def on(self, images: Variable, shape: Shape) -> PriorTerms:
        """It sees the middle of the `images`, of `shape`. They may reach beyond the field of view."""
        if tuple(self.linop.ishape) != shape or list(self.prox.shape) != list(self.linop.oshape):
            raise InputError(
                f"A prior's linop maps {self.linop.ishape} to {self.linop.oshape}, and its prox takes "
                f"{self.prox.shape}. Give a linop from the images, {list(shape)}, to the prox's."
            )
        middle = linop.Resize(shape, images.value.shape)
        return _fixed(images, Stock(self.linop * middle), Custom(self.prox), 1 / _squared_norm(self.linop))


def named_priors(
    settings: Settings, images: Variable, noise: float, coverage: float, aspect: Sequence[float]
) -> list[PriorTerms]:
    """The terms of the `prior` setting. The convex ones have weights in proportion to the noise.

    `coverage` is that of the k-space. The less the frames add to each other, the more must come from within each.
    """
    shape, weight = images.value.shape, settings.prior_weight
    unit = weight * noise

    def tv() -> PriorTerms:
        gradient = Gradient(shape, spacing=aspect)
        return _fixed(images, gradient, L1(gradient.oshape, 0.007 * unit), 1 / 8)

    def l1() -> PriorTerms:
        wavelet = Wavelet(shape)
        return _fixed(images, wavelet, L1(wavelet.oshape, 0.01 * unit))

    def low_rank() -> PriorTerms:
        return _fixed(images, Stock(linop.Identity(shape)), Nuclear(shape, 0.017 * unit * np.sqrt(np.prod(shape[1:]))))

    def temporal_l1() -> PriorTerms:
        return _fixed(images, TemporalFourier(shape), L1(shape, 0.017 * unit))

    def llr() -> PriorTerms:
        return _locally_low_rank(images, LOW_RANK.times(weight * LOW_RANK_SHARE[len(aspect)]))

    def reweighted_tv() -> PriorTerms:
        return _reweighted_tv(images, VARIATION.times(weight * (1 + 1.3 / coverage**2)), aspect)

    def texture() -> PriorTerms:
        return _still_texture(images, TEXTURE.times(weight / coverage**1.2))

    parts = {
        "llr+tv": [llr, reweighted_tv, texture],
        "llr": [llr],
        "l1": [l1],
        "tv": [tv],
        "l1+tv": [l1, tv],
        "l+tv": [low_rank, tv],
        "l+s": [low_rank, temporal_l1],
        "none": [],
    }
    return [part() for part in parts[settings.prior]]


def _fixed(images: Variable, operator: Operator, penalty: Penalty, step: float = 1.0) -> PriorTerms:
    term = Term({images: operator}, penalty, step)
    return lambda now: [term]


def _reweighted_tv(images: Variable, rule: Reweighting, aspect: Sequence[float]) -> PriorTerms:
    """Each direction has its own weights, so an edge is smoothed along its course."""
    gradient = Gradient(images.value.shape, spacing=aspect)
    room = aligned(gradient.oshape, np.complex64)

    def terms(now: Round) -> list[AnyTerm]:
        gradient.forward(images.value, room)
        return [Squares(images, gradient, rule.weigh(room, now.noise, floats(room)))]

    return terms


def _still_texture(images: Variable, rule: Reweighting) -> PriorTerms:
    texture = StillTexture(images.value.shape)
    weights = floats(np.empty(texture.oshape, np.complex64))
    return lambda now: [Squares(images, texture, rule.weigh(texture(images.value), now.noise, weights))]


def _locally_low_rank(images: Variable, rule: Reweighting) -> PriorTerms:
    """The grid moves, to leave no block edges in the images. Every other one follows the motion that it trusts."""
    numbers = count()

    def terms(now: Round) -> list[AnyTerm]:
        number = next(numbers)
        offset = BLOCK_OFFSETS[number % len(BLOCK_OFFSETS)]
        if number % 2:
            tracks = trusted_tracks(images.value, now.motion, now.residual, offset)
        else:
            tracks = block_tracks(now.motion, offset, follow=False)
        blocks = Blocks(images.value.shape, tracks)
        return [Squares(images, blocks, blocks.precisions(images.value, *rule.at(now.noise)))]

    return terms


def _squared_norm(operator: Linop) -> float:
    probe = np.random.default_rng(0).standard_normal(operator.ishape).astype(np.complex64)
    for _ in range(5):
        probe = operator.N(probe / np.linalg.norm(probe))
    return float(np.linalg.norm(probe))
