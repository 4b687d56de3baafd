"""Undersampled multi-coil k-space of a given image series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, Shape, centred, fft
from .calibration.folding import folded
from .encoding.nonuniform import NonuniformEncoding
from .phantom import beating_heart, breathing_heart
from .settings import InputError

__all__ = [
    "SAMPLINGS",
    "Simulated",
    "beating_heart",
    "coil_maps",
    "golden_angle",
    "line_mask",
    "simulate",
]

SAMPLINGS = ("variable-density", "interleaved", "radial")
GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2
FRAME_MS = 48  # of a continuous scan


@dataclass(frozen=True)
class Simulated:
    """Named as the arguments of `reconstruct`."""

    kspace: Array
    noise: Array
    trajectory: Array | None = None
    shape: Shape | None = None


def simulate(images: Array, sampling: str, reduction: float, coils: int, noise: float, seed: int = 0) -> Simulated:
    """A frame gets ny / `reduction` lines, or max(ny, nx) / `reduction` spokes. `noise` is in the images' units."""
    frames, ny, nx = images.shape
    if not 1 <= reduction <= ny / 2:
        raise InputError(f"The reduction cannot be {reduction:g}. Give 1 to {ny / 2:g} for images of this size.")
    random, maps = np.random.default_rng(seed), coil_maps(coils, (ny, nx))
    white = partial(_white, random, noise)
    if sampling == "radial":
        trajectory = golden_angle(frames, round(max(ny, nx) / reduction), 2 * max(ny, nx))
        exact = NonuniformEncoding(maps, trajectory.reshape(frames, -1, 2), oversampling=2)  # to 1e-5
        kspace = exact(images).reshape(frames, coils, *trajectory.shape[1:3])
        return Simulated(kspace + white(*kspace.shape), white(coils, 2048), trajectory, (ny, nx))
    mask = line_mask(sampling, frames, ny, reduction, random)
    kspace = np.zeros((frames, coils, ny, nx), np.complex64)
    for frame, image, lines in zip(kspace, images, mask, strict=True):
        frame[:, lines] = fft(maps * image)[:, lines] + white(coils, lines.sum(), nx)
    return Simulated(kspace, white(coils, 2048))


def coil_maps(coils: int, shape: Shape) -> Array:
    """Loops in a ring about the body, with a root sum of squares of 1."""
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    y, x = np.meshgrid(*(centred(n) / (n / 2) for n in shape), indexing="ij")
    offsets = x + 1j * y - 1.5 * np.exp(2j * np.pi * (np.arange(coils) + 0.3) / coils)[:, None, None]
    maps = offsets / (abs(offsets) ** 2 + 0.3) ** 1.5
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def loop_coils(coils: int, shape: Shape) -> Array:
    """Small loops close to the body. They shade it, and differ enough to tell folded tissues apart."""
    y, x = np.meshgrid(*(centred(n) / (n / 2) for n in shape), indexing="ij")
    offsets = x + 1j * y - 1.2 * np.exp(2j * np.pi * (np.arange(coils) + 0.3) / coils)[:, None, None]
    maps = np.exp(1j * np.angle(offsets)) / (abs(offsets) ** 2 + 0.15)
    return (maps / np.sqrt(np.linalg.norm(maps, axis=0))).astype(np.complex64)


def simulate_folded(
    images: Array, rows: int, sampling: str, reduction: float, coils: int, noise: float, seed: int = 0
) -> tuple[Simulated, Array]:
    """A Cartesian scan with loop coils and a field of view of only `rows`, and the magnitudes that all lines give."""
    coil_images = folded(loop_coils(coils, images.shape[1:]) * images[:, None], rows)
    random = np.random.default_rng(seed)
    mask = line_mask(sampling, len(images), rows, reduction, random)[:, None, :, None]
    kspace = (fft(coil_images) + _white(random, noise, *coil_images.shape)) * mask
    return Simulated(kspace, _white(random, noise, coils, 2048)), np.linalg.norm(coil_images, axis=1)


@dataclass(frozen=True)
class Continuous:
    """A scan that runs on through heartbeats and breaths. Times are in ms."""

    data: Simulated
    times: Array  # [frame, line], for each line of the k-space
    triggers: Array
    heights: Array  # [frame]: of the organs, in pixels
    shading: Array  # [y, x]

    def truth(self, count: int) -> Array:
        """So many frames of one heartbeat, at the end of expiration."""
        return breathing_heart(self.shading.shape, (np.arange(count) + 0.5) / count, np.zeros(count)) * self.shading


def simulate_continuous(
    side: int,
    sampling: str,
    seconds: float,
    beats: Array | None,
    breath: Callable[[Array], Array],
    coils: int = 8,
    noise: float = 0.02,
    seed: int = 0,
) -> Continuous:
    """Frames of 48 ms with `side` / 8 lines, spokes or spiral arms, from loop coils that stay where they are.

    `beats` are the lengths of the heartbeats, or None for a heart that stands still. The scan begins within the first.
    `breath` gives the organs' height at any times, in half fields of view. Half a frame sees one instant.
    """
    frames, lines, random = round(seconds * 1000 / FRAME_MS), side // 8, np.random.default_rng(seed)
    order = (np.arange(frames * lines).reshape(frames, lines) + 0.5) * FRAME_MS / lines
    instants, second_half = (np.arange(2 * frames) + 0.5) * FRAME_MS / 2, np.arange(lines) >= lines // 2
    triggers = np.empty(0) if beats is None else np.cumsum([0, *beats]) - 0.4 * beats[0]
    phases = 0 * instants if beats is None else np.interp(instants, triggers, np.arange(len(triggers)))
    images = breathing_heart((side, side), phases % 1, breath(instants))
    maps = loop_coils(coils, (side, side))
    maps /= np.linalg.norm(maps, axis=0)[side // 2, side // 2]

    if sampling in ("radial", "spiral"):
        paths = golden_angle(frames, lines, 2 * side) if sampling == "radial" else spirals(frames, lines, side)
        exact = NonuniformEncoding(maps, paths.reshape(frames, -1, 2), oversampling=2)
        early, late = (exact(images[half::2]).reshape(frames, coils, lines, -1) for half in (0, 1))
        kspace = np.where(second_half[:, None], late, early) + _white(random, noise, *late.shape)
        data, times = Simulated(kspace, _white(random, noise, coils, 2048), paths, (side, side)), order
    else:
        kspace, times = np.zeros((frames, coils, side, side), np.complex64), np.zeros((frames, side))
        for t, rows in enumerate(map(np.flatnonzero, line_mask(sampling, frames, side, 8, random))):
            early, late = fft(maps * images[2 * t : 2 * t + 2, None])[:, :, rows]
            kspace[t][:, rows] = np.where(second_half[:, None], late, early) + _white(random, noise, *late.shape)
            times[t, rows] = order[t]
        data = Simulated(kspace, _white(random, noise, coils, 2048))
    heights = breath(order.mean(axis=1)) * side / 2
    return Continuous(data, times, triggers[triggers < order.max()], heights, np.linalg.norm(maps, axis=0))


def breaths(depth: float, period: float = 3700) -> Callable[[Array], Array]:
    """Even ones, with a rest at expiration."""
    return lambda times: depth * np.sin(np.pi * (times / period + 0.1)) ** 4


def line_mask(sampling: str, frames: int, ny: int, reduction: float, random: np.random.Generator) -> Array:
    """[frame, y]. Variable density always has the four central lines."""
    if sampling == "interleaved":
        return (np.arange(ny) - np.arange(frames)[:, None]) % round(reduction) == 0
    waits = random.exponential(size=(frames, ny)) * (abs(centred(ny)) / ny + 0.05) ** 1.5
    waits[:, ny // 2 - 2 : ny // 2 + 2] = 0
    return np.argsort(np.argsort(waits, axis=1), axis=1) < round(ny / reduction)


def golden_angle(frames: int, spokes: int, samples: int) -> Array:
    angles = GOLDEN_ANGLE * np.arange(frames * spokes).reshape(frames, spokes, 1)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1) * (centred(samples) / samples)[:, None]


def spirals(frames: int, arms: int, side: int) -> Array:
    """Denser at the centre, and each turned by the golden angle."""
    radii = np.linspace(0, 1, 4 * side)
    angles = 2 * GOLDEN_ANGLE * np.arange(frames * arms).reshape(frames, arms, 1) + 3 * np.pi * radii
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1) * 0.5 * radii[:, None] ** 1.3


def _white(random: np.random.Generator, noise: float, *shape: int) -> Array:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(noise / 2**0.5)
