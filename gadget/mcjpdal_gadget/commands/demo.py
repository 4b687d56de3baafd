"""`mcjpdal demo`: a simulated cine goes through the gadget, over a socket."""

import socket
import time
from pathlib import Path
from threading import Thread

import numpy as np

import mcjpdal
from mcjpdal.simulation import beating_heart, simulate

from ..mrd.file import RawScan, write_images, write_scan
from ..mrd.header import Header
from ..mrd.layout import Image
from ..mrd.simulated import FOV_MM, simulated_scan
from ..output.dicom import write_dicom
from ..output.preview import Clip, Wall, strain, write_preview
from ..output.staging import DICOM_FILES, Folder, staged
from ..server.client import receive_images, send_scan
from ..server.peer import Peer
from ..server.session import Service, Session
from ..settings import ScanSettings

SHAPE, REDUCTION, COILS, NOISE = (20, 128, 128), 8, 8, 0.01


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
            scale = np.vdot(frames, truth) / np.vdot(frames, frames)
            error = np.linalg.norm(scale * frames - truth) / np.linalg.norm(truth)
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
