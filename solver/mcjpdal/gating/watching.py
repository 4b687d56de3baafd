"""The patient's breath and heartbeat, from the navigator.

The breath is found first, since it hides the heartbeat. A second navigator has its warp in the encoding: there the
heart beats in a chest at rest, without the breath's aliases. Its mean beat, held against the samples, corrects
the warp.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..calibration.preparation import Scan, prepare
from ..numerics.parallel import threads
from ..physiology import Gating, NoBeat
from ..problem import SMALLEST_GRID, Monitor, Problem
from ..settings import Settings
from .breath import at_rest, find_breath
from .deformation import Breathing, improved, registered
from .heartbeat import Changes, Span, find_heartbeat
from .navigator import COARSE, FINE, GLANCE, images_of, in_real_time, reduced
from .rhythm import Rhythm
from .signals import smoothed
from .states import crowding, with_breath

COARSE_SIDE, FINE_SIDE = 40, 64
GLANCE_SIDE, GLANCE_MS, GLANCE_FRAMES = 32, 100, 200
FEWEST_FRAMES = 12
STEADY = 0.12  # of the usual brightness
LEAST_BREATH = 0.25  # pixels; less is a held breath
FASTEST_DEPTH = 2.0  # Hz
MOST_GAIN = 8  # of a sample that few frames have
MOST_MISFIT = 1.6  # times the usual


@dataclass(frozen=True)
class Watched:
    """It holds for all contrasts and sets of a slice."""

    gating: Gating
    rhythm: Rhythm
    breathing: Breathing
    usable: Array  # [instant]
    notes: list[str]

    def covers(self, times: Array) -> bool:
        own = self.gating.times
        return bool(max(own[0] - times[0], times[-1] - own[-1]) < self.gating.interval / 4)

    def is_usable(self, times: Array) -> Array:
        return self.rhythm.accepts(times) & (np.interp(times, self.gating.times, self.usable) > 0.5)


def watch(problem: Problem, times: Array, ecg: Array, span: Span) -> Watched:
    """The `problem` is in real time, with its frames at `times`."""
    if len(times) < FEWEST_FRAMES:
        raise NoBeat(f"The scan is too short: {len(times)} frames in real time cannot show three heartbeats.")
    grid, problem = problem.kspace.shape, reduced(problem, FINE_SIDE)
    frames = abs(images_of(reduced(problem, COARSE_SIDE), COARSE))
    settled = _settled(frames)
    breathing = rough_breathing(frames, times, settled)
    resting = with_breath(problem, np.arange(len(times)), breathing.depths, breathing.deformation)
    at_expiration = images_of(resting, FINE)
    changes = Changes.of(abs(at_expiration[settled]), times[settled], breathing.depths[settled])
    heartbeat = find_heartbeat(changes, ecg, span)
    rhythm = heartbeat.rhythm
    if not breathing.is_held:
        courses = rhythm.harmonics(times) * settled[:, None]
        breathing = _corrected(breathing, problem, at_expiration, courses)
    depths = smoothed(_without_pulse(breathing.depths, times, rhythm), times, FASTEST_DEPTH)
    breathing = replace(breathing, depths=depths - at_rest(depths))
    pixels = breathing.depths * breathing.deformation.reach(abs(resting.mean), grid)
    if np.ptp(pixels) < LEAST_BREATH:
        breathing = Breathing.held(len(times), grid)
    gating = Gating(
        triggers=rhythm.bounds[:-1],
        accepted=rhythm.accepted,
        interval=rhythm.interval,
        self_gated=heartbeat.self_gated,
        times=times,
        breathing=pixels,
        contraction=np.interp(times, times[settled], heartbeat.contraction),
    )
    # A cough, or a sigh that takes the heart out of the slice, is not in the model.
    misfits = smoothed(breathing.misfits, times, 500 / rhythm.interval)
    usable, notes = settled & (misfits <= MOST_MISFIT * np.median(misfits)), []
    if len(ecg) and heartbeat.self_gated:
        notes.append("The ECG's triggers do not fit the heart in the images, so the scan is self-gated.")
    if rejected := np.sum(~rhythm.accepted):
        notes.append(f"{rejected} of {len(rhythm.accepted)} heartbeats had an odd length, and are rejected.")
    return Watched(gating, rhythm, breathing, usable, notes)


def breath_in(scan: Scan, times: Array, settings: Settings) -> float:
    """A quick look at a continuous scan: by how many pixels the breath moves the tissue that it moves most."""
    grid = scan.kspace.shape
    small = tuple(min(max(round(n * GLANCE_SIDE / max(grid)), SMALLEST_GRID), n) for n in grid)
    kspace, instants = in_real_time(scan.kspace, times, GLANCE_MS)
    if len(instants) < FEWEST_FRAMES:
        return 0
    with threads(settings.threads):
        problem, _ = prepare(
            Scan(kspace.frames(0, GLANCE_FRAMES).cropped(small), scan.noise), Settings(), (), Monitor(lambda _: None)
        )
        frames = abs(images_of(problem, GLANCE))
        breathing = rough_breathing(frames, instants[:GLANCE_FRAMES], _settled(frames))
    return float(np.ptp(np.quantile(breathing.depths, [0.1, 0.9]))) * breathing.deformation.reach(frames.mean(0), grid)


def rough_breathing(frames: Array, times: Array, settled: Array) -> Breathing:
    """Without knowing the heartbeat."""
    if not (breath := find_breath(frames[settled], times[settled])):
        return Breathing.held(len(times), frames.shape[1:])
    breathing = replace(Breathing.held(len(breath.depth), frames.shape[1:]), depths=breath.depth)
    for reduction, rounds in (2, 6), (1, 4):
        grid = tuple(max(n // reduction, 8) for n in frames.shape[1:])
        breathing = registered(frames[settled], breathing, grid, rounds)
    return Breathing(breathing.deformation, np.interp(times, times[settled], breathing.depths), np.zeros(len(times)))


def _corrected(breathing: Breathing, problem: Problem, at_expiration: Array, courses: Array) -> Breathing:
    """The priors make a navigator's frames resemble each other, so those show too shallow a breath. Samples do not."""
    measurement, frames = problem.kspace.measurement(problem.maps, problem.mean), len(courses)
    encoding, crowds = measurement.encoding, crowding(problem.kspace, np.zeros(frames, int))
    gains = (measurement.weights > 0) * np.minimum(np.float32(frames) / crowds, MOST_GAIN)
    templates = np.tensordot(
        courses.astype("f"), np.tensordot(np.linalg.pinv(courses).astype("f"), at_expiration, 1), 1
    )
    model = breathing.deformation.warp(problem.kspace.shape, breathing.depths)(templates)
    residual = encoding.H(gains * (measurement.values - encoding(model)))
    return improved(breathing, model, residual, courses, lambda change: encoding.H(gains * encoding(change)), 2)


def _without_pulse(depths: Array, times: Array, rhythm: Rhythm) -> Array:
    """Some of the heart's motion passes for breath. It goes as far as the breath's own overtones do not hide it."""
    angles = 2 * np.pi * rhythm.phases(times)
    courses = np.column_stack([depths, np.cos(angles), np.sin(angles)])
    fast = (courses - smoothed(courses, times, 700 / rhythm.interval))[rhythm.accepts(times)]
    amounts = np.linalg.pinv(fast[:, 1:]) @ fast[:, 0]
    explained = np.sum((fast[:, 1:] @ amounts) ** 2) / (np.sum(fast[:, 0] ** 2) + 1e-30)
    return depths - min(2 * explained, 1) * courses[:, 1:] @ amounts


def _settled(frames: Array) -> Array:
    """[frame]: all but the first few, if those are brighter or darker on the way to the steady state."""
    brightness = frames.mean(axis=(1, 2))
    first = np.argmax(abs(brightness / np.median(brightness) - 1) < STEADY)
    return np.arange(len(frames)) >= min(int(first), len(frames) // 4)
