"""Volumes: memory and time at a clinical size, and the time against BART's.

python benchmarks/volumes.py clinical [ZOOM]   6 phases of 48 x 192 x 192 with 16 coils, or ZOOM times each side
python benchmarks/volumes.py bart [FILE.npz]   1 in 12 points of ky-kz, of the phantom or of `images` [frame, z, y, x]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, signal

import mcjpdal
from cases import errors, print_row, softened
from long_series import LAUNCH
from mcjpdal.arrays import Array, Shape, along_first, centred, fft, outer
from mcjpdal.encoding.stack import StackEncoding
from mcjpdal.phantom import beating_heart
from mcjpdal.sampling.sizes import volume_bytes
from mcjpdal.simulation import Simulated, coil_maps, golden_angle, simulate
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.layout import Readout
from mcjpdal_gadget.mrd.simulated import THICKNESS_MM, simulated_scan
from mcjpdal_gadget.warm_up import warm_up

PHASES, SHAPE, COILS, SPOKES, REDUCTION, NOISE = 6, (48, 192, 192), 16, 600, 8, 0.01
SPOKE_MS, BREATH_MS, SLICE_MM = 150, 4000, 4
BART_PRIORS = "-R L:7:7:0.0005", "-u 0.01 -C 5 -R T:1024:0:0.0015 -R T:7:0:0.0003"
RANDOM = np.random.default_rng(0)


def white(*shape: int) -> Array:
    return RANDOM.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(NOISE / 2**0.5)


def breathing_chest(shape: Shape, depths: Array) -> Array:
    """[depth, z, y, x]. A heartbeat's frames stand in for the slices, and the middle moves by up to a tenth along z."""
    chest = beating_heart(shape, breathing=0.3).images * along_first(signal.windows.tukey(shape[0], 0.4), 2)
    places, reach = np.indices(shape, np.float32), np.zeros((3, *shape), np.float32)
    reach[0] = 0.1 * shape[0] * outer(np.hanning(n) for n in shape[1:])
    return np.array([ndimage.map_coordinates(chest, places - depth * reach, order=1) for depth in depths], "f")


def rings_of_coils(coils: int, shape: Shape) -> Array:
    heights = np.resize([-0.3, 0.3], coils)[:, None] - centred(shape[0]) / shape[0]
    maps = coil_maps(coils, shape[1:])[:, None] / (0.2 + heights[..., None, None] ** 2)
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def on_the_grid(volumes: Array, maps: Array, reduction: float) -> Array:
    """[frame, coil, z, y, x], with other points of ky-kz in each frame, and more of them near the centre."""
    nz, ny, _ = volumes.shape[1:]
    radius = 2 * np.hypot(centred(nz)[:, None] / nz, centred(ny) / ny)
    kspace = np.zeros((len(volumes), *maps.shape), np.complex64)
    for frame, volume in zip(kspace, volumes, strict=True):
        waits = RANDOM.exponential(size=radius.shape) * (radius + 0.1) ** 2 * (radius > 0.06) + 1e9 * (radius > 1)
        kept = waits <= np.quantile(waits, 1 / reduction)
        frame[:, kept] = fft(maps * volume, (1, 2, 3))[:, kept] + white(len(maps), kept.sum(), maps.shape[-1])
    return kspace


def free_breathing_stars(shape: Shape, spokes: int) -> tuple[Array, Array]:
    """[coil, kz, spoke, sample], and the trajectory."""
    breaths, fractions = np.divmod(np.arange(spokes) * SPOKE_MS / BREATH_MS, 1)
    levels = np.rint(9 * np.sin(np.pi * fractions) ** 4 * RANDOM.uniform(0.8, 1.2, spokes)[breaths.astype(int)])
    maps, trajectory = rings_of_coils(COILS, shape), golden_angle(1, spokes, 2 * shape[-1])[0]
    samples = white(COILS, shape[0], *trajectory.shape[:2])
    for level, volume in zip(np.unique(levels), breathing_chest(shape, np.unique(levels) / 9), strict=True):
        own = StackEncoding(maps, trajectory[levels == level].reshape(1, -1, 2))(volume[None])
        samples[:, :, levels == level] += own.reshape(COILS, shape[0], -1, samples.shape[-1])
    return samples, trajectory


def write_stack(path: Path, samples: Array, trajectory: Array, shape: Shape) -> None:
    scan = simulated_scan([Simulated(samples[None, :, 0], white(COILS, 2048), trajectory[None], shape[1:])])
    noise, spokes, nz = scan.readouts[: -len(trajectory)], scan.readouts[-len(trajectory) :], shape[0]
    scan.readouts = noise
    for spoke, z in np.ndindex(len(spokes), nz):
        head = spokes[spoke].head.copy()
        head["idx"]["kspace_encode_step_2"], head["scan_counter"], head["flags"] = z, len(scan.readouts), 0
        head["acquisition_time_stamp"], head["physiology_time_stamp"] = (spoke + z / nz) * SPOKE_MS / 2.5, 0
        scan.readouts.append(Readout(head, samples[:, z, spoke], spokes[spoke].trajectory))
    scan.header = scan.header.replace(b"<z>%d</z></field" % THICKNESS_MM, b"<z>%d</z></field" % (nz * SLICE_MM))
    scan.header = scan.header.replace(b"<z>1</z></matrix", b"<z>%d</z></matrix" % nz)
    write_scan(path, scan)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def clinical(zoom: str = "1") -> None:
    shape, spokes = tuple(round(n * float(zoom)) for n in SHAPE), round(SPOKES * float(zoom)) // PHASES * PHASES
    volumes, (samples, trajectory) = (
        breathing_chest(shape, np.linspace(0, 1, PHASES)),
        free_breathing_stars(shape, spokes),
    )
    with tempfile.TemporaryDirectory() as folder:
        write_stack(Path(folder, "in.h5"), samples, trajectory, shape)
        command = f"-m mcjpdal_gadget recon in.h5 -o out.h5 --set respiratory_phases={PHASES}".split()
        peak = subprocess.check_output([sys.executable, "-c", LAUNCH, sys.executable, *command], cwd=folder)
    estimate = volume_bytes(PHASES, 12, shape, samples.size)
    print(
        f"{samples.nbytes / 1e9:.2f} GB of spokes: peak {int(peak) * 1024 / 1e9:.2f} GB, estimate {estimate / 1e9:.2f}"
    )

    list(warm_up())
    print_row("", "seconds", "for each voxel, over a slice's")
    for sampling, reduction in ("radial", shape[-1] * PHASES / spokes), ("variable-density", REDUCTION):
        if sampling == "radial":
            samples, trajectory = free_breathing_stars(shape, spokes)
            kspace = np.moveaxis(samples.reshape(COILS, shape[0], PHASES, -1, samples.shape[-1]), 2, 0)
            arguments: dict[str, Any] = {
                "trajectory": trajectory.reshape(PHASES, -1, *trajectory.shape[1:]),
                "shape": shape[1:],
            }
        else:
            samples = kspace = on_the_grid(volumes, rings_of_coils(COILS, shape), REDUCTION)
            arguments = {}
        whole = seconds(partial(mcjpdal.reconstruct, kspace, noise=white(COILS, 2048), **arguments))
        flat = vars(simulate(volumes[:, shape[0] // 2], sampling, reduction, COILS, NOISE))
        one = float(np.median([seconds(partial(mcjpdal.reconstruct, **flat)) for _ in range(3)]))
        print_row(sampling, whole, whole / shape[0] / one)


def against_bart(path: str = "") -> None:
    """BART is given the true coil maps, and we find our own."""
    truth = np.load(path)["images"].astype("f") if path else breathing_chest((48, 64, 64), np.hanning(11)[:-1])
    truth = softened(truth / np.percentile(truth, 99.5))
    maps = rings_of_coils(8, truth.shape[1:])
    list(warm_up())
    kspace, start = on_the_grid(truth, maps, 12), time.perf_counter()
    images = mcjpdal.reconstruct(kspace, noise=white(8, 2048)).images
    ours = time.perf_counter() - start
    print_row("", "NRMSE", "time over ours")
    print_row("mcjpdal", errors(images, truth)[0], 1.0)
    with tempfile.TemporaryDirectory() as folder:
        for name, array, frames in ("kspace", kspace, len(kspace)), ("maps", maps, 1):
            sizes = " ".join(map(str, (*maps.shape[::-1], *[1] * 6, frames)))
            Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{sizes}\n")
            array.tofile(Path(folder, f"{name}.cfl"))
        for prior, count in ((prior, count) for prior in BART_PRIORS for count in (30, 100)):
            command = f"bart pics -w 1 -i {count} {prior} kspace maps images".split()
            theirs = seconds(partial(subprocess.run, command, cwd=folder, check=True, capture_output=True))
            images = np.fromfile(Path(folder, "images.cfl"), np.complex64).reshape(truth.shape)
            print_row(f"BART -i {count} {prior}", errors(images, truth)[0], theirs / ours)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["clinical"], ["bart"]):
        sys.exit(__doc__)
    (clinical if sys.argv[1] == "clinical" else against_bart)(*sys.argv[2:3])
