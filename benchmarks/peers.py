"""Error and time against BART, where it is installed, and against temporal TV from stock sigpy.

Each peer gets the best of several weights, chosen with knowledge of the truth. BART is timed with the quickest
variant of that setting which is about as good. We get our defaults.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import sigpy
import sigpy.mri

import mcjpdal
from cases import errors, geometric_mean, print_row, series_from_arguments
from mcjpdal.arrays import Array
from mcjpdal.simulation import Simulated
from mcjpdal_gadget.commands.compare.experiment import Experiment

BART_PRIORS = [
    *(f"-R L:3:3:{weight}" for weight in (0.0003, 0.0006, 0.0012)),
    *(f"-u 0.01 -C 5 -R T:1024:0:{weight} -R T:3:0:{weight / 4}" for weight in (0.001, 0.003)),
    "-u 0.01 -C 5 -R T:1024:0:0.0007 -R L:3:3:0.0003",
]
GOOD_ENOUGH = 1.06  # of BART's best error
# From the time average, and with larger steps. -F fixes ADMM's.
START = ["fft -u -i 3 average coils", "fmac -C -s 8 coils maps still", "repmat 10 {frames} still start"]

Figures = tuple[float, ...]  # NRMSE, the same where it moves, and seconds


def best_and_quickest(measure: Callable[[str], Figures], priors: list[str]) -> Figures:
    """BART's least errors, and the least time in which it comes near them."""
    best, prior = min((measure(f"-i 100 {prior}"), prior) for prior in priors)
    faster = [prior, prior.replace("-u 0.01", "-F -u 0.004")] if "-u" in prior else [prior, f"-s 1.3 {prior}"]
    times = [best[2]]
    for options in faster:
        trials = (measure(f"-i {count} -W start {options}") for count in (5, 10, 15, 20, 30, 50, 70))
        times += islice((trial[2] for trial in trials if trial[0] <= GOOD_ENOUGH * best[0]), 1)
    return *best[:2], min(times)


def calibration(options: str, frames: int) -> list[str]:
    return ["ecalib -m 1 -c 0 average maps", *(step.format(frames=frames) for step in START if "-W" in options)]


def time_average(kspace: Array) -> Array:
    return (kspace.sum(axis=0) / np.maximum(np.count_nonzero(kspace, axis=0), 1)).astype(np.complex64)


def bart(options: str, scan: Simulated) -> Array:
    frames, coils, ny, nx = scan.kspace.shape
    with tempfile.TemporaryDirectory() as folder:
        # BART's first axis is the fastest, so C order reversed is (x, y, coil, frame). Time is its axis 10.
        for name, array, count in ("kspace", scan.kspace, frames), ("average", time_average(scan.kspace), 1):
            Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{nx} {ny} 1 {coils} 1 1 1 1 1 1 {count}\n")
            array.tofile(Path(folder, f"{name}.cfl"))
        for command in *calibration(options, frames), f"pics -w 1 {options} kspace maps images":
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        return np.fromfile(Path(folder, "images.cfl"), np.complex64).reshape(frames, ny, nx)


def stock_sigpy(weight: float, scan: Simulated) -> Array:
    frames, _, ny, nx = scan.kspace.shape
    maps = sigpy.mri.app.EspiritCalib(time_average(scan.kspace), crop=0, show_pbar=False).run()
    coils = sigpy.linop.Multiply((frames, 1, ny, nx), maps)
    encoding = sigpy.linop.Multiply(coils.oshape, scan.kspace != 0) * sigpy.linop.FFT(coils.oshape, (-2, -1)) * coils
    difference = sigpy.linop.FiniteDifference(coils.ishape, axes=[0])
    penalty = sigpy.prox.L1Reg(difference.oshape, weight)
    steps = {"tau": 4.0, "sigma": 0.049}  # tau sigma |K|^2 < 1
    solver = sigpy.app.LinearLeastSquares(
        encoding, scan.kspace, G=difference, proxg=penalty, solver="PrimalDualHybridGradient", show_pbar=False, **steps
    )
    return solver.run()[:, 0]


def ours(quality: str, scan: Simulated) -> Array:
    return mcjpdal.reconstruct(**vars(scan), quality=quality).images


def measure(reconstruct: Callable[[Simulated], Array], truth: Array) -> Figures:
    scan, start = Experiment().acquire(truth), time.perf_counter()
    images = reconstruct(scan)
    seconds = time.perf_counter() - start
    return (*errors(images, truth), seconds)


def measure_bart(truth: Array, options: str) -> Figures:
    return measure(partial(bart, options), truth)


def main() -> None:
    series = series_from_arguments(__doc__)
    entrants = {f"mcjpdal, {quality}": [partial(ours, quality)] for quality in ("balanced", "fast", "best")}
    entrants["sigpy, temporal TV"] = [partial(stock_sigpy, weight) for weight in (0.001, 0.003, 0.01)]
    figures = {}
    print_row("", "NRMSE", "moving", "time / balanced")
    for name, variants in entrants.items():
        figures[name] = geometric_mean(min(measure(variant, truth) for variant in variants) for truth in series)
        print_row(name, *figures[name][:2], figures[name][2] / figures["mcjpdal, balanced"][2])
    if shutil.which("bart"):
        theirs = geometric_mean(best_and_quickest(partial(measure_bart, truth), BART_PRIORS) for truth in series)
        print_row("BART", *theirs[:2], theirs[2] / figures["mcjpdal, balanced"][2])


if __name__ == "__main__":
    main()
