"""Long series in windows: the seams beside a whole solve, and how `mcjpdal recon` grows from 600 to 6,000 frames.

python benchmarks/long_series.py [SEAMS.png]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import mcjpdal
from mcjpdal import windows
from mcjpdal.arrays import Array
from mcjpdal.phantom import Phantom, perfused_heart
from mcjpdal.simulation import simulate
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.simulated import TICKS_PER_FRAME, simulated_scan

SIZE, COILS, REDUCTION, NOISE = 64, 4, 4, 0.01
# A small process starts the command, since a child's peak memory begins at its parent's.
LAUNCH = "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]); print(resource.getrusage(-1)[2])"


def by_frame(result: mcjpdal.Result, heart: Phantom) -> dict[str, Array]:
    magnitude, moves = abs(result.images), heart.motion.std(axis=0).sum(axis=0) > 0.3
    return {
        "error": np.linalg.norm(magnitude - heart.images, axis=(1, 2)) / np.linalg.norm(heart.images, axis=(1, 2)),
        "brightness": magnitude.mean(axis=(1, 2)) / heart.images.mean(axis=(1, 2)),
        "miss of the motion": np.sqrt(np.mean((result.motion - heart.motion)[..., moves] ** 2, axis=(1, 2))),
    }


def seams(picture: str | None, frames: int = 180) -> None:
    heart, plan = perfused_heart((frames, SIZE, SIZE), breathing=0.12, period=7.3), list(windows.windows_of(frames))
    at_seam = np.isin(np.arange(frames), [one.first + np.arange(-1, windows.FADED + 1) for one in plan[1:]])
    curves = {}
    for sampling in "variable-density", "interleaved", "radial":
        data = vars(simulate(heart.images, sampling, REDUCTION, COILS, NOISE))
        cut = by_frame(mcjpdal.reconstruct(**data), heart)
        with patch.object(windows, "LONGEST_WHOLE", frames):
            whole = by_frame(mcjpdal.reconstruct(**data, time="open"), heart)
        for name in cut:
            curves[sampling, name], ratio = (cut[name], whole[name]), cut[name] / whole[name]
            parts = (
                f"{one.mean():.3f} ({one.min():.3f} to {one.max():.3f})" for one in (ratio[at_seam], ratio[~at_seam])
            )
            print("{}, {}, windows / whole: at seams {}, elsewhere {}".format(sampling, name, *parts), flush=True)
    if picture:
        plot(picture, curves, at_seam)


def plot(picture: str, curves: dict[tuple[str, str], tuple[Array, Array]], at_seam: Array) -> None:
    from matplotlib.figure import Figure

    figure = Figure((18, 9), layout="constrained")
    for axes, (names, pair) in zip(figure.subplots(3, 3).flat, curves.items(), strict=True):
        frames = np.arange(1, len(at_seam))  # frame 0 has no motion
        axes.plot(frames, np.transpose(pair)[1:], label=["windows", "whole"], linewidth=1)
        axes.fill_between(frames, 0, 1, at_seam[1:].tolist(), color="0.9", transform=axes.get_xaxis_transform())
        axes.set(title=", ".join(names), xlabel="frame")
    figure.axes[0].legend()
    figure.savefig(picture)


def whole_process(frames: int) -> tuple[float, float, float]:
    """Seconds, peak MB, and the file's MB."""
    images = np.resize(perfused_heart((120, SIZE, SIZE), breathing=0.12, period=7.5).images[90:], (frames, SIZE, SIZE))
    scan = simulated_scan([simulate(images, "variable-density", REDUCTION, COILS, NOISE)])
    scan.header = scan.header.replace(b"phase>", b"repetition>")
    for head in (readout.head for readout in scan.readouts):
        head["idx"]["repetition"], head["idx"]["phase"], head["physiology_time_stamp"] = head["idx"]["phase"], 0, 0
        head["acquisition_time_stamp"] = TICKS_PER_FRAME * int(head["idx"]["repetition"])
    with tempfile.TemporaryDirectory() as folder:
        write_scan(source := Path(folder, "in.h5"), scan)
        command = [sys.executable, "-m", "mcjpdal_gadget", "recon", "in.h5", "-o", "out.h5"]
        start = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", LAUNCH, *command], cwd=folder).split()[-1])
        return time.perf_counter() - start, peak * 1024 / 1e6, source.stat().st_size / 1e6


def growth() -> None:
    short, long = whole_process(600), whole_process(6000)
    for name, few, many in zip(("seconds", "peak MB", "file MB"), short, long, strict=True):
        print(f"{name}: {few:.0f} for 600 frames, {many:.0f} for 6,000, ratio {many / few:.2f}")
    print(f"The peak grows by {(long[1] - short[1]) / (long[2] - short[2]):.2f} times what the file does.")


if __name__ == "__main__":
    seams(sys.argv[1] if len(sys.argv) > 1 else None)
    growth()
