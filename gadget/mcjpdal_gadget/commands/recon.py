"""`mcjpdal recon`: an MRD file in, files out."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..mrd.file import RawScan, write_images
from ..mrd.header import Header
from ..mrd.layout import Image, Readout
from ..mrd.measurements import read_noise, read_scan
from ..output.frames import Frames
from ..output.images import FILE, mrd_images
from ..output.intensity import intensity_scale
from ..output.staging import staged
from ..readouts.collector import Collector, Series, no_imaging_data
from ..settings import ScanSettings, among_others, from_text

log = logging.getLogger(__name__)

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
        all_series = sort_into_series(header, scan, read_noise(noise, header) if noise else [])
        del scan  # so that readouts go when they are solved
        results = reconstruct_all(all_series, settings, keep_motion=preview is not None)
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


def sort_into_series(header: Header, scan: RawScan, noise: Sequence[Readout] = ()) -> list[Series]:
    """`noise` replaces the scan's own."""
    collector = Collector(header, scan.earlier_noise)
    for readout in scan.readouts:
        collector.add(readout)
    if not collector.slices():
        raise no_imaging_data()
    collector.noise = list(noise) or collector.noise
    all_series, notes = [series for number in collector.slices() for series in collector.series(number)], []
    if header.noise_measurement_id and not all_series[0].noise:
        notes.append("The noise scan that the header names is absent, so the noise is estimated. Give it with --noise.")
    found, announced = len({series.key.slice for series in all_series}), all_series[0].encoding.counts.get("slice", 1)
    if found < announced and not collector.ended:
        notes.append(f"The scan seems to have been stopped early: it has {found} of {announced} slices.")
    return [replace(series, notes=(*scan.notes, *notes, *series.notes)) for series in all_series]


def reconstruct_all(all_series: list[Series], settings: ScanSettings, keep_motion: bool = False) -> list[Frames]:
    from .batch import Batch  # late, so that a bad file or setting is refused at once

    results = Batch(all_series, settings, keep_motion).run()
    for note in dict.fromkeys(note for frames in results for note in frames.notes):
        log.warning("%s", note)
    return results


def joined(results: list[Frames], most: int | None = None) -> Iterator[Frames]:
    """The images and the motion of each ordinary series in one piece. Windows after `most` frames are left out."""
    ordinary = (one for one in results if one.reference is None and (most is None or one.first < most))
    for _, members in groupby(ordinary, lambda one: one.key):
        runs = list(members)
        motion = [one.motion for one in runs if one.motion is not None]
        images, heads = np.concatenate([one.images for one in runs]), np.concatenate([one.heads for one in runs])
        yield replace(runs[0], images=images, motion=np.concatenate(motion) if motion else None, heads=heads)


def _images(results: list[Frames], settings: ScanSettings) -> Iterator[Image]:
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    return (image for frames in results for image in mrd_images(frames, settings, FILE, scale))
