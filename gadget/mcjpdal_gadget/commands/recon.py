"""`mcjpdal recon`: an MRD file in, files out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..mrd.file import write_images
from ..mrd.header import Header
from ..mrd.layout import Image
from ..mrd.measurements import read_noise, read_scan
from ..output.frames import Frames
from ..output.images import FILE, mrd_images
from ..output.intensity import intensity_scale
from ..output.staging import staged
from ..settings import ScanSettings, among_others, from_text
from .offline import collected, reconstruct_all

PREVIEWED = 600  # frames; a GIF is made in memory


def reconstruct_file(
    source: Path,
    output: Path,
    dicom: Path | None,
    preview: Path | None,
    values: dict[str, Any],
    group: str | None,
    force: bool,
    noise: Path | None = None,
) -> None:
    ScanSettings().updated(values)
    with staged(
        [output, *([preview] if preview else [])], dicom, [source, *([noise] if noise else [])], force
    ) as drafts:
        scan = read_scan(source, group)
        header = Header(scan.header)
        stored = among_others(header.user_parameters) | among_others(from_text(scan.parameters))
        settings = ScanSettings().updated(stored | values)
        collector = collected(scan, read_noise(noise, header) if noise else [])
        del scan  # so that readouts go when they are solved
        results = reconstruct_all(collector, settings, keep_motion=preview is not None)
        write_images(drafts[output], header.raw, _images(results, settings))
        # pydicom and Pillow are imported only when needed: they would add a tenth to a short run.
        if dicom:
            from ..output.dicom import write_dicom

            images = _images(results, replace(settings, pixels="integer"))
            by_series = sorted(images, key=lambda image: int(image.head["image_series_index"]))
            write_dicom(drafts[dicom], header, by_series, settings.tick_ms)
        if preview:
            from ..output.preview import Clip, write_preview

            clips = [Clip(str(one.key), one.images, one.motion, one.space.fov) for one in joined(results, PREVIEWED)]
            write_preview(drafts[preview], clips)


def joined(results: list[Frames], most: int | None = None) -> Iterator[Frames]:
    """The images and the motion of each ordinary series in one piece. Windows after `most` frames are left out."""
    ordinary = (one for one in results if one.reference is None and (most is None or one.first < most))
    for _, members in groupby(ordinary, lambda one: one.key):
        runs = list(members)
        motion = [one.motion for one in runs if one.motion is not None]
        images, heads = np.concatenate([one.images for one in runs]), np.concatenate([one.heads for one in runs])
        yield replace(runs[0], images=images, motion=np.concatenate(motion) if motion else None, heads=heads)


def _images(results: list[Frames], settings: ScanSettings) -> Iterator[Image]:
    """Series by series."""
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    for _, members in groupby(results, lambda frames: frames.key):
        images = [image for frames in members for image in mrd_images(frames, settings, FILE, scale)]
        yield from sorted(images, key=lambda image: int(image.head["image_series_index"]))
