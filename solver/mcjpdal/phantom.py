"""A beating heart in a textured chest, with known motion."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Phantom:
    images: Array  # [frame, y, x], up to about 1
    motion: Array  # as in Result


def beating_heart(shape: Shape, breathing: float = 0.0, seed: int = 0) -> Phantom:
    """One heartbeat over `shape` [frame, y, x], while the organs drift by `breathing` half fields of view."""
    frames, *grid = shape
    half = np.array(grid)[:, None, None] / 2
    here = np.stack(np.meshgrid(*map(centred, grid), indexing="ij")) / half

    def at_rest(points: Array, frame: int) -> Array:
        """Where the tissue at `points` lies in the relaxed chest."""
        inside = np.exp(-((np.sum(points**2, axis=0) / 0.5) ** 2))
        points = points - np.array([breathing * frame / frames, 0])[:, None, None] * inside
        y, x = offset = points - HEART
        squeeze = np.sin(np.pi * frame / frames) ** 2 * np.exp(-np.sum(offset**2, axis=0) / 0.12)
        return points + squeeze * (0.45 * offset + 0.15 * np.stack([x, -y]))

    images, motion = [], []
    for frame in range(frames):
        rest, before = at_rest(here, frame), here
        for _ in range(12):
            before = before + 0.8 * (rest - at_rest(before, frame - 1))
        images.append(_chest(rest, 1 / half.min(), seed))
        motion.append((here - before) * half)
    return Phantom(np.array(images, np.float32), np.array(motion, np.float32))


def _chest(points: Array, pixel: float, seed: int) -> Array:
    image = np.zeros(points.shape[1:])
    for centre, radii, brightness in ELLIPSES:
        distance = np.linalg.norm((points.T - centre) / radii, axis=-1).T
        image += (brightness - image) * (0.5 - 0.5 * np.tanh((distance - 1) * min(radii) / (0.7 * pixel)))
    random = np.random.default_rng(seed)
    waves = random.normal(size=(24, 2)) * np.geomspace(4, 0.6 / pixel, 24)[:, None]
    texture = np.sin(np.tensordot(waves, points, 1) + random.uniform(0, 7, (24, 1, 1))).sum(axis=0)
    return image * (1 + 0.03 * texture)
