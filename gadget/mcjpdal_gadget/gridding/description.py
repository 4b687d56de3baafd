"""What the first window of a series decides holds for all. Else a guess could change, and the images with it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mcjpdal.arrays import Array

Value = TypeVar("Value")


@dataclass
class Precedent:
    notes: list[str] = field(default_factory=list)  # on what was decided
    _decided: dict[str, Any] = field(default_factory=dict)
    _marks: dict[str, dict[int, int]] = field(default_factory=dict)

    def once(self, name: str, decide: Callable[[list[str]], Value]) -> Value:
        """`decide` is given the notes to add to."""
        if name not in self._decided:
            self._decided[name] = decide(self.notes)
        return self._decided[name]

    def continued(self, name: str, values: Array, frames: Array) -> Array:
        """A count [line] that runs through the series, shifted to agree with the window before in a frame of both."""
        filled, first = np.unique(frames, return_index=True)
        earlier, marks = self._marks.get(name, {}), dict(zip(filled.tolist(), values[first].tolist(), strict=True))
        shift = next((earlier[frame] - mark for frame, mark in marks.items() if frame in earlier), 0)
        self._marks[name] = {frame: mark + shift for frame, mark in marks.items()}
        return values.astype(np.int64) + shift
