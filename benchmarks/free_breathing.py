"""One heartbeat from 8 s of the breathing phantom: its error, or what it costs beside the real-time series.

python benchmarks/free_breathing.py errors [--picture PROFILES.png]
python benchmarks/free_breathing.py cost [--size 192 --coils 30 --seconds 16]
"""

import argparse
import logging
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Thread

import numpy as np
from PIL import Image

from cases import errors, print_row
from long_series import LAUNCH
from mcjpdal.arrays import Array
from mcjpdal.simulation import Continuous, breaths, simulate_continuous
from mcjpdal_gadget.commands.offline import collected, reconstruct_all
from mcjpdal_gadget.mrd.file import RawScan, write_scan
from mcjpdal_gadget.mrd.simulated import continuous_scan
from mcjpdal_gadget.server.client import receive_images, send_scan
from mcjpdal_gadget.server.peer import Peer
from mcjpdal_gadget.server.session import Service, Session
from mcjpdal_gadget.settings import ScanSettings
from mcjpdal_gadget.warm_up import warm_up

PHASES, EVEN = 25, breaths(0.12)
CASES = {  # the sampling, beats a minute, and the breath
    "random lines": ("variable-density", 70, EVEN),
    "interleaved lines": ("interleaved", 70, EVEN),
    "spokes": ("radial", 70, EVEN),
    "spirals": ("spiral", 70, EVEN),
    "40 beats a minute": ("variable-density", 40, EVEN),
    "140 beats a minute": ("variable-density", 140, EVEN),
    "a sigh, 2.5 times as deep": ("variable-density", 70, lambda t: EVEN(t) * (1 + 1.5 * (abs(t - 5180) < 1850))),
    "a drift of half a breath": ("variable-density", 70, lambda t: EVEN(t) + 0.06 * (t - 3330) / 8000),
    "a held breath": ("variable-density", 70, breaths(0)),
}


def simulated(name: str, size: int = 128, coils: int = 8, seconds: float = 8) -> Continuous:
    sampling, rate, breath = CASES[name]
    beats = 60_000 / rate * np.random.default_rng(0).uniform(0.94, 1.06, 400)
    return simulate_continuous(size, sampling, seconds, beats, breath, coils)


def images_of(scan: RawScan, phases: int) -> Array:
    (frames,) = reconstruct_all(collected(scan), ScanSettings(cardiac_phases=phases))
    return abs(frames.images)


def accuracy(picture: Path | None) -> None:
    """Without an ECG, at the best cyclic shift by whole frames."""
    print_row("Error in the heart", "gated by the ECG", "with the ECG", "without", "frames off end-diastole")
    rows = []
    for name in CASES:
        data = simulated(name)
        truth, gated = data.truth(PHASES), images_of(continuous_scan([data], True, PHASES), 0)
        with_ecg, without = (images_of(continuous_scan([data], ecg), PHASES) for ecg in (True, False))
        shift = min(range(-PHASES // 2, PHASES // 2), key=lambda by: errors(np.roll(without, by, 0), truth)[1])
        shown = gated, with_ecg, np.roll(without, shift, 0)
        print_row(name, *(errors(images, truth)[1] for images in shown), shift)
        rows.append(np.hstack([_panel(images) for images in (truth, *shown)]))
    if picture:
        Image.fromarray(np.vstack(rows)).save(picture)


def _panel(images: Array) -> Array:
    """The heart in systole, and a y-t profile through it."""
    heart = images[:, 28:92, 40:104]
    grey = np.hstack([heart[PHASES // 2], heart[:, :, 34].T.repeat(2, axis=1)]) / np.percentile(heart, 99.5)
    return (255 * np.minimum(grey, 1)).astype(np.uint8).repeat(2, axis=0).repeat(2, axis=1)


def warm_seconds(scan: RawScan, settings: ScanSettings) -> tuple[float, float]:
    """By the clock and of the CPU, from the first readout to the last image of a session."""
    ours, servers = socket.socketpair()
    Thread(target=Session(Peer(servers, is_gadgetron=False), Service(settings=settings)).run).start()
    start = np.array([time.perf_counter(), time.process_time()])
    with ours:
        send_scan(ours, scan)
        assert receive_images(ours)
    clock, cpu = np.array([time.perf_counter(), time.process_time()]) - start
    return clock, cpu


def peak_mb(scan: RawScan, settings: dict[str, int]) -> int:
    """Of `mcjpdal recon`."""
    with tempfile.TemporaryDirectory() as folder:
        write_scan(Path(folder, "in.h5"), scan)
        command = [sys.executable, "-m", "mcjpdal_gadget", "recon", "in.h5", "-o", "out.h5"]
        command += [f"--set={name}={value}" for name, value in settings.items()]
        return round(int(subprocess.check_output([sys.executable, "-c", LAUNCH, *command], cwd=folder)) * 1024 / 1e6)


def cost(size: int, coils: int, seconds: float) -> None:
    print_row("Scan", "Series", "Seconds", "CPU seconds", "Peak MB")
    for name in list(CASES)[:3]:
        scan = continuous_scan([simulated(name, size, coils, seconds)], ecg=False)
        for series, settings in ("real time", {"spokes_per_frame": size // 8}), ("beat", {"cardiac_phases": PHASES}):
            print_row(name, series, *warm_seconds(scan, ScanSettings().updated(settings)), peak_mb(scan, settings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["errors", "cost"])
    parser.add_argument("--picture", type=Path)
    for option, default in ("--size", 128), ("--coils", 8), ("--seconds", 8):
        parser.add_argument(option, type=int, default=default)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    list(warm_up())
    if arguments.what == "errors":
        accuracy(arguments.picture)
    else:
        cost(arguments.size, arguments.coils, arguments.seconds)
