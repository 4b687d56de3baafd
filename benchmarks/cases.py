"""The series that the benchmarks run on, and how they score and print."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from mcjpdal.arrays import Array, outer
from mcjpdal.numerics.resampling import fourier_resample
from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.commands.compare.readers import read_series
from mcjpdal_gadget.warm_up import warm_up


def series_from_arguments(description: str | None) -> list[Array]:
    """Also loads the kernels, so that no measurement pays for them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("series", type=Path, nargs="*", help="any that `mcjpdal compare` reads (default: the phantom)")
    parser.add_argument("--frames", type=int, default=24, help="most frames")
    parser.add_argument("--size", type=int, default=128, help="most pixels along an axis")
    arguments = parser.parse_args()
    list(warm_up())
    if not arguments.series:
        return [beating_heart((arguments.frames, arguments.size, arguments.size), breathing=0.2).images]
    return [shrunk(read_series(path)[: arguments.frames], arguments.size) for path in arguments.series]


def shrunk(images: Array, size: int) -> Array:
    zoom = min(size / max(images.shape[1:]), 1)
    smaller = fourier_resample(images, tuple(round(n * zoom) for n in images.shape[1:]))
    return smaller if np.iscomplexobj(images) else abs(smaller)


def softened(images: Array) -> Array:
    """With soft borders: a series that was cropped through the body would wrap around in the coil maps."""
    return images * outer(signal.windows.tukey(n, 0.2).astype(np.float32) ** 2 for n in images.shape[1:])


def errors(images: Array, truth: Array) -> Array:
    """NRMSE of the magnitudes after one least-squares scale: in the body, and in the tenth of it that changes most."""
    images, truth = abs(images).astype(float), abs(truth)
    body, change = truth.mean(axis=0) > 0.05, ndimage.gaussian_filter(truth.std(axis=0), 3)
    moving = body & (change >= np.quantile(change[body], 0.9))
    difference = images * np.vdot(images[:, body], truth[:, body]) / np.sum(images[:, body] ** 2) - truth
    return np.array([np.linalg.norm(difference[:, part]) / np.linalg.norm(truth[:, part]) for part in (body, moving)])


def geometric_mean(rows: Iterable[object]) -> Array:
    return np.exp(np.mean(np.log(np.array(list(rows))), axis=0))


def print_row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
