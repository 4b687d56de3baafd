"""A heart in a textured chest, beating or taking up contrast agent, with known motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, Shape, centred

HEART = np.array([-0.08, 0.15])[:, None, None]  # positions are (y, x), in half fields of view

# Centre, radii and brightness of ellipses, each painted over the ones before.
ELLIPSES = [
    ((0, 0), (0.8, 0.9), 0.75),  # fat
    ((0, 0), (0.73, 0.83), 0.35),  # muscle
    ((-0.1, -0.42), (0.46, 0.27), 0.06),  # lungs
    ((-0.1, 0.47), (0.42, 0.25), 0.06),
    ((0.48, -0.25), (0.2, 0.38), 0.5),  # liver
    ((0.52, 0.3), (0.08, 0.07), 0.9),  # aorta
    ((-0.1, -0.1), (0.3, 0.25), 0.28),  # right ventricle
    ((-0.1, -0.1), (0.26, 0.21), 0.85),
    ((-0.08, 0.15), (0.3, 0.27), 0.28),  # left ventricle
    ((-0.08, 0.15), (0.21, 0.19), 1.0),
    ((-0.17, 0.23), (0.04, 0.035), 0.3),  # papillary muscles
    ((0.02, 0.22), (0.035, 0.04), 0.3),
]
# For some of those ellipses: when the contrast agent arrives, as a share of the series, and how bright it makes them.
UPTAKE = {4: (0.5, 0.25), 5: (0.3, 0.8), 6: (0.35, 0.2), 7: (0.1, 0.9), 8: (0.35, 0.25), 9: (0.25, 0.9)}
UPTAKE |= {10: UPTAKE[8], 11: UPTAKE[8]}
PROTON_DENSITY = [0.9, 0.7, 0.1, 0.1, 0.65, 0.6, 0.7, 0.62, 0.7, 0.62, 0.7, 0.7]

AtRest = Callable[[Array, int], Array]  # where the tissue at points [(y, x), :, :] of a frame lies in the relaxed chest


@dataclass(frozen=True)
class Phantom:
    images: Array  # [frame, y, x], up to about 1
    motion: Array  # as in Result
    at_rest: AtRest | None = None

    def track(self, points: Array, frame: int = 0) -> Array:
        """The truth for `Result.track`."""
        assert self.at_rest
        frames, grid = len(self.images), np.array(self.images.shape[1:])
        start = ((points - grid // 2) / (grid / 2)).T[..., None]
        path = [_moved(self.at_rest, start, frame, to, 60) for to in range(frames)]
        return np.array(path)[..., 0].swapaxes(1, 2) * grid / 2 + grid // 2

    def mid_wall(self, points: int = 48) -> Array:
        """[point, (y, x)]: a ring in the middle of the left ventricle's wall, in frame 0."""
        (centre, outer, _), (_, inner, _) = ELLIPSES[8:10]
        grid, angles = np.array(self.images.shape[1:]), np.linspace(0, 2 * np.pi, points, endpoint=False)
        ring = centre + np.add(outer, inner) / 2 * np.stack([np.sin(angles), np.cos(angles)], axis=1)
        return ring * grid / 2 + grid // 2


def beating_heart(shape: Shape, breathing: float = 0.0, seed: int = 0) -> Phantom:
    """One heartbeat over `shape` [frame, y, x], while the organs drift by `breathing` half fields of view."""
    brightness = [[value for _, _, value in ELLIPSES]] * shape[0]
    return _film(shape, partial(_beat, frames=shape[0], breathing=breathing), brightness, seed)


def breathing_heart(grid: Shape, phases: Array, heights: Array) -> Array:
    """Images of `beating_heart` at any `phases` from 0 to 1, with the organs `heights` half fields of view up."""
    half = np.array(grid)[:, None, None] / 2
    here = np.stack(np.meshgrid(*map(centred, grid), indexing="ij")) / half
    brightness = [value for _, _, value in ELLIPSES]
    places = (_beat(_lifted(here, height), phase, 1, 0) for phase, height in zip(phases, heights, strict=True))
    return np.array([_chest(points, brightness, 1 / half.min(), 0) for points in places], np.float32)


def perfused_heart(shape: Shape, breathing: float = 0.0, period: float = 5.0, seed: int = 0) -> Phantom:
    """A first pass, with a breath of `breathing` half fields of view every `period` frames. Frame 0 is at rest."""
    time = np.arange(shape[0]) / shape[0]
    brightness = np.tile([0.5 * value for _, _, value in ELLIPSES], (shape[0], 1))
    for ellipse, (arrival, peak) in UPTAKE.items():
        since = np.maximum(time - arrival, 0) / 0.12
        bolus, lasting = (since * np.exp(1 - since)) ** 3, 1 - np.exp(-since)
        brightness[:, ellipse] = 0.1 + np.maximum(peak * bolus, min(peak, 0.35) * lasting)
    return _film(shape, partial(_breath, depth=breathing, period=period), brightness.tolist(), seed)


def proton_density(shape: Shape, breathing: float = 0.0, period: float = 5.0, seed: int = 0) -> Phantom:
    """The chest of `perfused_heart` in another contrast, with blood a little darker than muscle."""
    return _film(shape, partial(_breath, depth=breathing, period=period), [PROTON_DENSITY] * shape[0], seed)


def _lifted(points: Array, height: float) -> Array:
    """The organs move, and the chest wall hardly does."""
    inside = np.exp(-((np.sum(points**2, axis=0) / 0.5) ** 2))
    return points - np.array([height, 0])[:, None, None] * inside


def _breath(points: Array, frame: int, depth: float, period: float) -> Array:
    return _lifted(points, depth * np.sin(np.pi * frame / period) ** 2)


def _beat(points: Array, frame: float, frames: int, breathing: float) -> Array:
    points = _lifted(points, breathing * frame / frames)
    y, x = offset = points - HEART
    squeeze = np.sin(np.pi * frame / frames) ** 2 * np.exp(-np.sum(offset**2, axis=0) / 0.12)
    return points + squeeze * (0.45 * offset + 0.15 * np.stack([x, -y]))


def _moved(at_rest: AtRest, points: Array, frame: int, to: int, iterations: int) -> Array:
    """Where the tissue at `points` of `frame` lies in frame `to`."""
    rest = at_rest(points, frame)
    for _ in range(iterations):
        points = points + 0.8 * (rest - at_rest(points, to))
    return points


def _film(shape: Shape, at_rest: AtRest, brightness: Sequence[Sequence[float]], seed: int) -> Phantom:
    frames, *grid = shape
    half = np.array(grid)[:, None, None] / 2
    here = np.stack(np.meshgrid(*map(centred, grid), indexing="ij")) / half
    images = [_chest(at_rest(here, frame), brightness[frame], 1 / half.min(), seed) for frame in range(frames)]
    motion = [(here - _moved(at_rest, here, frame, frame - 1, 12)) * half for frame in range(frames)]
    return Phantom(np.array(images, np.float32), np.array(motion, np.float32), at_rest)


def _chest(points: Array, brightness: Sequence[float], pixel: float, seed: int) -> Array:
    image = np.zeros(points.shape[1:])
    for (centre, radii, _), value in zip(ELLIPSES, brightness, strict=True):
        distance = np.linalg.norm((points.T - centre) / radii, axis=-1).T
        image += (value - image) * (0.5 - 0.5 * np.tanh((distance - 1) * min(radii) / (0.7 * pixel)))
    random = np.random.default_rng(seed)
    waves = random.normal(size=(24, 2)) * np.geomspace(4, 0.6 / pixel, 24)[:, None]
    texture = np.sin(np.tensordot(waves, points, 1) + random.uniform(0, 7, (24, 1, 1))).sum(axis=0)
    return image * (1 + 0.03 * texture)
