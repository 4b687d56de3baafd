"""How `mcjpdal recon` grows with slices, and an iteration beside its bare FFTs and the memory's bandwidth."""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
import scipy.fft

import mcjpdal
from cases import print_row
from mcjpdal.arrays import Shape
from mcjpdal.encoding.nonuniform import NonuniformEncoding
from mcjpdal.numerics.parallel import split, threads
from mcjpdal.optimise.pdal import PDAL
from mcjpdal.phantom import beating_heart
from mcjpdal.settings import available_cpus
from mcjpdal.simulation import Simulated, coil_maps, simulate
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.simulated import simulated_scan
from mcjpdal_gadget.warm_up import warm_up

COILS, SHAPE = 8, (30, 192, 192)


def whole_process(slices: int) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    images = beating_heart((30, 128, 128)).images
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


def seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return float(np.median([once() for _ in range(9)]))


def bare_ffts(grid: Shape, axes: list[int]) -> float:
    """One forward and one inverse FFT of every coil image."""
    coil_images, options = np.ones((SHAPE[0], COILS, *grid), np.complex64), {"axes": axes, "workers": available_cpus()}
    both = scipy.fft.fftn, scipy.fft.ifftn
    return seconds(lambda: [transform(coil_images, norm="ortho", overwrite_x=True, **options) for transform in both])


def bandwidth() -> float:
    """Bytes a second, read and written by a copy on all cores that is far larger than the cache."""
    source, copy = np.ones((2, 1 << 28), np.uint8)
    with threads(0):
        return 2 * source.size / seconds(lambda: split(lambda a, b: np.copyto(copy[a:b], source[a:b]), source.size))


def iteration(scan: Simulated) -> float:
    """The median time of one at full size."""
    times, update = [], PDAL.update

    def timed(pdal: Any) -> None:
        start = time.perf_counter()
        update(pdal)
        if next(iter(pdal.implied.adjoints)).value.shape[1] >= SHAPE[1]:
            times.append(time.perf_counter() - start)

    with patch.object(PDAL, "update", timed):
        mcjpdal.reconstruct(**vars(scan))
    return float(np.median(times))


def main() -> None:
    list(warm_up())
    images = beating_heart(SHAPE).images
    lines, spokes = (simulate(images, sampling, 8, COILS, 0.01) for sampling in ("variable-density", "radial"))
    assert spokes.trajectory is not None
    encoding = NonuniformEncoding(coil_maps(COILS, SHAPE[1:]), spokes.trajectory.reshape(SHAPE[0], -1, 2))
    cartesian, one_pass = iteration(lines), 8 * images.size / bandwidth()
    print_row("Cartesian iteration / FFTs along y", cartesian / bare_ffts(SHAPE[1:], [2]))
    print_row("Cartesian iteration / one pass over the series at the memory's bandwidth", cartesian / one_pass)
    print_row(
        "radial iteration / 2D FFTs on its grid", iteration(spokes) / bare_ffts(tuple(encoding.gridding.grid), [2, 3])
    )
    with threads(0):
        gridding = seconds(lambda: encoding.H(encoding(images)))
    doubled = NonuniformEncoding(coil_maps(COILS, SHAPE[1:]), np.zeros((SHAPE[0], 1, 2)), oversampling=2)
    with threads(0):  # with one sample, this is a Toeplitz operator without its multiplication
        print_row("Toeplitz operator's FFTs / gridding", seconds(lambda: doubled.H(doubled(images))) / gridding)
    (one, few), (twelve, many) = whole_process(1), whole_process(12)
    print_row("time of 12 slices / one", twelve / one)
    print_row("peak MB of one slice, and of 12", round(few), round(many))


if __name__ == "__main__":
    main()
