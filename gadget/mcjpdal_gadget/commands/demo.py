"""`mcjpdal demo`: a simulated cine goes through the gadget, over a socket; or a breathing patient gives one beat."""

import socket
import time
from pathlib import Path
from threading import Thread

import numpy as np

import mcjpdal
from mcjpdal.simulation import beating_heart, breaths, simulate, simulate_continuous
from mcjpdal.toolkit import Gating

from ..mrd.file import RawScan, write_images, write_scan
from ..mrd.header import Header
from ..mrd.layout import Image
from ..mrd.simulated import FOV_MM, continuous_scan, simulated_scan
from ..output.dicom import write_dicom
from ..output.images import FILE, mrd_images
from ..output.intensity import intensity_scale
from ..output.preview import Clip, Wall, strain, write_preview
from ..output.staging import DICOM_FILES, Folder, staged
from ..server.client import receive_images, send_scan
from ..server.peer import Peer
from ..server.session import Service, Session
from ..settings import ScanSettings
from .offline import collected, reconstruct_all

SHAPE, REDUCTION, COILS, NOISE = (20, 128, 128), 8, 8, 0.01
SECONDS, BEATS, DEPTH = 8, [880, 910, 850, 890, 540, 930, 870, 900, 860, 880, 900], 0.12  # the fifth beat ends early


def demo(folder: Path, force: bool) -> None:
    raw, mrd, preview, dicom = (folder / name for name in ("scan.h5", "images.h5", "preview.gif", "dicom"))
    with staged([raw, mrd, preview], [Folder(dicom, DICOM_FILES)], force=force) as drafts:
        print(f"A beating heart: {SHAPE[0]} frames of {SHAPE[1]} x {SHAPE[2]}, {COILS} coils, 1 line in {REDUCTION}.")
        print("The first run compiles the kernels, which takes up to a minute.", flush=True)
        heart = beating_heart(SHAPE)
        truth, ring = heart.images, heart.mid_wall()
        data = simulate(truth, "variable-density", REDUCTION, COILS, NOISE)
        scan = simulated_scan([data])
        for method in "zero-filled", "cs", "mc-jpdal":
            start = time.perf_counter()
            images = _through_gadget(scan, ScanSettings(method=method, motion_fields=True))
            frames, *motion = np.reshape([_values(image) for image in images], (3, *SHAPE))
            error = _error(frames, truth)
            print(f"{method:12} error (NRMSE) {error:.3f}   {time.perf_counter() - start:.1f} s", flush=True)
        wall = Wall(mcjpdal.reconstruct(data.kspace, noise=data.noise).track(ring), heart.track(ring))
        print(
            f"Peak strain of the wall: {strain(wall.tracked).min():.1f} %, and truly {strain(wall.true).min():.1f} %."
        )
        write_scan(drafts[raw], scan)
        write_images(drafts[mrd], scan.header, images)
        write_dicom(drafts[dicom], Header(scan.header), images, ScanSettings.tick_ms)
        write_preview(drafts[preview], [Clip("mc-jpdal", frames, np.stack(motion, axis=1), (FOV_MM, FOV_MM), wall)])
    print(f"Wrote {raw}, {mrd}, {preview} and {dicom}.")


def breathing_demo(folder: Path, force: bool) -> None:
    raw, mrd, preview, dicom = (folder / name for name in ("scan.h5", "images.h5", "preview.gif", "dicom"))
    with staged([raw, mrd, preview], [Folder(dicom, DICOM_FILES)], force=force) as drafts:
        phases, side, _ = SHAPE
        print(f"{SECONDS} s of a patient who breathes, with one early heartbeat: {side} x {side}, {COILS} coils.")
        print("The first run compiles the kernels, which takes up to a minute.", flush=True)
        data = simulate_continuous(side, "variable-density", SECONDS, np.array(BEATS), breaths(DEPTH), COILS)
        truth, scan = data.truth(phases), continuous_scan([data], ecg=False)
        rows: list[Clip | Gating] = [Clip("truth", truth, beating_heart(SHAPE).motion * FOV_MM / side, (FOV_MM,) * 2)]
        for label, source, settings in (
            ("gated by the ECG", continuous_scan([data], ecg=True, gated_frames=phases), ScanSettings()),
            (f"cardiac_phases={phases}, no ECG", scan, ScanSettings(cardiac_phases=phases)),
        ):
            start = time.perf_counter()
            (frames,) = reconstruct_all(collected(source), settings, keep_motion=True)
            error = _error(abs(frames.images), truth)
            print(f"{label:26} error (NRMSE) {error:.3f}   {time.perf_counter() - start:.1f} s", flush=True)
            rows += filter(None, [Clip(label, frames.images, frames.motion, frames.space.fov), frames.gating])
        images = list(mrd_images(frames, settings, FILE, intensity_scale([frames], FILE.ceiling, 0)))
        write_scan(drafts[raw], scan)
        write_images(drafts[mrd], scan.header, images)
        write_dicom(drafts[dicom], Header(scan.header), images, settings.tick_ms)
        write_preview(drafts[preview], rows)
    print(f"Wrote {raw}, {mrd}, {preview} and {dicom}.")


def _error(frames: np.ndarray, truth: np.ndarray) -> float:
    scale = np.vdot(frames, truth) / np.vdot(frames, frames)
    return float(np.linalg.norm(scale * frames - truth) / np.linalg.norm(truth))


def _through_gadget(scan: RawScan, settings: ScanSettings) -> list[Image]:
    ours, gadgets = socket.socketpair()
    session = Session(Peer(gadgets, is_gadgetron=True), Service(settings=settings))
    Thread(target=session.run).start()
    with ours:
        send_scan(ours, scan)
        return receive_images(ours)


def _values(image: Image) -> np.ndarray:
    slope, intercept = image.meta.get("RescaleSlope", ["1"]), image.meta.get("RescaleIntercept", ["0"])
    return image.pixels * float(slope[0]) + float(intercept[0])
