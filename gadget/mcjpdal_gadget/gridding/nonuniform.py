"""Spokes, spirals and other readouts off the grid: their trajectory in cycles per pixel, and the grid to solve on."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcjpdal.arrays import Array, Shape, centred, ifft
from mcjpdal.settings import InputError
from mcjpdal.toolkit import KSpace, NonuniformKSpace, Spokes, centre_distances, echo_is_astray, gradient_delays

from .. import limits
from ..framing.counters import labels
from ..framing.timing import Timing
from ..mrd.header import Encoding
from ..readouts.collector import Series
from ..readouts.lines import Lines
from ..settings import ScanSettings
from .description import Precedent
from .readout_axis import spoke_pixel

RADIAL = "radial", "goldenangle"
COUNTER_RANGE = 1 << 16  # a spoke counter that runs on overflows within minutes
MOST_FITTED = 2048  # spokes, for the gradient delays and the object's extent


def is_nonuniform(lines: Lines, encoding: Encoding) -> bool:
    """Pulseq scans say "cartesian" whatever they are, and Cartesian scans may store their trajectory."""
    if encoding.trajectory in RADIAL:
        return True
    if lines.trajectory is None or not lines.trajectory.any():
        if encoding.trajectory == "spiral":
            raise InputError(
                "This spiral scan has no trajectory in its readouts, and a description in the header is not enough. "
                "Store (kx, ky) in each readout, when converting or with a gadget before mcjpdal."
            )
        if encoding.trajectory != "cartesian" and lines.trajectory is None:
            raise InputError("The header's trajectory is unknown and none is stored. Store it, or name it there.")
        return False
    steps = abs(np.diff(lines.trajectory, axis=1)[lines.valid[:, 1:] & lines.valid[:, :-1]])
    return bool(len(steps) and steps.std(axis=0, dtype=float).max() > 0.02 * steps.mean(axis=0, dtype=float).max())


def passing_distances(lines: Lines) -> Array:
    """[line]: how near each passes the centre of k-space, in steps of a few pixels."""
    if lines.trajectory is None or not lines.trajectory.any():
        return np.zeros(len(lines.heads))
    return np.rint(64 * centre_distances(lines.trajectory / abs(lines.trajectory).max(), lines.valid))


def shots(lines: Lines) -> Array:
    """[line]: a number that lines share if they follow the same path."""
    if lines.trajectory is None:
        return lines.steps if lines.steps.any() else np.arange(len(lines.heads))
    return labels(lines.trajectory[:, :: max(lines.valid.shape[1] // 4, 1)].reshape(len(lines.heads), -1))


class Geometry(NamedTuple):
    pixel: float  # in mm
    grid: Shape
    scale: np.float32  # from the trajectory's unit to cycles per pixel
    delays: Array | None


def readouts_in_frames(
    series: Series, lines: Lines, timing: Timing, settings: ScanSettings, precedent: Precedent, notes: list[str]
) -> tuple[KSpace, tuple[float, float]]:
    """The k-space, and the field of view of its grid. Lines that `timing` rejects still count as spokes."""
    if is_stored := lines.trajectory is not None:
        lines = _without_padding(lines)
    else:
        start = series.part.start if series.part else 0
        numbers = precedent.continued("spokes", spoke_numbers(lines, timing, start, settings), timing.frames + start)
        lines = replace(lines, trajectory=assumed_trajectory(lines, numbers, settings))
    if timing.count == 1:
        notes.append("All readouts form one frame. To cut them into frames, set spokes_per_frame.")
    pixel, grid, scale, delays = precedent.once("geometry", partial(_geometry, series, lines, is_stored, settings))
    assert lines.trajectory is not None
    trajectory = lines.trajectory * scale
    if delays is not None and (spokes := Spokes.fit(lines.sketch, trajectory, lines.valid)):
        trajectory += (spokes.directions @ delays)[:, None].astype(np.float32)
    return into_frames(lines, trajectory, timing, grid), (grid[0] * pixel, grid[1] * pixel)


def _geometry(series: Series, lines: Lines, is_stored: bool, settings: ScanSettings, notes: list[str]) -> Geometry:
    encoding = series.encoding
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

    grid: Shape = tuple(round(fov / pixel) for fov in encoding.recon.fov)
    if not spokes:  # the trajectory was designed for the encoded field of view
        return Geometry(pixel, tuple(max(size, round(min(encoding.encoded.fov) / pixel)) for size in grid), scale, None)
    spokes = replace(spokes, starts=spokes.starts * scale, spacing=float(spokes.spacing * scale))
    return Geometry(
        pixel, object_grid(spokes, grid), scale, gradient_delays(spokes) if settings.gradient_delays else None
    )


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


def spoke_numbers(lines: Lines, timing: Timing, start: int, settings: ScanSettings) -> Array:
    """[line]: how often the angle has stepped on. `start` frames came before these."""
    steps = lines.steps
    if not steps.any():  # an unused counter
        steps = np.arange(len(steps))
    steps = steps + COUNTER_RANGE * np.append(0, np.cumsum(np.diff(steps) == 1 - COUNTER_RANGE))
    if settings.spoke_order == "restart":
        first = np.full(timing.count + 1, steps.max())  # the last is for rejected lines
        np.minimum.at(first, timing.frames, steps)
        return steps - first[timing.frames]
    if settings.spokes_per_frame:
        return steps + (steps.max() + 1) * np.append(0, np.cumsum(np.diff(steps) < 0))
    restarts = len(np.unique(steps)) < len(np.unique(timing.frames * (steps.max() + 1) + steps))
    return steps + restarts * (start + timing.frames.clip(0)) * (steps.max() + 1)


def assumed_trajectory(lines: Lines, numbers: Array, settings: ScanSettings) -> Array:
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
    return NonuniformKSpace(samples, counts, grid, points)
