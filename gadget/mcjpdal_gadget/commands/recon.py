"""`mcjpdal recon`: a raw-data file in, files out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ..extras import needs_extra
from ..mrd.file import write_images
from ..mrd.header import Header
from ..mrd.layout import Image
from ..output.frames import Frames
from ..output.images import FILE, mrd_images
from ..output.intensity import intensity_scale
from ..output.staging import DICOM_FILES, NIFTI_FILES, Folder, check_name, staged
from ..settings import ScanSettings
from .offline import opened, reconstruct_all


@dataclass(frozen=True, kw_only=True)
class Outputs:
    mrd: Path | None
    dicom: Path | None
    nifti: Path | None
    preview: Path | None

    def __post_init__(self) -> None:
        for path, kind, hint in (
            (self.mrd, "MRD", ", or use --nifti DIR, --dicom DIR or --preview FILE.gif"),
            (self.preview, "GIF", ""),
            (self.nifti, "a folder of NIfTI files", ""),
        ):
            if path:
                check_name(path, kind, hint)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.mrd, self.preview) if path]

    @property
    def folders(self) -> list[Folder]:
        return [Folder(path, own) for path, own in ((self.dicom, DICOM_FILES), (self.nifti, NIFTI_FILES)) if path]


def reconstruct_file(
    source: Path, outputs: Outputs, values: dict[str, Any], group: str | None, noise: Path | None, force: bool
) -> None:
    ScanSettings().updated(values)
    if outputs.nifti:  # now, since its package may be missing
        with needs_extra("nifti", "--nifti"):
            from ..output.nifti import write_nifti
    with staged(outputs.files, outputs.folders, [source, *([noise] if noise else [])], force) as drafts:
        collector, settings = opened(source, values, group, noise)
        header = collector.header
        results = reconstruct_all(collector, settings, keep_motion=outputs.preview is not None)
        if outputs.mrd:
            write_images(drafts[outputs.mrd], header.raw, _images(results, settings))
        if outputs.nifti:
            write_nifti(drafts[outputs.nifti], header, results, settings)
        # pydicom and Pillow are imported only when needed: they would add a tenth to a short run.
        if outputs.dicom:
            _write_dicom(drafts[outputs.dicom], header, results, settings)
        if outputs.preview:
            from ..output.preview import rows_of, write_preview

            write_preview(drafts[outputs.preview], list(rows_of(results)))


def _write_dicom(folder: Path, header: Header, results: list[Frames], settings: ScanSettings) -> None:
    from ..output.dicom import write_dicom, write_for_viewers

    if settings.dicom_layout == "viewer":
        return write_for_viewers(folder, header, results, settings)
    images = _images(results, replace(settings, pixels="integer"))
    write_dicom(
        folder, header, sorted(images, key=lambda image: int(image.head["image_series_index"])), settings.tick_ms
    )


def _images(results: list[Frames], settings: ScanSettings) -> Iterator[Image]:
    """Series by series."""
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)
    for _, members in groupby(results, lambda frames: frames.key):
        images = [image for frames in members for image in mrd_images(frames, settings, FILE, scale)]
        yield from sorted(images, key=lambda image: int(image.head["image_series_index"]))
