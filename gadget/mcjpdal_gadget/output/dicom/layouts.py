"""Which images form a DICOM series: those of a slice, or those of a stack."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from ...mrd.header import Header
from ...mrd.layout import Image
from ...settings import ScanSettings
from ..frames import Frames
from ..images import FILE, mrd_images
from ..intensity import intensity_scale
from ..labels import Attributes, decimals
from ..stacks import axes_of, frame_step_ms, identity, spacing_of, stacks, whole_series
from ..upright import is_transposed, main_axis, upright
from .series import number_of, row_and_column, study_attributes, write_series


def write_dicom(folder: Path, header: Header, images: Sequence[Image], tick_ms: float) -> None:
    """One series a slice. `images` are integer and come series by series."""
    folder.mkdir()
    study, all_series = study_attributes(header), [list(frames) for _, frames in groupby(images, number_of)]
    for frames, spacing in zip(all_series, _spacings([frames[0] for frames in all_series]), strict=True):
        write_series(folder, header, study | spacing, [frames], tick_ms)


def write_for_viewers(folder: Path, header: Header, results: list[Frames], settings: ScanSettings) -> None:
    """Upright, and one series a stack."""
    folder.mkdir()
    study, settings = study_attributes(header), replace(settings, pixels="integer")
    scale = intensity_scale(results, FILE.ceiling, settings.intensity_scale)

    def series_of(whole: Frames) -> list[list[Image]]:
        """The images of one slice, and any motion. Window by window, since each has its own comment."""
        windows = [upright(one) for one in results if identity(one) == identity(whole)]
        images = sorted((image for one in windows for image in mrd_images(one, settings, FILE, scale)), key=number_of)
        return [list(frames) for _, frames in groupby(images, number_of)]

    for stack in stacks(whole_series(results)):
        axes = axes_of(stack[0])
        normal = axes[2] * np.sign(axes[2, main_axis(axes[2])])  # the scanner counts towards left, back and head
        shared = study | {"InPlanePhaseEncodingDirection": "ROW" if is_transposed(axes) else "COL"}
        if len(stack) > 1:
            shared["SpacingBetweenSlices"] = decimals([round(spacing_of(stack), 3)])
        if step := frame_step_ms(stack, settings.tick_ms):  # converters take their time step from TR
            shared["RepetitionTime"] = shared["TemporalResolution"] = decimals([step])
        for slices in zip(*map(series_of, stack if normal @ axes[2] > 0 else stack[::-1]), strict=True):
            write_series(folder, header, shared, slices, settings.tick_ms, normal)


def _spacings(first_frames: list[Image]) -> Iterator[Attributes]:
    """For each series: only where the planes that are parallel to it lie evenly, one behind the other."""
    normals = np.array([np.cross(*row_and_column(image)) for image in first_frames])
    centres = np.array([image.head["position"] for image in first_frames], float)
    for normal, centre in zip(normals, centres, strict=True):
        offsets = centres[np.linalg.norm(np.cross(normals, normal), axis=1) < 0.01] - centre
        steps = np.diff(np.sort(offsets @ normal))
        steps = steps[steps > 0.05]  # contrasts and sets share their plane
        sideways = np.linalg.norm(np.cross(offsets, normal), axis=1).max()
        is_stack = len(steps) and np.ptp(steps) < 0.05 and sideways < steps.mean() / 2
        yield {"SpacingBetweenSlices": decimals([round(steps.mean(), 3)])} if is_stack else {}
