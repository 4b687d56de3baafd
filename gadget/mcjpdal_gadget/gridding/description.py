"""All that must be guessed about a series, decided once.

Its first window decides for all. Else a guess could change on the way, and the images with it.
"""

from dataclasses import dataclass

from ..mrd.header import Space
from ..readouts.lines import Lines
from ..readouts.noise import noise_samples
from ..readouts.series import Series
from ..readouts.trajectory import is_nonuniform
from ..settings import ScanSettings
from .cartesian import CartesianGrid, cartesian_grid
from .nonuniform import NonuniformGrid, nonuniform_grid


@dataclass(frozen=True, kw_only=True)
class Description:
    grid: CartesianGrid | NonuniformGrid  # that which is solved on
    recon: Space  # that which is shown
    proton_density: int  # frames at the start of the series
    has_noise_scan: bool
    notes: tuple[str, ...]  # what was assumed or mended


def describe(series: Series, lines: Lines, settings: ScanSettings) -> Description:
    header, notes = series.header, list(series.encoding.notes)
    has_noise_scan = noise_samples(series.noise, lines, header) is not None
    if series.noise and not has_noise_scan:
        notes.append("The noise scan has other coils than the data, so it is not used.")

    grid: CartesianGrid | NonuniformGrid
    if is_nonuniform(lines, series.encoding):
        grid, is_rebinned = (
            nonuniform_grid(series, lines, settings, notes),
            header.gated_frames or settings.spokes_per_frame,
        )
    else:
        grid, is_rebinned = cartesian_grid(series, lines, notes), header.gated_frames

    if header.proton_density_frames and is_rebinned:
        notes.append("The frames are not the scanner's, so its proton-density frames are not set apart or marked.")
    return Description(
        grid=grid,
        recon=series.encoding.recon,
        proton_density=0 if is_rebinned else header.proton_density_frames,
        has_noise_scan=has_noise_scan,
        notes=tuple(notes),
    )
