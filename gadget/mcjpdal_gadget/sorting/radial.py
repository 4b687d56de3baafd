"""Radial spokes: their trajectory, in cycles per pixel as (ky, kx), and the grid that holds the object."""

import numpy as np

from mcjpdal.arrays import Array, Shape, centred, ifft
from mcjpdal.settings import InputError
from mcjpdal.toolkit import KSpace, NonuniformKSpace, Spokes, gradient_delays

from .. import limits
from ..mrd.header import Encoding
from ..settings import ScanSettings
from .collector import Series
from .lines import Lines
from .timing import Timing


def spokes_in_frames(
    series: Series, lines: Lines, timing: Timing, settings: ScanSettings, notes: list[str]
) -> tuple[KSpace, tuple[float, float]]:
    """The k-space, and the field of view of its grid."""
    encoding = series.encoding
    if lines.trajectory is None:
        trajectory = assumed_trajectory(lines, timing, settings)
        notes.append(
            f"No trajectory is stored. Assuming spoke_angle={settings.spoke_angle:g}, "
            f"first_spoke_angle={settings.first_spoke_angle:g}, spoke_order={settings.spoke_order}."
        )
    else:
        trajectory = stored_trajectory(lines, encoding, settings.trajectory_edge)
    if timing.count == 1:
        notes.append("All spokes form one frame. To cut them into frames, set spokes_per_frame.")
    spokes = Spokes.fit(lines.samples, trajectory, lines.valid)
    if settings.gradient_delays:
        trajectory = trajectory + (spokes.directions @ gradient_delays(spokes))[:, None].astype(np.float32)
    pixel = encoding.encoded.pixel[1]  # the encoded y size often counts spokes
    grid = object_grid(spokes, tuple(round(fov / pixel) for fov in encoding.recon.fov))
    return into_frames(lines, trajectory, timing, grid), (grid[0] * pixel, grid[1] * pixel)


def stored_trajectory(lines: Lines, encoding: Encoding, edge: float) -> Array:
    """MRD defines no unit, so take the usual one under which the spokes end nearest the edge of k-space."""
    assert lines.trajectory is not None
    points = lines.trajectory[..., 1::-1]
    reach = float(np.median(np.where(lines.valid, np.linalg.norm(points, axis=-1), 0).max(axis=1)))
    if not reach:
        raise InputError("The stored trajectory is all zeros. Remove it, and give spoke_angle instead.")
    per_mm = 0.5 / encoding.encoded.pixel[1]
    per_fov = [n / 2 for n in (encoding.recon.matrix[1], encoding.encoded.matrix[1], lines.full_length)]
    physical = [per_mm * unit * turn for unit in (1, 10, 1000) for turn in (1, 2 * np.pi)]
    # Discarded samples shorten a spoke, so a physical unit must fit clearly better than a dimensionless one.
    handicaps = dict.fromkeys(physical, 0.05) | dict.fromkeys([0.5, 1, np.pi, *per_fov], 0.0)
    if not edge:
        edge = min(handicaps, key=lambda value: abs(np.log(reach / value)) + handicaps[value])
        if not 0.7 < reach / edge < 1.1:
            raise InputError(f"The trajectory reaches {reach:.4g}, which fits no usual unit. Set trajectory_edge.")
    return points * np.float32(0.5 / edge)


def assumed_trajectory(lines: Lines, timing: Timing, settings: ScanSettings) -> Array:
    steps = lines.steps
    if not steps.any():  # an unused counter
        steps = np.arange(len(steps))
    if settings.spoke_order == "restart":
        first = np.full(timing.count, steps.max())
        np.minimum.at(first, timing.frames, steps)
        numbers = steps - first[timing.frames]
    elif settings.spokes_per_frame:
        numbers = steps + (steps.max() + 1) * np.append(0, np.cumsum(np.diff(steps) < 0))
    else:
        restarts = len(np.unique(steps)) < len(np.unique(timing.frames * (steps.max() + 1) + steps))
        numbers = steps + restarts * timing.frames * (steps.max() + 1)
    angles = np.radians(settings.first_spoke_angle + settings.spoke_angle * numbers)
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    return (lines.offsets[..., None] / lines.full_length * directions[:, None]).astype(np.float32)


def object_grid(spokes: Spokes, least: Shape) -> Shape:
    """The recon grid, widened to hold tissue outside it, which would otherwise streak across the image."""
    length = spokes.samples.shape[-1]
    distances = abs(centred(length)) / (length * spokes.spacing)
    grid = []
    for axis, size in enumerate(least):
        along = np.argsort(-abs(spokes.directions[:, axis]))[: max(len(spokes.directions) // 50, 1)]
        profile = np.mean(abs(ifft(spokes.samples[along], (-1,))) ** 2, axis=(0, 1))
        signal = profile > 3 * np.percentile(profile, 5) + 0.003 * profile.max()
        grid.append(max(size, 2 * int(distances[signal].max(initial=0))))
    return tuple(grid)


def into_frames(lines: Lines, trajectory: Array, timing: Timing, grid: Shape) -> NonuniformKSpace:
    limits.PIXELS.check(timing.count * grid[0] * grid[1])
    order = np.argsort(timing.frames, kind="stable")
    frame = timing.frames[order]
    slot = np.arange(len(frame)) - np.searchsorted(frame, frame)
    _, coils, length = lines.samples.shape
    limits.SCAN_BYTES.check(8 * timing.count * (int(slot.max()) + 1) * coils * length)
    samples = np.zeros((timing.count, coils, slot.max() + 1, length), np.complex64)
    counts = np.zeros((timing.count, slot.max() + 1, length), np.float32)
    points = np.zeros((*counts.shape, 2), np.float32)
    samples[frame, :, slot], counts[frame, slot], points[frame, slot] = (
        lines.samples[order],
        lines.valid[order],
        trajectory[order],
    )
    return NonuniformKSpace(samples, counts, grid, points)
