"""Readouts off the grid: where they meet the centre, radial spokes, and the gradient delays that shift those."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, centred

LONGEST_DELAY = 4  # samples
MOST_PAIRS = 150


@dataclass(frozen=True)
class Spokes:
    """Sample i of a spoke lies at `starts + i * spacing * directions`, as (ky, kx) in cycles per pixel."""

    samples: Array  # [spoke, coil, sample]
    starts: Array
    directions: Array
    spacing: float

    @classmethod
    def fit(cls, samples: Array, trajectory: Array, valid: Array) -> "Spokes | None":
        """The lines through the `valid` [spoke, sample] points of `trajectory` [spoke, sample, 2].

        None unless they are straight and point through the centre of k-space.
        """
        spoke, index = np.arange(len(samples)), np.arange(samples.shape[-1])
        first, last = valid.argmax(axis=1), index[-1] - valid[:, ::-1].argmax(axis=1)
        steps = (trajectory[spoke, last] - trajectory[spoke, first]) / np.maximum(last - first, 1)[:, None]
        starts, lengths = trajectory[spoke, first] - first[:, None] * steps, np.linalg.norm(steps, axis=1)
        directions, spacing = steps / np.maximum(lengths, 1e-20)[:, None], float(np.median(lengths))
        across = np.einsum("psa,pa->ps", trajectory, directions[:, ::-1] * [1, -1])
        return cls(samples, starts, directions, spacing) if abs(across[valid]).max() < 2.5 * spacing else None


def centre_distances(trajectory: Array, valid: Array) -> Array:
    """[line]: how near each line of `trajectory` [line, sample, 2] comes to the centre of k-space."""
    return np.where(valid, np.linalg.norm(trajectory, axis=-1), 1).min(axis=1)


def echo_is_astray(samples: Array, trajectory: Array, valid: Array) -> bool:
    """Whether the strongest lines of `samples` [line, coil, sample] peak far from the centre of k-space."""
    magnitude = abs(samples).sum(axis=1) * valid
    strongest = np.argsort(-magnitude.max(axis=1))[: max(len(samples) // 10, 3)]
    magnitude, points = magnitude[strongest], trajectory[strongest]
    has_echo = magnitude.max(axis=1) > 4 * magnitude.sum(axis=1) / np.maximum(valid[strongest].sum(axis=1), 1)
    radii = np.linalg.norm(points[np.arange(len(points)), magnitude.argmax(axis=1)], axis=-1)
    return bool(np.mean(has_echo & (radii > 0.125)) > 0.5)


def gradient_delays(spokes: Spokes) -> Array:
    """The symmetric matrix S that shifts each spoke by S @ direction, in cycles per pixel.

    Where two spokes cross, they measure the same value. S is fitted so that they do, as in RING (Rosenzweig,
    Holme and Uecker, 2019). It is zero unless it explains most of the mismatch.
    """
    pairs = _crossing_pairs(spokes.directions)
    length = spokes.samples.shape[-1]
    directions, starts = spokes.directions[pairs], spokes.starts[pairs] / spokes.spacing  # [pair, 2, axis]
    centres = np.rint(-np.sum(starts * directions, axis=-1)).astype(int)
    window = centred(8 * LONGEST_DELAY + 1)
    if len(pairs) < 6 or centres.min() < 3 * LONGEST_DELAY or centres.max() >= length - 3 * LONGEST_DELAY:
        return np.zeros((2, 2))  # too few spokes, or half spokes
    indices = np.clip(centres[..., None] + window, 0, length - 1)
    near_centre = np.take_along_axis(spokes.samples[pairs], indices[:, :, None], axis=-1).astype(complex)
    solve_crossing = np.linalg.inv(np.stack([directions[:, 0], -directions[:, 1]], axis=-1))

    def matrix(delays: Array) -> Array:
        return np.array([[delays[0], delays[2]], [delays[2], delays[1]]])

    def mismatch(delays: Array) -> Array:
        shifted = starts + directions @ matrix(delays)
        crossing = np.einsum("pij,pj->pi", solve_crossing, shifted[:, 1] - shifted[:, 0]) - centres
        distance = crossing[..., None] - window
        values = np.einsum("pics,pis->pic", near_centre, np.sinc(distance) * np.exp(-((distance / 6) ** 2)))
        return ((values[:, 0] - values[:, 1]) / (np.linalg.norm(values) + 1e-300)).ravel().view(float)

    def misfit(delays: Array) -> float:
        return float(np.sum(mismatch(delays) ** 2))

    delays = min((np.array([d, d, 0]) for d in np.arange(-LONGEST_DELAY, LONGEST_DELAY + 0.1, 0.5)), key=misfit)
    for _ in range(8):  # Gauss-Newton
        residual = mismatch(delays)
        jacobian = np.stack([(mismatch(delays + 1e-4 * unit) - residual) / 1e-4 for unit in np.eye(3)], axis=1)
        delays = delays - np.clip(np.linalg.lstsq(jacobian, residual, rcond=1e-3)[0], -0.5, 0.5)
    return matrix(delays) * spokes.spacing if misfit(delays) < 0.5 * misfit(np.zeros(3)) else np.zeros((2, 2))


def _crossing_pairs(directions: Array) -> Array:
    """[pair, 2]: spokes, each with the next one that crosses it steeply, before the object has changed much."""
    pairs = []
    for first in np.unique(np.linspace(0, len(directions) - 1, MOST_PAIRS).astype(int)):
        steep = np.flatnonzero(abs(directions[first:] @ directions[first]) < 0.5)
        steep = steep[directions[first + steep].any(axis=1) & directions[first].any()]
        pairs += [(first, first + later) for later in steep[:1]]
    return np.array(pairs, int).reshape(-1, 2)
