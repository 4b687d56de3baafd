"""Spokes, spirals and other readouts off the grid: their trajectory in cycles per pixel, and the grid to solve on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal import toolkit
from mcjpdal.arrays import Array, Shape, centred, ifft
from mcjpdal.settings import InputError
from mcjpdal.toolkit import Spokes, echo_is_astray, gradient_delays

from .. import limits
from ..framing.spokes import spoke_numbers
from ..framing.timing import Timing, in_frames
from ..mrd.header import Encoding
from ..readouts.lines import Lines
from ..readouts.series import Series
from ..settings import ScanSettings
from .readout_axis import spoke_pixel

MOST_FITTED = 2048  # spokes, for the gradient delays and the object's extent


@dataclass(frozen=True)
class NonuniformGrid:
    shape: Shape
    pixel: float  # in mm
    scale: np.float32  # from the trajectory's unit to cycles per pixel
    delays: Array | None

    @property
    def fov(self) -> tuple[float, float]:
        return self.shape[0] * self.pixel, self.shape[1] * self.pixel


def nonuniform_kspace(
    lines: Lines, timing: Timing, grid: NonuniformGrid, settings: ScanSettings
) -> toolkit.NonuniformKSpace:
    """Lines that `timing` rejects still count as spokes."""
    lines = _with_trajectory(lines, timing, settings)
    assert lines.trajectory is not None
    trajectory = lines.trajectory * grid.scale
    if grid.delays is not None and (spokes := Spokes.fit(lines.sketch, trajectory, lines.valid)):
        trajectory += (spokes.directions @ grid.delays)[:, None].astype(np.float32)
    return _into_frames(lines, trajectory, timing, grid.shape)


def nonuniform_grid(series: Series, lines: Lines, settings: ScanSettings, notes: list[str]) -> NonuniformGrid:
    encoding, is_stored = series.encoding, lines.trajectory is not None
    lines = _with_trajectory(lines, in_frames(series, lines, None, settings, []), settings)
    if not is_stored:
        notes.append(
            f"No trajectory is stored. Assuming spoke_angle={settings.spoke_angle:g}, "
            f"first_spoke_angle={settings.first_spoke_angle:g}, spoke_order={settings.spoke_order}."
        )
    assert lines.trajectory is not None
    trajectory, reach = lines.trajectory, _reach(lines)
    first = np.arange(min(len(lines.heads), MOST_FITTED))
    spokes = Spokes.fit(lines.read(first), trajectory[first], lines.valid[first])

    pixel = encoding.encoded.pixel[1]  # the encoded y size often counts spokes
    if spokes and not (is_stored and settings.trajectory_edge):
        length = max(lines.full_length, round(2 * reach / spokes.spacing))
        pixel = spoke_pixel(lines, length, encoding, series.header, notes)
    edge = (settings.trajectory_edge or _edge(reach, pixel, lines, encoding, bool(spokes), notes)) if is_stored else 0.5
    scale = np.float32(0.5 / edge)
    if echo_is_astray(lines.sketch, trajectory * scale, lines.valid):
        raise InputError(
            "The echo is far from the trajectory's centre. Remove RemoveROOversamplingGadget from the chain, "
            "or mend the trajectory."
        )

    shape: Shape = tuple(round(fov / pixel) for fov in encoding.recon.fov)
    if not spokes:  # the trajectory was designed for the encoded field of view
        designed = round(min(encoding.encoded.fov) / pixel)
        return NonuniformGrid(tuple(max(size, designed) for size in shape), pixel, scale, delays=None)
    spokes = replace(spokes, starts=spokes.starts * scale, spacing=float(spokes.spacing * scale))
    delays = gradient_delays(spokes) if settings.gradient_delays else None
    return NonuniformGrid(_object_grid(spokes, shape), pixel, scale, delays)


def _with_trajectory(lines: Lines, timing: Timing, settings: ScanSettings) -> Lines:
    if lines.trajectory is not None:
        return _without_padding(lines)
    angles = np.radians(
        settings.first_spoke_angle + settings.spoke_angle * spoke_numbers(lines.heads, timing, settings)
    )
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    assumed = lines.offsets[..., None] / lines.full_length * directions[:, None]
    return replace(lines, trajectory=assumed.astype(np.float32))


def _without_padding(lines: Lines) -> Lines:
    """A trajectory that is shorter than its readout is filled up with zeros, which are not the centre of k-space."""
    assert lines.trajectory is not None
    if not lines.trajectory.any():
        raise InputError("The stored trajectory is all zeros. Mend it; or for spokes, remove it and give spoke_angle.")
    padding = lines.valid & ~np.logical_or.accumulate(lines.trajectory[:, ::-1].any(axis=-1), axis=1)[:, ::-1]
    return replace(lines, valid=lines.valid & ~(padding & (padding.sum(axis=1, keepdims=True) > 1)))


def _reach(lines: Lines) -> float:
    """Along the axes, so that readouts into the corners of k-space do not count for more."""
    assert lines.trajectory is not None
    reaches = abs(lines.trajectory).max(axis=(1, 2))
    return float(np.quantile(reaches[reaches > 0], 0.95, method="higher"))


def _edge(reach: float, pixel: float, lines: Lines, encoding: Encoding, are_spokes: bool, notes: list[str]) -> float:
    """MRD defines no unit, so take the usual one under which the readouts end nearest the edge of k-space."""
    per_pixel = [edge * size / pixel for edge in (0.5, 1, np.pi) for size in (pixel, encoding.encoded.pixel[1])]
    per_fov = [encoding.recon.matrix[1] / 2, encoding.encoded.fov[1] / pixel / 2, encoding.recon.fov[1] / pixel / 2]
    per_fov += [lines.full_length / 2] if are_spokes else []
    physical = [0.5 / pixel * unit * turn for unit in (1, 10, 1000) for turn in (1, 2 * np.pi)]
    # Discarded samples shorten a readout, so a physical unit must fit clearly better than a dimensionless one.
    handicaps = dict.fromkeys(physical, 0.05) | dict.fromkeys([*per_pixel, *per_fov], 0.0)
    edge = min(handicaps, key=lambda value: abs(np.log(reach / value)) + handicaps[value])
    if not 0.7 < reach / edge < 1.1:
        raise InputError(f"The trajectory reaches {reach:.4g}, which fits no usual unit. Set trajectory_edge.")
    if not 0.92 < reach / edge < 1.04:
        notes.append(
            f"The trajectory reaches {reach:.4g}, and the edge of k-space is taken as {edge:.4g}. "
            "If that is not its unit, the images have the wrong size: set trajectory_edge."
        )
    return edge


def _object_grid(spokes: Spokes, least: Shape) -> Shape:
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


def _into_frames(lines: Lines, trajectory: Array, timing: Timing, grid: Shape) -> toolkit.NonuniformKSpace:
    limits.PIXELS.check(timing.count * grid[0] * grid[1])
    slots, length = int(np.bincount(timing.frames[timing.frames >= 0]).max()), lines.valid.shape[1]
    limits.SCAN_BYTES.check(8 * timing.count * slots * lines.coils * length)
    samples = np.zeros((timing.count, lines.coils, slots, length), np.complex64)
    counts = np.zeros((timing.count, slots, length), np.float32)
    points = np.zeros((*counts.shape, 2), np.float32)
    for frame in range(timing.count):
        members = np.flatnonzero(timing.frames == frame)
        measured = lines.valid[members] & ~lines.spikes[members]
        samples[frame, :, : len(members)] = lines.read(members).swapaxes(0, 1) * measured
        counts[frame, : len(members)], points[frame, : len(members)] = measured, trajectory[members]
    return toolkit.NonuniformKSpace(samples, counts, grid, points)
