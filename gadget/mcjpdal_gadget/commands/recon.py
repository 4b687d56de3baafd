"""`mcjpdal recon`: an MRD file in, files out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mcjpdal.settings import InputError

from ..mrd.file import RawScan, write_images
from ..mrd.header import Header
from ..mrd.layout import Image, Readout
from ..mrd.measurements import read_noise, read_scan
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
        results = reconstruct_all(all_series, settings, keep_motion=preview is not None)
        write_images(drafts[output], header.raw, _images(results, settings))
        # pydicom and Pillow are imported only when needed: they would add a tenth to a short run.
        if dicom:
            from ..output.dicom import write_dicom

            write_dicom(drafts[dicom], header, _images(results, replace(settings, pixels="integer")), settings.tick_ms)
        if preview:
            from ..output.preview import Clip, write_preview

            clips = [Clip(str(frames.key), frames.images, frames.motion, frames.space.fov) for frames in results]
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
    # Late, so that a bad file or setting is refused at once.
    from ..pipeline import reconstruct_series
    from ..sorting.stack import slices_of

    results: list[Frames] = []
    stacks = [slices_of(series, settings) for series in all_series]
    total = sum(map(len, stacks))
    with tqdm(total=total, disable=None, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def progress(fraction: float) -> None:
            bar.update(max(min(len(results) + fraction, total - 1e-9) - bar.n, 0))

        for series in chain.from_iterable(stacks):
            bar.set_description(str(series.key))
            try:
                results.append(reconstruct_series(series, settings, progress, keep_motion))
            except InputError as error:
                raise InputError(f"{series.key}: {error}" if total > 1 else error) from None
    for note in dict.fromkeys(note for frames in results for note in frames.notes):
        log.warning("%s", note)
    return results


def _images(results: list[Frames], settings: ScanSettings) -> list[Image]:
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    return [image for frames in results for image in mrd_images(frames, settings, FILE, scale)]
