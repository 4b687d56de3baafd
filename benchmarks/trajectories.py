"""Spiral, stack of stars and Cartesian slab against BART; then the time and memory of a slab of 32 slices.

BART gets the best of a small grid, chosen with knowledge of the truth, and slices that are already transformed along z.
It is timed with the quickest variant of that setting which is about as good. We get our defaults and an MRD file.
"""

import argparse
import re
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import psutil

from bart import Bart
from cases import errors, print_row
from mcjpdal.arrays import Array, fft
from mcjpdal.encoding.nonuniform import NonuniformEncoding
from mcjpdal.phantom import beating_heart
from mcjpdal.simulation import GOLDEN_ANGLE, Simulated, coil_maps, simulate
from mcjpdal_gadget.cli import main as mcjpdal
from mcjpdal_gadget.mrd.file import RawScan, write_scan
from mcjpdal_gadget.mrd.simulated import THICKNESS_MM, simulated_scan
from mcjpdal_gadget.warm_up import warm_up

COILS, NOISE = 6, 0.01


def spiral(images: Array, seed: int) -> Simulated:
    """Four interleaves of variable density a frame, turned by the golden angle."""
    frames, size, _ = images.shape
    along = np.linspace(0, 1, 8 * size) ** 0.7
    turns = size / 32 * along + GOLDEN_ANGLE / np.pi * np.arange(4 * frames).reshape(frames, 4, 1)
    points = 0.5 * along[:, None] ** 1.5 * np.stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)], axis=-1)
    exact = NonuniformEncoding(coil_maps(COILS, (size, size)), points.reshape(frames, -1, 2), oversampling=2)
    kspace = exact(images).reshape(frames, COILS, 4, -1)
    return Simulated(kspace + white(kspace.shape, seed), white((COILS, 2048), seed + 99), points, (size, size))


def sampled(sampling: str, images: Array, seed: int) -> Simulated:
    """The same lines or spokes in every slice, with noise of its own."""
    scan = simulate(images, sampling, 6, COILS, 0)
    kspace = scan.kspace + white(scan.kspace.shape, seed) * (scan.kspace != 0)
    return replace(scan, kspace=kspace, noise=white((COILS, 2048), seed + 99))


def white(shape: tuple[int, ...], seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((*shape, 2), "f").view("F")[..., 0] * np.float32(NOISE / 2**0.5)


def phantom(slices: int, frames: int, size: int) -> Array:
    return np.array([beating_heart((frames, size, size), breathing=0.2, seed=z).images for z in range(slices)])


def as_stack(slices: list[Simulated]) -> RawScan:
    partitions = fft(np.array([one.kspace for one in slices]), (0,))
    scan = simulated_scan([replace(slices[0], kspace=kspace) for kspace in partitions])
    for readout in scan.readouts:
        counters = readout.head["idx"]
        counters["kspace_encode_step_2"], counters["slice"], readout.head["position"] = counters["slice"], 0, 0
    depth = f"<z>{len(slices)}</z></matrixSize>", f"<z>{len(slices) * THICKNESS_MM}</z></fieldOfView_mm>"
    header = re.sub("<slice>.*?</slice>", "", scan.header.decode()).replace("<z>1</z></matrixSize>", depth[0])
    return replace(scan, header=header.replace(f"<z>{THICKNESS_MM}</z></fieldOfView_mm>", depth[1]).encode())


def ours(folder: Path) -> Array:
    assert not mcjpdal(["recon", f"{folder}/in.h5", "-o", f"{folder}/out.h5", "--force", "--set", "pixels=float"])
    with h5py.File(folder / "out.h5") as file:
        count = len(file["dataset"]) - 1
        return np.array([file[f"dataset/image_{z + 1}/data"][:, 0, 0] for z in range(count)])


def scored(reconstruct: Callable[[], Array], truth: Array) -> tuple[float, float, float]:
    start = time.perf_counter()
    images = reconstruct()
    seconds = time.perf_counter() - start
    body, moving = np.mean([errors(*pair) for pair in zip(images, truth, strict=True)], axis=0)
    return body, moving, seconds


def recon_process(scan: RawScan, folder: Path) -> tuple[float, float, float]:
    """Seconds, and the megabytes of the raw data and of the process at its peak."""
    write_scan(folder / "in.h5", scan)
    start, sizes = time.perf_counter(), []
    command = [sys.executable, "-m", "mcjpdal_gadget", "recon", "in.h5", "-o", "out.h5"]
    command += ["--force", "--set", "slabs=slices"]
    with psutil.Popen(command, cwd=folder) as process:
        while process.poll() is None:
            sizes.append(process.memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start, sum(one.samples.nbytes for one in scan.readouts) / 1e6, max(sizes) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--size", type=int, default=96)
    parser.add_argument("--slices", type=int, default=4, help="of the stacks that BART gets too")
    parser.add_argument("--only", choices=["errors", "slab"], help="the comparison without times, or the 32 slices")
    arguments = parser.parse_args()
    list(warm_up())
    cases: dict[str, tuple[Callable[[Array, int], Simulated], int]] = {
        "spiral": (spiral, 1),
        "stack of stars": (partial(sampled, "radial"), arguments.slices),
        "slab": (partial(sampled, "variable-density"), arguments.slices),
    }
    with tempfile.TemporaryDirectory() as name:
        folder, is_timed = Path(name), arguments.only != "errors"
        if arguments.only != "slab":
            print_row("", "NRMSE", "moving", "BART's NRMSE", "moving", *["BART's time / ours"] * is_timed)
            for case, (acquire, count) in cases.items():
                truth = phantom(count, arguments.frames, arguments.size)
                slices = [acquire(images, z) for z, images in enumerate(truth)]
                write_scan(folder / "in.h5", as_stack(slices))
                own = scored(partial(ours, folder), truth)
                peer = Bart(slices, truth)
                print_row(case, *own[:2], *peer.errors(peer.best()), *([peer.seconds() / own[2]] if is_timed else []))
        if is_timed:
            truth = phantom(32, arguments.frames, arguments.size)
            slices = [sampled("variable-density", images, z) for z, images in enumerate(truth)]
            print_row("", "seconds", "raw MB", "peak MB")
            print_row("1 slice", *recon_process(simulated_scan(slices[:1]), folder))
            print_row("32 slices", *recon_process(simulated_scan(slices), folder))
            print_row("a slab of 32", *recon_process(as_stack(slices), folder))


if __name__ == "__main__":
    main()
