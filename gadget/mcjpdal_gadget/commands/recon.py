"""`mcjpdal recon`: an MRD file in, files out."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mcjpdal.settings import InputError

from ..mrd.file import read_scan, write_images
from ..mrd.header import Header
from ..mrd.layout import Image, Readout
from ..output.frames import Frames
from ..output.images import FILE, mrd_images
from ..output.intensity import intensity_scale
from ..output.staging import staged
from ..settings import ScanSettings, among_others, from_text
from ..sorting.collector import Collector, Series, no_imaging_data

log = logging.getLogger(__name__)


def reconstruct_file(
    source: Path,
    output: Path,
    dicom: Path | None,
    preview: Path | None,
    values: dict[str, Any],
    group: str | None,
    force: bool,
) -> None:
    ScanSettings().updated(values)
    with staged([output, *([preview] if preview else [])], dicom, [source], force) as drafts:
        scan = read_scan(source, group)
        header = Header(scan.header)
        stored = among_others(header.user_parameters) | among_others(from_text(scan.parameters))
        settings = ScanSettings().updated(stored | values)
        results = reconstruct_all(sort_into_series(header, scan.readouts), settings, keep_motion=preview is not None)
        write_images(drafts[output], header.raw, _images(results, settings))
        # pydicom and Pillow are imported only when needed: they would add a tenth to a short run.
        if dicom:
            from ..output.dicom import write_dicom

            write_dicom(drafts[dicom], header, _images(results, replace(settings, pixels="integer")), settings.tick_ms)
        if preview:
            from ..output.preview import Clip, write_preview

            clips = [Clip(str(frames.key), frames.images, frames.motion, frames.space.fov) for frames in results]
            write_preview(drafts[preview], clips)


def sort_into_series(header: Header, readouts: list[Readout]) -> list[Series]:
    collector = Collector(header)
    for readout in readouts:
        collector.add(readout)
    if not collector.slices():
        raise no_imaging_data()
    return [series for number in collector.slices() for series in collector.series(number)]


def reconstruct_all(all_series: list[Series], settings: ScanSettings, keep_motion: bool = False) -> list[Frames]:
    from ..pipeline import reconstruct_series  # late, so that a bad file or setting is refused at once

    results: list[Frames] = []
    with tqdm(
        total=len(all_series), disable=None, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}"
    ) as bar:

        def progress(fraction: float) -> None:
            bar.update(max(min(len(results) + fraction, len(all_series) - 1e-9) - bar.n, 0))

        for series in all_series:
            bar.set_description(str(series.key))
            try:
                results.append(reconstruct_series(series, settings, progress, keep_motion))
            except InputError as error:
                raise InputError(f"{series.key}: {error}" if len(all_series) > 1 else error) from None
    for note in dict.fromkeys(note for frames in results for note in frames.notes):
        log.warning("%s", note)
    return results


def _images(results: list[Frames], settings: ScanSettings) -> list[Image]:
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    return [image for frames in results for image in mrd_images(frames, settings, FILE, scale)]
