"""The heartbeat, in real-time frames from which the breath has been taken out."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, blurred
from ..physiology import NoBeat
from .rhythm import FEWEST_BEATS, Rhythm, is_plausible
from .signals import principal_courses, smoothed, swings

SLOWEST, SLOW_BREATH = 0.35, 0.45  # Hz; slower changes are no heartbeat
COMPONENTS, CANDIDATES = 8, 3
BANDWIDTH = 10  # cycles per field of view: a ventricle stays, and noise and aliases go
HEART_AREA = 0.005  # of the image, at the least
LEAST_PULSE = 0.04  # of the brightness there, as a standard deviation; with an ECG, half of it
LEAST_LOCKED, LEAST_LOCKED_WITH_ECG = 0.5, 0.2  # shares of the change that follow the beats
BEYOND_BREATH = 0.15  # a share: the overtones of a breath are regular too
ECG_LEEWAY = 0.7  # of the share that follows the frames' own triggers
LONGEST_FRAME, SLOW_BEAT = 130, 1500  # ms
SPREAD = 0.06  # of the beats' lengths, as it is expected

Span = tuple[float, float]


@dataclass(frozen=True)
class Changes:
    """What changes quickly in the frames."""

    times: Array
    pixels: Array  # [frame, pixel]
    brightness: Array  # [pixel]
    courses: Array  # [frame, component]
    overtones: Array  # [frame, :]: the quick changes that the breath could cause

    @classmethod
    def of(cls, frames: Array, times: Array, depths: Array) -> "Changes":
        """No warp takes out all of the breath, so what follows its `depths` goes too."""
        pixels = blurred(frames, BANDWIDTH).real.reshape(len(frames), -1)
        brightness, breath = pixels.mean(axis=0), (depths - depths.mean()).astype(np.float32)
        slow = smoothed(breath, times, SLOW_BREATH)  # its overtones would take the heartbeat with them
        pixels = pixels - np.outer(breath, slow @ (pixels - brightness) / (slow @ breath + np.float32(1e-30)))
        pixels -= smoothed(pixels, times, SLOWEST)
        breath = breath / (abs(breath).max() + 1e-30)
        overtones = np.column_stack([breath, breath**2, breath**3, *(np.gradient(breath) * breath**n for n in (0, 1))])
        overtones -= smoothed(overtones, times, SLOWEST)
        return cls(times, pixels, brightness, principal_courses(pixels)[:COMPONENTS].T, overtones)

    def locked(self, rhythm: Rhythm) -> float:
        return self.explained(rhythm.harmonics(self.times))

    def explained(self, by: Array) -> float:
        """The share of the change that follows the courses `by` [frame, :], beyond what chance would."""
        used = by.any(axis=1)
        if (spare := used.sum() - by.shape[1]) < 2:
            return 0
        left = (self.courses - by @ np.linalg.pinv(by) @ self.courses)[used]
        return float(1 - np.sum(left**2) / spare / (np.mean(self.courses[used] ** 2) * left.shape[1] + 1e-30))

    def pulse(self, courses: Array) -> float:
        """How much the brightness follows `courses` [frame, :], where it does so most."""
        basis = np.linalg.qr(courses)[0].astype(np.float32)
        sizes = np.linalg.norm(basis.T @ self.pixels, axis=0) / np.sqrt(courses.any(axis=1).sum())
        return float(np.quantile(sizes / (self.brightness + 0.1 * self.brightness.max() + 1e-30), 1 - HEART_AREA))

    def contraction(self, rhythm: Rhythm) -> Array:
        """[frame]: the mean beat's strongest change, and the loss of brightness there, as blood leaves the slice."""
        mean_beat = np.linalg.qr(rhythm.harmonics(self.times))[0][:, 1:].T.astype(np.float32) @ self.pixels
        pattern, heart = principal_courses(mean_beat)[0] @ mean_beat, np.sum(mean_beat**2, axis=0)
        pattern *= -1 if pattern @ abs(pattern) > 0 else 1
        return _levelled(_levelled(self.pixels @ pattern) + _levelled(-self.pixels @ heart))


@dataclass(frozen=True)
class Heartbeat:
    rhythm: Rhythm
    contraction: Array  # [frame]
    self_gated: bool


def find_heartbeat(changes: Changes, ecg: Array, span: Span) -> Heartbeat:
    """The `ecg`'s triggers are taken, unless the frames follow others much better. `span` is that of the scan."""
    own = _self_gated(changes, span)
    doubt = _doubt_about(own, changes, span)
    if is_plausible(ecg):
        rhythm = Rhythm.of(ecg, *span)
        if not rhythm.doubt(*span):
            least = ECG_LEEWAY * changes.locked(own) if own and not doubt else LEAST_LOCKED_WITH_ECG
            if changes.locked(rhythm) >= least and changes.pulse(rhythm.harmonics(changes.times)) >= LEAST_PULSE / 2:
                rhythm = _refined(rhythm, changes, ~np.isin(rhythm.bounds, ecg))  # the last beat's end is a guess
                return Heartbeat(rhythm, changes.contraction(rhythm), self_gated=False)
        elif doubt:
            doubt = rhythm.doubt(*span)
    if doubt or not own:
        raise NoBeat(doubt)
    return Heartbeat(own, changes.contraction(own), self_gated=True)


def _doubt_about(rhythm: Rhythm | None, changes: Changes, span: Span) -> str:
    """Why a rhythm that was found in the frames cannot be used, or nothing if it can."""
    none = "No heartbeat was found in the images."
    if span[1] - span[0] < FEWEST_BEATS * SLOW_BEAT:
        none = f"No heartbeat was found in the images, or the scan is too short to show {FEWEST_BEATS} beats."
    if changes.pulse(changes.courses[:, :CANDIDATES]) < LEAST_PULSE:
        return none
    if (step := np.median(np.diff(changes.times))) > LONGEST_FRAME:
        return f"There is no usable ECG, and frames {step:.0f} ms apart cannot show the heartbeat."
    if not rhythm or changes.locked(rhythm) < max(LEAST_LOCKED, changes.explained(changes.overtones) + BEYOND_BREATH):
        return none
    return none if changes.pulse(rhythm.harmonics(changes.times)) < LEAST_PULSE else rhythm.doubt(*span)


def _self_gated(changes: Changes, span: Span) -> Rhythm | None:
    """The start of each contraction is the sharpest event of a beat. The trigger is put a little before it."""
    candidates = (_rises(_levelled(course), changes.times) for course in changes.courses.T[:CANDIDATES])
    rhythms = [Rhythm.of(rises, *span) for rises in candidates if is_plausible(rises)]
    if not rhythms:
        return None
    contraction = changes.contraction(max(rhythms, key=lambda one: changes.locked(one) * one.accepted.mean()))
    if not is_plausible(rises := _rises(contraction, changes.times)):
        return None
    rhythm = Rhythm.of(rises, *span)
    rhythm = Rhythm.of(rises - _lead(rhythm, contraction, changes.times) * rhythm.interval, *span)
    return _refined(rhythm, changes, np.ones(len(rhythm.bounds), bool))


def _levelled(course: Array) -> Array:
    """From about 0 to about 1."""
    low, high = np.quantile(course, [0.1, 0.92])
    return (course - low) / (high - low + 1e-30)


def _rises(course: Array, times: Array) -> Array:
    """When it passes a half, on its way up."""
    befores = (np.flatnonzero(course[: run[0]] < 0.5) for run in swings(course, 0.35, 0.6))
    pairs = [slice(before[-1], before[-1] + 2) for before in befores if len(before)]
    return np.array([np.interp(0.5, course[pair], times[pair]) for pair in pairs])


def _lead(rhythm: Rhythm, contraction: Array, times: Array) -> float:
    """The share of a beat by which end-diastole, the last instant of a full heart, comes before the triggers."""
    leads, harmonics = np.linspace(0, 0.4, 41), rhythm.harmonics(times)
    angles = -2 * np.pi * np.outer(leads, np.arange(1, harmonics.shape[1] // 2 + 1))
    mean_beat = np.column_stack([np.cos(angles), np.sin(angles)]) @ (np.linalg.pinv(harmonics) @ contraction)[1:]
    return float(leads[np.argmax(mean_beat <= mean_beat.min() + 0.01)])


def _refined(rhythm: Rhythm, changes: Changes, free: Array, rounds: int = 4) -> Rhythm:
    """Gauss-Newton steps that move the `free` bounds until each beat resembles the mean of all."""
    times, count = changes.times, len(rhythm.bounds)
    for _ in range(rounds):
        harmonics, beats, phases = rhythm.harmonics(times), rhythm.beats(times), rhythm.phases(times)
        amounts, orders = np.linalg.pinv(harmonics) @ changes.courses, np.arange(1, harmonics.shape[1] // 2 + 1)
        cosines, sines = np.split(harmonics[:, 1:], 2, axis=1)
        slopes = 2 * np.pi * np.hstack([-sines * orders, cosines * orders]) @ amounts[1:] / rhythm.interval
        residual = (changes.courses - harmonics @ amounts) * harmonics[:, :1]
        shares = np.eye(count)[beats] * (1 - phases[:, None]) + np.eye(count)[beats + 1] * phases[:, None]
        # The lengths hold the beats of which the scan saw little. The residual is far from white, hence the factor.
        lengths = np.diff(np.eye(count), axis=0)[rhythm.accepted]
        stiffness = 10 * np.mean(residual**2) / (SPREAD * rhythm.interval) ** 2 + 1e-30
        hessian = shares.T @ (np.sum(slopes**2, axis=1)[:, None] * shares) + stiffness * lengths.T @ lengths
        gradient = shares.T @ np.sum(slopes * residual, axis=1)
        gradient += stiffness * lengths.T @ (lengths @ rhythm.bounds - rhythm.interval)
        step = np.linalg.solve(hessian * np.outer(free, free) + 0.1 * stiffness * np.eye(count), -gradient * free)
        step -= np.median(step) * free.all()  # end-diastole stays
        most = 0.1 * np.diff(rhythm.bounds).min()
        rhythm = replace(rhythm, bounds=rhythm.bounds + np.clip(step, -most, most))
    return rhythm
