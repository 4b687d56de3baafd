"""The heartbeats of a scan, and each instant's phase in its own. Times are in ms."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

TOLERANCE = 0.2  # of the usual length; a beat that is further off fills and empties differently
USUAL = 300, 1800  # 200 to 33 beats a minute
FEWEST_BEATS, LEAST_ACCEPTED = 3, 0.6
MOST_SCATTER = 0.12  # the median deviation of the lengths, over the usual one
HARMONICS = 5
TOO_SHORT = f"The scan is too short: it holds fewer than {FEWEST_BEATS} heartbeats."


@dataclass(frozen=True)
class Rhythm:
    bounds: Array  # [beat + 1]. The scan saw only a part of the first beat, and of the last
    accepted: Array  # [beat]

    @classmethod
    def of(cls, triggers: Array, start: float, end: float) -> "Rhythm":
        """Of a scan from `start` to `end`, with two or more `triggers`. Beats at its ends get the usual length."""
        usual = _usual(np.diff(triggers))
        bounds = np.array([triggers[0] - usual, *triggers, triggers[-1] + usual])
        if end - bounds[-1] > TOLERANCE * usual / 2:  # the next beat has begun unseen, or this one is long
            bounds = np.append(bounds, bounds[-1] + usual)
        bounds[0], bounds[-1] = min(bounds[0], start), max(bounds[-1], end + 1e-3)
        bounds = bounds[np.searchsorted(bounds, start, "right") - 1 : np.searchsorted(bounds, end, "right") + 1]
        return cls(bounds, abs(np.diff(bounds) / usual - 1) <= TOLERANCE)

    @property
    def interval(self) -> float:
        """The mean length of the accepted beats that were seen whole, if there are any."""
        lengths = np.diff(self.bounds)
        whole = lengths[1:-1][self.accepted[1:-1]]
        return float(np.mean(whole if len(whole) else lengths))

    def beats(self, times: Array) -> Array:
        return np.clip(np.searchsorted(self.bounds, times, "right") - 1, 0, len(self.accepted) - 1)

    def accepts(self, times: Array) -> Array:
        return self.accepted[self.beats(times)] & (self.bounds[0] <= times) & (times < self.bounds[-1])

    def phases(self, times: Array) -> Array:
        """From 0 to below 1."""
        return np.interp(times, self.bounds, np.arange(len(self.bounds))) % 1

    def harmonics(self, times: Array) -> Array:
        """[instant, course]: a constant, cosines and sines of the phase. All are 0 in a beat that is not accepted."""
        accepted = self.accepts(times)
        count = int(np.clip(accepted.sum() // 8, 1, HARMONICS))
        angles = 2 * np.pi * np.outer(self.phases(times), np.arange(1, count + 1))
        return np.column_stack([np.ones(len(times)), np.cos(angles), np.sin(angles)]) * accepted[:, None]

    def doubt(self, start: float, end: float) -> str:
        """Why the scan cannot be binned by these beats, or nothing if it can."""
        seen = np.diff(np.clip(self.bounds, start, end))
        if end - start < FEWEST_BEATS * self.interval:
            return TOO_SHORT
        lengths = np.diff(self.bounds)[1:-1]
        is_scattered = len(lengths) and np.median(abs(lengths / self.interval - 1)) > MOST_SCATTER
        if is_scattered or seen[self.accepted].sum() < LEAST_ACCEPTED * (end - start):
            lengths = lengths if len(lengths) > 1 else np.diff(self.bounds)
            return (
                f"The heartbeat is too irregular to bin: beats last from {min(lengths):.0f} to {max(lengths):.0f} ms."
            )
        if seen[self.accepted].sum() < (FEWEST_BEATS - 0.5) * self.interval:
            return f"The scan is too short: it holds fewer than {FEWEST_BEATS} heartbeats of the usual length."
        return ""


def is_plausible(triggers: Array) -> bool:
    return len(triggers) > 1 and USUAL[0] <= _usual(np.diff(triggers)) <= USUAL[1]


def _usual(lengths: Array) -> float:
    """The middle of the lengths that fill most of the time together."""
    alike = abs(lengths / lengths[:, None] - 1) <= TOLERANCE
    return float(np.median(lengths[alike[np.argmax(alike @ np.minimum(lengths, np.median(lengths)))]]))
