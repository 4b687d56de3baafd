"""The breathing signal: the strongest slow change of the frames. They may have any number of dimensions."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .signals import principal_courses, smoothed, swings

FASTEST_BREATH = 0.6  # Hz, between a panting patient and a slow heart
SMOOTHING = 1.2  # Hz; a breath is no sine wave, and its overtones must stay
LEAST_SLOW_SHARE = 0.3  # of the signal's power; what is left of a heartbeat or of noise has less
LEAST_CHANGE = 0.005  # of the frames' norm, as a standard deviation
ABOVE_NOISE = 3  # in power, over the fifth component
FEWEST_FRAMES, FEWEST_BREATHS = 8, 2
EXPIRATION = 0.1  # the quantile of the depth that counts as the end of expiration


@dataclass(frozen=True)
class Breath:
    depth: Array  # [frame]: 0 at the end of expiration, and about 1 at the end of inspiration

    @property
    def count(self) -> int:
        """How many were seen from both ends. One alone would pass for two, upside down."""
        return min(len(swings(self.depth, 0.3, 0.5)), len(swings(-self.depth, -0.5, -0.3)))


def find_breath(frames: Array, times: Array) -> Breath | None:
    """From real `frames` [frame, ...] at `times` in ms: small images, or projections. None if nothing breathes."""
    if len(frames) < FEWEST_FRAMES:
        return None
    features = frames.reshape(len(frames), -1)
    changes = features - features.mean(axis=0)
    slow = smoothed(changes, times, FASTEST_BREATH)
    courses = principal_courses(slow)
    first, fifth = np.sum(courses[[0, 4]] ** 2, axis=1)
    if first <= max(LEAST_CHANGE**2 * np.sum(features**2), ABOVE_NOISE * fifth):
        return None
    signal = changes @ (courses[0] @ slow / first)
    if first < LEAST_SLOW_SHARE * np.sum(signal**2):
        return None
    return Breath(from_expiration(smoothed(signal, times, SMOOTHING)))


def doubt_about(breath: Breath | None) -> str:
    """Why the scan cannot be sorted by its breath, or nothing if it can."""
    if breath is None:
        return "No breathing was found in the data."
    if breath.count < FEWEST_BREATHS:
        return f"The scan holds too few breaths: {breath.count}, and {FEWEST_BREATHS} are needed."
    return ""


def from_expiration(signal: Array) -> Array:
    """A signal of any sign and unit as a depth. A patient rests at expiration, and comes back to the same place."""
    frames = np.arange(len(signal))
    level = signal - np.polyval(np.polyfit(frames, signal, 1), frames)
    level /= level.std() + 1e-30

    def scatter(side: Array) -> float:
        peaks = [side[run].max() for run in swings(side, -0.3, 0.3) if 0 < run[side[run].argmax()] < frames[-1]]
        return float(np.std(peaks)) if len(peaks) > 3 else np.nan

    speeds = abs(np.gradient(signal) - np.median(np.gradient(signal)))
    resting = np.mean((signal - signal.mean()) * speeds) / (signal.std() * speeds.std() + 1e-30)
    depth = signal if 2 * resting + np.nan_to_num(scatter(level) - scatter(-level)) >= 0 else -signal
    low, high = np.quantile(depth, [EXPIRATION, 1 - EXPIRATION / 2])
    return (depth - low) / (high - low + 1e-30)


def at_rest(depths: Array) -> float:
    """The depth at the end of expiration."""
    return float(np.quantile(depths, 1.5 * EXPIRATION))
