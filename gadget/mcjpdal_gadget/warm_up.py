"""Tiny reconstructions that load every kernel, and compile those that are not cached yet."""

from collections.abc import Iterator
from dataclasses import replace

import mcjpdal
from mcjpdal.arrays import centred
from mcjpdal.settings import METHODS
from mcjpdal.simulation import beating_heart, simulate


def warm_up() -> Iterator[None]:
    """Yields after each one. The first is the default method on Cartesian data."""
    images = beating_heart((4, 32, 32)).images
    runs = [("variable-density", "mc-jpdal"), ("radial", "mc-jpdal"), *(("interleaved", name) for name in METHODS)]
    for sampling, method in runs:
        mcjpdal.reconstruct(**vars(simulate(images, sampling, 2, 2, 0.01)), method=method, quality="fast")
        yield
    for sampling in "variable-density", "radial":
        flat = simulate(images[:2], sampling, 1, 2, 0.01)
        kspace = flat.kspace[:, :, None] * (0.5 ** abs(centred(8)))[:, None, None].astype("f")
        mcjpdal.reconstruct(**vars(replace(flat, kspace=kspace)), quality="fast")
        yield


if __name__ == "__main__":
    list(warm_up())
