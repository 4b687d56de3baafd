"""One series of readouts becomes one scan for the solver."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError
from mcjpdal.toolkit import Scan

from .. import limits
from ..settings import ScanSettings
from . import cartesian, radial
from .collector import Series
from .lines import Lines, noise_samples, stack_lines
from .timing import assign_frames, frame_heads


@dataclass(frozen=True)
class Assembled:
    scan: Scan
    fov: tuple[float, float]  # of the solver's grid, (y, x) in mm
    heads: Array  # [frame]
    notes: list[str]  # what was assumed


def assemble(series: Series, settings: ScanSettings) -> Assembled:
    lines = stack_lines(series.imaging, series.header, settings)
    is_radial = _is_radial(lines, series)
    timing = assign_frames(lines.heads, series.header, settings.spokes_per_frame if is_radial else 0)
    limits.PIXELS.check(timing.count * int(np.prod(series.encoding.recon.matrix)))
    notes = []
    if empty := timing.count - len(np.unique(timing.frames)):
        notes.append(f"{empty} of {timing.count} frames have no data; they are filled in from their neighbours.")
    noise = noise_samples(series.noise, lines, series.header, settings)
    if series.noise and noise is None:
        notes.append("The noise scan has other coils than the data, so it is not used.")

    if is_radial:
        kspace, fov = radial.spokes_in_frames(series, lines, timing, settings, notes)
        scan, distances = Scan(kspace, noise), np.zeros(len(lines.heads))
    else:
        positions = cartesian.line_positions(lines, series.encoding)
        kspace, reference, fov = cartesian.lines_in_frames(series, lines, positions, timing, settings, notes)
        scan, distances = Scan(kspace, noise, reference), abs(positions)
    return Assembled(scan, fov, frame_heads(lines.heads, distances, timing), notes)


def _is_radial(lines: Lines, series: Series) -> bool:
    """Also refuses what is neither Cartesian nor radial, or not 2D."""
    encoding, points = series.encoding, lines.trajectory
    # A third trajectory column is a density weight in Gadgetron. If it takes both signs, it is kz.
    has_kz = points is not None and points.shape[2] > 2 and points[..., 2].min() < 0 < points[..., 2].max()
    if encoding.encoded.partitions > 1 or np.ptp(lines.heads["idx"]["kspace_encode_step_2"]) or has_kz:
        raise InputError("This is a 3D scan, and mcjpdal reconstructs 2D slices over time. Use another reconstruction.")
    if encoding.trajectory in ("epi", "spiral"):
        kind = {"epi": "an EPI", "spiral": "a spiral"}[encoding.trajectory]
        raise InputError(
            f"This is {kind} scan, and mcjpdal reconstructs Cartesian and radial ones. Use another reconstruction."
        )
    if encoding.trajectory in ("radial", "goldenangle"):
        return True
    if points is None and encoding.trajectory != "cartesian":
        raise InputError("The header's trajectory is unknown and none is stored. Set it to cartesian or radial.")
    # Pulseq scans say "cartesian" whatever they are, and Cartesian scans may store their trajectory.
    return points is not None and bool(
        np.diff(points[..., 1])[lines.valid[:, 1:] & lines.valid[:, :-1]].std() > 1e-4 * abs(points).max()
    )
