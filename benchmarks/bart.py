"""BART as a peer: `ecalib` and `pics`, without motion, with the best setting of a small grid for each scan."""

import hashlib
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cases import errors
from mcjpdal.arrays import Array
from mcjpdal.simulation import Simulated

GOOD_ENOUGH = 1.06  # of BART's least error
ITERATIONS, FEWER_ITERATIONS = 100, (10, 15, 20, 30, 50, 70)
FROM_THE_AVERAGE = ["fft -u -i 3 average coils", "fmac -C -s 8 coils maps still", "repmat 10 {frames} still start"]
KEPT_ERRORS = Path(tempfile.gettempdir(), "mcjpdal-bart-errors")  # the search takes far longer than all else


def low_rank(weight: float) -> str:
    return f"-R L:3:3:{weight}"


def variation(weight: float) -> str:
    """Over time, and a quarter of that in space."""
    return f"-u 0.01 -C 5 -R T:1024:0:{weight} -R T:3:0:{weight / 4}"


CARTESIAN = [
    *map(low_rank, (3e-4, 6e-4, 1.2e-3)),
    *map(variation, (1e-3, 3e-3)),
    "-u 0.01 -C 5 -R T:1024:0:7e-4 -R L:3:3:3e-4",
]
NONUNIFORM = [f"-p density -W start -e {low_rank(weight)}" for weight in (5e-4, 1e-3, 2e-3)]


class Bart:
    """On the `slices` of one scan, whose `truth` is [slice, frame, y, x]."""

    def __init__(self, slices: Sequence[Simulated], truth: Array) -> None:
        self.slices, self.truth = slices, truth

    def best(self) -> str:
        """The options with the least error, chosen with knowledge of the truth."""
        grid = CARTESIAN if self.slices[0].trajectory is None else NONUNIFORM
        return min((f"-i {ITERATIONS} {prior}" for prior in grid), key=lambda options: self.errors(options)[0])

    def quickest(self) -> str:
        """The quickest variant of the best that is about as good: from the time average, and with larger steps."""
        best = self.best()
        prior, most = best.split(maxsplit=2)[2], GOOD_ENOUGH * self.errors(best)[0]
        if "-W" not in prior:
            prior = "-W start " + (prior.replace("-u 0.01", "-F -u 0.004") if "-u" in prior else f"-s 1.3 {prior}")
        trials = (f"-i {count} {prior}" for count in FEWER_ITERATIONS)
        return next((options for options in trials if self.errors(options)[0] <= most), best)

    def errors(self, options: str) -> Array:
        name = hashlib.sha256(options.encode())
        for scan in self.slices:
            name.update(scan.kspace.round(4).tobytes())
        if not (path := KEPT_ERRORS / f"{name.hexdigest()}.npy").exists():
            images = [reconstruct(scan, options)[0] for scan in self.slices]
            KEPT_ERRORS.mkdir(exist_ok=True)
            np.save(path, np.mean(list(map(errors, images, self.truth)), axis=0))
        return np.load(path)

    def seconds(self) -> float:
        """Of its quickest good setting, measured now."""
        return sum(reconstruct(scan, self.quickest())[1] for scan in self.slices)


def reconstruct(scan: Simulated, options: str) -> tuple[Array, float]:
    """The magnitudes, and the seconds that BART's commands took."""
    frames, shape = len(scan.kspace), scan.shape or scan.kspace.shape[2:]
    files, commands = _cartesian(scan) if scan.trajectory is None else _nonuniform(scan, scan.trajectory, shape[0])
    commands += ["ecalib -m 1 -c 0 average maps"]
    commands += [step.format(frames=frames) for step in FROM_THE_AVERAGE if "-W" in options]
    commands += [f"pics -w 1 {'-t points' * ('points' in files)} {options} kspace maps images"]
    with tempfile.TemporaryDirectory() as folder:
        for name, (array, dimensions) in files.items():
            Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{dimensions}\n")
            array.astype(np.complex64).tofile(Path(folder, f"{name}.cfl"))
        start = time.perf_counter()
        for command in commands:
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        seconds, images = time.perf_counter() - start, np.fromfile(Path(folder, "images.cfl"), np.complex64)
    return abs(images.reshape(frames, *shape)), seconds


def time_average(kspace: Array) -> Array:
    return (kspace.sum(axis=0) / np.maximum(np.count_nonzero(kspace, axis=0), 1)).astype(np.complex64)


# BART's first axis is the fastest, and time is its axis 10.
Files = dict[str, tuple[Array, str]]


def _cartesian(scan: Simulated) -> tuple[Files, list[str]]:
    frames, coils, ny, nx = scan.kspace.shape
    plane = f"{nx} {ny} 1 {coils}"
    return {"kspace": (scan.kspace, f"{plane} 1 1 1 1 1 1 {frames}"), "average": (time_average(scan.kspace), plane)}, []


def _nonuniform(scan: Simulated, trajectory: Array, size: int) -> tuple[Files, list[str]]:
    """For a square image. Samples are weighted as on spokes, by their distance from the centre, up to 11 pixels."""
    frames, coils, lines, samples = scan.kspace.shape
    points = np.pad(size * trajectory[..., ::-1], [(0, 0)] * 3 + [(0, 1)])
    density = np.sqrt(np.linalg.norm(points, axis=-1).clip(0.25, 11) / 11)
    files = {
        "kspace": (scan.kspace, f"1 {samples} {lines} {coils} 1 1 1 1 1 1 {frames}"),
        "points": (points, f"3 {samples} {lines} 1 1 1 1 1 1 1 {frames}"),
        "density": (density, f"1 {samples} {lines} 1 1 1 1 1 1 1 {frames}"),
        "all_kspace": (scan.kspace.swapaxes(0, 1), f"1 {samples} {lines * frames} {coils}"),
        "all_points": (points, f"3 {samples} {lines * frames}"),
    }
    return files, [f"nufft -i -t -d {size}:{size}:1 all_points all_kspace mean", "fft -u 3 mean average"]
