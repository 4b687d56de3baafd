"""How `mcjpdal recon` grows with frames and slices, and what an iteration costs beside its bare FFTs."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
import scipy.fft

import mcjpdal
from cases import print_row
from mcjpdal.arrays import resize
from mcjpdal.operators.nonuniform import NonuniformEncoding
from mcjpdal.optimise.pdal import PDAL
from mcjpdal.phantom import beating_heart
from mcjpdal.settings import available_cpus
from mcjpdal.simulation import simulate
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.simulated import simulated_scan
from mcjpdal_gadget.warm_up import warm_up

COILS = 8


def whole_process(beats: int, slices: int) -> tuple[float, float]:
    """Seconds and peak megabytes, for heartbeats of 30 frames."""
    images = np.tile(beating_heart((30, 128, 128)).images, (beats, 1, 1))
    with tempfile.TemporaryDirectory() as folder:
        write_scan(
            Path(folder, "in.h5"), simulated_scan([simulate(images, "variable-density", 8, COILS, 0.01)] * slices)
        )
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, "-m", "mcjpdal_gadget", "recon", "in.h5", "-o", "out.h5"], cwd=folder)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        assert process.returncode == 0
        return time.perf_counter() - start, peak / 1e6


def iteration_in_ffts(sampling: str) -> float:
    """A full-size iteration over one forward and one inverse FFT of every coil image."""
    images = beating_heart((30, 192, 192)).images
    scan = simulate(images, sampling, 8, COILS, 0.01)
    if scan.trajectory is None:
        grid, axes = images.shape[1:], [2]
    else:
        grid, axes = tuple(NonuniformEncoding(images[:1], scan.trajectory[:, 0]).grid), [2, 3]
    seconds, update = [], PDAL.update

    def timed(pdal: Any) -> None:
        start = time.perf_counter()
        update(pdal)
        if pdal.variables[0].value.shape == images.shape:
            seconds.append(time.perf_counter() - start)

    def bare() -> float:
        start = time.perf_counter()
        for transform in scipy.fft.fftn, scipy.fft.ifftn:
            transform(coil_images, axes=axes, norm="ortho", overwrite_x=True, workers=available_cpus())
        return time.perf_counter() - start

    with patch.object(PDAL, "update", timed):
        mcjpdal.reconstruct(**vars(scan))
    coil_images = np.repeat(resize(images, grid)[:, None], COILS, axis=1).astype(np.complex64)
    return float(np.median(seconds) / np.median([bare() for _ in range(9)]))


def main() -> None:
    list(warm_up())
    print_row("Cartesian iteration / FFTs along y", iteration_in_ffts("variable-density"))
    print_row("radial iteration / 2D FFTs on its grid", iteration_in_ffts("radial"))
    print_row("frames", "slices", "time / first row", "peak memory (MB)")
    figures = {size: whole_process(*size) for size in [(1, 1), (10, 1), (1, 12)]}
    for (beats, slices), (seconds, megabytes) in figures.items():
        print_row(30 * beats, slices, seconds / figures[1, 1][0], round(megabytes))


if __name__ == "__main__":
    main()
