"""One series of readouts becomes one scan for the solver."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.kspace import KSpace
from mcjpdal.preparation import Scan
from mcjpdal.settings import InputError
from mcjpdal.spokes import Spokes, gradient_delays

from .. import limits
from ..settings import ScanSettings
from . import cartesian, radial
from .collector import Series
from .lines import Lines, noise_samples, stack_lines
from .timing import Timing, assign_frames, frame_heads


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
        kspace, fov = _radial(series, lines, timing, settings, notes)
        return Assembled(Scan(kspace, noise), fov, frame_heads(lines.heads, np.zeros(len(lines.heads)), timing), notes)
    encoding = series.encoding
    length, readout_fov = cartesian.readout_grid(lines, encoding)
    ny, nx = encoding.encoded.matrix[0], min(round(length * encoding.recon.fov[1] / readout_fov), length)
    positions = cartesian.line_positions(lines, encoding)
    kspace = cartesian.grid_lines(lines, timing.frames, timing.count, positions, ny, length, nx)
    reference = None
    if series.reference:
        calibration = stack_lines(series.reference, series.header, settings)
        space = series.header.encoding(int(calibration.heads["encoding_space_ref"][0])).encoded
        if (
            np.allclose(space.fov, encoding.encoded.fov, rtol=0.02)
            and calibration.samples.shape[1] == lines.samples.shape[1]
        ):
            rows = cartesian.reference_positions(calibration)
            reference = cartesian.grid_lines(calibration, np.zeros_like(rows), 1, rows, ny, length, nx)
        else:
            notes.append(
                "The reference scan has another field of view or other coils than the data, so it is not used."
            )
    fov = encoding.encoded.fov[0], readout_fov * nx / length
    return Assembled(Scan(kspace, noise, reference), fov, frame_heads(lines.heads, abs(positions), timing), notes)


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


def _radial(
    series: Series, lines: Lines, timing: Timing, settings: ScanSettings, notes: list[str]
) -> tuple[KSpace, tuple[float, float]]:
    encoding = series.encoding
    if lines.trajectory is None:
        trajectory = radial.assumed_trajectory(lines, timing, settings)
        notes.append(
            f"No trajectory is stored. Assuming spoke_angle={settings.spoke_angle:g}, "
            f"first_spoke_angle={settings.first_spoke_angle:g}, spoke_order={settings.spoke_order}."
        )
    else:
        trajectory = radial.stored_trajectory(lines, encoding, settings.trajectory_edge)
    if timing.count == 1:
        notes.append("All spokes form one frame. To cut them into frames, set spokes_per_frame.")
    spokes = Spokes.fit(lines.samples, trajectory, lines.valid)
    if settings.gradient_delays:
        trajectory = trajectory + (spokes.directions @ gradient_delays(spokes))[:, None].astype(np.float32)
    pixel = encoding.encoded.pixel[1]  # the encoded y size often counts spokes
    grid = radial.object_grid(spokes, tuple(round(fov / pixel) for fov in encoding.recon.fov))
    return radial.into_frames(lines, trajectory, timing, grid), (grid[0] * pixel, grid[1] * pixel)
