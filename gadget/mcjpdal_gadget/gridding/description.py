"""All that must be guessed about a series, decided once.

Its first window decides for all. Else a guess could change on the way, and the images with it.
"""

from dataclasses import dataclass, replace

from ..framing.clock import clock_notes
from ..mrd.header import Space
from ..readouts.lines import Lines
from ..readouts.noise import noise_samples
from ..readouts.series import Series
from ..readouts.trajectory import is_nonuniform
from ..settings import ScanSettings
from .cartesian import CartesianGrid, cartesian_grid
from .depth import Depth
from .echo import find_echo
from .matrix import fitted
from .nonuniform import NonuniformGrid, nonuniform_grid


@dataclass(frozen=True, kw_only=True)
class Description:
    grid: CartesianGrid | NonuniformGrid  # that which is solved on
    recon: Space  # that which is shown
    proton_density: int  # frames at the start of the series
    has_noise_scan: bool
    notes: tuple[str, ...]  # what was assumed or mended
    depth: Depth | None = None  # of a volume

    @property
    def fov(self) -> tuple[float, ...]:
        """Of the grid, in mm."""
        return (self.depth.fov, *self.grid.fov) if self.depth else self.grid.fov

    def with_depth(self, depth: Depth) -> "Description":
        grid = replace(self.grid, partitions=depth.partitions) if isinstance(self.grid, CartesianGrid) else self.grid
        recon = replace(self.recon, partitions=depth.recon.partitions, thickness=depth.recon.thickness)
        return replace(self, grid=grid, recon=recon, depth=depth)


def describe(series: Series, lines: Lines, settings: ScanSettings, first: Description | None = None) -> Description:
    """`first` is that of the slice's first contrast and set, if this is another."""
    header, encoding, notes = series.header, series.encoding, list(series.encoding.notes)
    has_noise_scan = noise_samples(series.noise, lines, header) is not None
    if series.noise and not has_noise_scan:
        notes.append("The noise scan has other coils than the data, so it is not used.")

    grid: CartesianGrid | NonuniformGrid
    is_rebinned = header.gated_frames
    if is_nonuniform(lines, encoding):
        grid, is_rebinned = nonuniform_grid(series, lines, settings, notes), is_rebinned or settings.spokes_per_frame
    else:
        first_echo = first.grid.echo if first and isinstance(first.grid, CartesianGrid) else None
        echo = find_echo(lines, encoding, header, first_echo, notes)
        lines = echo.mended(lines)
        encoding = fitted(encoding, lines, notes)
        grid = cartesian_grid(lines, encoding, header, echo, notes)

    notes += clock_notes(lines.heads, header, settings.tick_ms)
    if header.proton_density_frames and is_rebinned:
        notes.append("The frames are not the scanner's, so its proton-density frames are not set apart or marked.")
    return Description(
        grid=grid,
        recon=encoding.recon,
        proton_density=0 if is_rebinned else header.proton_density_frames,
        has_noise_scan=has_noise_scan,
        notes=tuple(notes),
    )
