"""Tracks in patients' cine stacks, from 1 line in 8, against the contours that their data set drew.

Each FILE.npz holds `images` [frame, slice, y, x], `spacing_mm` (z, y, x), the two `frames` of end-diastole and
end-systole, and their `contours` [2, slice, point, (y, x)]. docs/figures.md says where the stacks come from.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial
from skimage.registration import optical_flow_tvl1

import mcjpdal
from cases import print_row, softened
from mcjpdal.arrays import Array
from mcjpdal.simulation import simulate


def tracked(images: Array, contour: Array, systole: int) -> Array:
    scan = simulate(images, "variable-density", 8, 8, 0.01)
    return mcjpdal.reconstruct(**vars(scan), time="cyclic").track(contour)[systole]


def by_optical_flow(images: Array, contour: Array, systole: int) -> Array:
    """The peer: TV-L1 from frame to frame, on the fully sampled images."""
    for frame in range(systole):
        flow = optical_flow_tvl1(images[frame], images[frame + 1])
        contour = contour + np.transpose([ndimage.map_coordinates(part, contour.T, order=1) for part in flow])
    return contour


def miss(found: Array, drawn: Array) -> float:
    """The mean distance from each closed line to the other."""
    a, b = (np.linspace(line, np.roll(line, -1, axis=0), 8, endpoint=False).reshape(-1, 2) for line in (found, drawn))
    return float(spatial.KDTree(a).query(b)[0].mean() + spatial.KDTree(b).query(a)[0].mean()) / 2


def volume(contours: Array) -> float:
    """In voxels."""
    places = contours @ np.array([1j, 1])
    return float(abs(np.sum(places.conj() * np.roll(places, 1, axis=1), axis=1).imag).sum() / 2)


def report(path: Path) -> None:
    stack = np.load(path)
    (diastole, systole), (full, drawn) = stack["frames"].tolist(), stack["contours"].astype(float)
    slices = np.roll(stack["images"], -diastole, axis=0).swapaxes(0, 1).astype(np.float32)
    slices = [softened(images / np.percentile(images, 99.5)) for images in slices]
    later = (systole - diastole) % len(slices[0])
    results = [
        np.array([follow(images, contour, later) for images, contour in zip(slices, full, strict=True)])
        for follow in (tracked, by_optical_flow)
    ]
    misses = (np.mean(list(map(miss, found, drawn))) * stack["spacing_mm"][-1] for found in (*results, full))
    print_row(path.stem, *misses, *(100 * (1 - volume(found) / volume(full)) for found in (*results, drawn)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stacks", type=Path, nargs="+", metavar="FILE.npz")
    paths = parser.parse_args().stacks
    print_row("", "Miss, mm", "of TV-L1", "unmoved", "Ejection fraction, %", "of TV-L1", "drawn")
    for path in paths:
        report(path)
