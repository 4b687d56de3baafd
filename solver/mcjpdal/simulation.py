"""Undersampled multi-coil k-space of a given image series."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, Shape, centred, fft
from .calibration.folding import folded
from .encoding.nonuniform import NonuniformEncoding
from .phantom import beating_heart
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


def _white(random: np.random.Generator, noise: float, *shape: int) -> Array:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(noise / 2**0.5)
