"""Readouts of a large file, whose samples stay in it until their slice or window is solved.

All heads are there from the start, so every decision is that of a file that was read whole.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from .layout import Head, Readout

LARGE_BYTES = 128 << 20  # a smaller file is held whole, which saves reading it twice

Read = Callable[[Path, list[int]], Iterable[Array]]  # the samples at rising places of a file


class Storage:
    """The file is opened for each reading, so nobody has to close it."""

    def __init__(self, path: Path, read: Read) -> None:
        self._path, self._read, self._state = path.resolve(), read, _state(path)

    @classmethod
    def if_large(cls, path: Path | None, read: Read) -> "Storage | None":
        return cls(path, read) if path and path.stat().st_size > LARGE_BYTES else None

    def samples(self, places: list[int]) -> Iterator[Array]:
        self._check()
        yield from self._read(self._path, places)
        self._check()

    def _check(self) -> None:
        if not self._path.exists() or _state(self._path) != self._state:
            raise InputError(
                f"{self._path} was changed or removed while it was read. Run again, and leave it as it is."
            )


class StoredReadout(Readout):
    """Never of noise, which is small, and which every slice needs."""

    def __init__(self, head: Head, trajectory: Array, storage: Storage, place: int) -> None:
        self.storage, self.place = storage, place
        vars(self).update(head=head, trajectory=trajectory)  # which are frozen

    @property
    def is_empty(self) -> bool:
        return not (self.head["active_channels"] and self.head["number_of_samples"])

    @property
    def samples(self) -> Array:
        """Right but slow. For more than a few, have them `loaded`."""
        return loaded([self])[0].samples


def loaded(readouts: Sequence[Readout]) -> list[Readout]:
    """The same, with their samples in memory. One that is listed twice is read once."""
    wanted = defaultdict[Storage, dict[int, StoredReadout]](dict)
    for one in readouts:
        if isinstance(one, StoredReadout):
            wanted[one.storage][one.place] = one
    found = {}
    for storage, by_place in wanted.items():
        stored = [by_place[place] for place in sorted(by_place)]
        shapes = [(int(one.head["active_channels"]), int(one.head["number_of_samples"])) for one in stored]
        # One block goes back to the system when it is freed, and many small ones would not.
        ends = np.cumsum([coils * length for coils, length in shapes])
        parts = np.split(np.empty(ends[-1], np.complex64), ends[:-1])
        for one, shape, part, samples in zip(stored, shapes, parts, storage.samples(sorted(by_place)), strict=True):
            part[:] = samples.reshape(part.shape)
            found[id(one)] = Readout(one.head, part.reshape(shape), one.trajectory)
    return [found.get(id(one), one) for one in readouts]


def _state(path: Path) -> tuple[int, int]:
    return (status := path.stat()).st_size, status.st_mtime_ns
