"""The README's table: our defaults against BART's best setting, on in vivo series that are undersampled here.

docs/figures.md says where the series come from. We are timed warm, through the library.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import sigpy
import sigpy.mri

import mcjpdal
from bart import Bart, time_average
from cases import errors, geometric_mean, print_row, shrunk, softened
from mcjpdal.arrays import Array, resize
from mcjpdal.simulation import Simulated, simulate
from mcjpdal_gadget.commands.compare.readers import read_series
from mcjpdal_gadget.warm_up import warm_up

SERIES = {  # the name in the folder, without its suffix: the first frame that is used
    "cine_acdc": 0,
    "cine_complex_caballero": 0,
    "heart_freebreathing": 0,
    "liver_ovgu_a": 0,
    "lung_eth": 0,
    "perfusion_heart": 10,
}
NOISE = 0.01


def lines(images: Array) -> tuple[Simulated, Array]:
    return simulate(images, "variable-density", 8, 8, NOISE), images


def spokes(images: Array) -> tuple[Simulated, Array]:
    square = resize(images, (max(images.shape[1:]),) * 2)
    return simulate(square, "radial", 8, 6, NOISE), square


SCANS = {"1 line in 8": (lines, slice(None)), "1 spoke in 8": (spokes, slice(0, None, 2))}  # and of which series


def prepared(folder: Path, frames: int, size: int) -> Iterator[tuple[str, Array]]:
    for name, first in SERIES.items():
        if not (paths := [*folder.glob(f"{name}.*"), *folder.glob(name)]):
            raise SystemExit(f"{folder} lacks {name}. docs/figures.md says where to get it.")
        images = shrunk(read_series(paths[0])[first:][:frames], size)
        images = resize(images, tuple(n - n % 2 for n in images.shape[1:]))  # BART does badly on an odd matrix
        yield name, softened(images)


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


def ratios(scan: Simulated, truth: Array, is_timed: bool) -> Array:
    """Our errors over BART's, and its time over ours."""
    peer, start = Bart([scan], truth[None]), time.perf_counter()
    images = mcjpdal.reconstruct(**vars(scan)).images
    seconds = time.perf_counter() - start
    return np.append(errors(images, truth) / peer.errors(peer.best()), [peer.seconds() / seconds] if is_timed else [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=16, help="most frames")
    parser.add_argument("--size", type=int, default=96, help="most pixels along an axis")
    parser.add_argument("--no-times", action="store_true")
    parser.add_argument("--sigpy", action="store_true", help="also our error over that of stock sigpy's temporal TV")
    arguments = parser.parse_args()
    series = list(prepared(arguments.folder, arguments.frames, arguments.size))
    list(warm_up())
    print_row("", "", "NRMSE / BART's", "where it moves", *["BART's time / ours"] * (not arguments.no_times))
    for label, (acquire, chosen) in SCANS.items():
        rows = []
        for name, images in series[chosen]:
            rows.append(ratios(*acquire(images), not arguments.no_times))
            print_row(label, name, *rows[-1])
        print_row(label, "mean", *geometric_mean(rows))
    for name, images in series * arguments.sigpy:
        scan, truth = lines(images)
        theirs = min(errors(stock_sigpy(weight, scan), truth)[0] for weight in (0.001, 0.003, 0.01))
        print_row("against sigpy", name, errors(mcjpdal.reconstruct(**vars(scan)).images, truth)[0] / theirs)


if __name__ == "__main__":
    main()
