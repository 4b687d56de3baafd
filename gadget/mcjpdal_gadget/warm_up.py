"""Tiny reconstructions that load every kernel, and compile those that are not cached yet."""

from collections.abc import Iterator

import mcjpdal
from mcjpdal.settings import METHODS
from mcjpdal.simulation import beating_heart, simulate


def warm_up() -> Iterator[None]:
    """Yields after each one. The first is the default method on Cartesian data."""
    images = beating_heart((4, 32, 32)).images
    runs = [("variable-density", "mc-jpdal"), ("radial", "mc-jpdal"), *(("interleaved", name) for name in METHODS)]
    for sampling, method in runs:
        mcjpdal.reconstruct(**vars(simulate(images, sampling, 2, 2, 0.01)), method=method, quality="fast")
        yield


if __name__ == "__main__":
    list(warm_up())
