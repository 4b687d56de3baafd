"""Files readouts by slice and role, and guesses when a slice is complete."""

from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Header
from ..mrd.layout import (
    CALIBRATION,
    CALIBRATION_AND_IMAGING,
    LAST_IN_MEASUREMENT,
    NOISE,
    NOT_IMAGING,
    SURFACE_COIL,
    Readout,
    heads_of,
)
from .positions import Planes
from .prescan import fill_gaps, is_prescan
from .series import Key, Series

COUNTERS = ("phase", "repetition", "average", "contrast", "set")


@dataclass
class _Slice:
    imaging: defaultdict[Key, list[Readout]] = field(default_factory=lambda: defaultdict(list))
    reference: defaultdict[Key, list[Readout]] = field(default_factory=lambda: defaultdict(list))
    lines: Counter[tuple[int, ...]] = field(default_factory=Counter)  # by COUNTERS
    taken_reference: list[Readout] = field(default_factory=list)  # the first, which other series may need as well
    flagged: list[Readout] = field(default_factory=list)  # as a surface-coil scan, rightly or not

    def file(self, readout: Readout) -> None:
        key = _key(readout)
        if readout.flagged(CALIBRATION | CALIBRATION_AND_IMAGING):
            self.reference[key].append(readout)
        if readout.flagged(CALIBRATION_AND_IMAGING) or not readout.flagged(CALIBRATION):
            self.imaging[key].append(readout)
            self.lines[tuple(int(readout.head["idx"][name]) for name in COUNTERS)] += 1

    def with_flagged(self) -> "_Slice":
        whole = _Slice(taken_reference=self.taken_reference)
        for own, copy in (self.imaging, whole.imaging), (self.reference, whole.reference):
            copy.update({key: list(readouts) for key, readouts in own.items()})
        for readout in self.flagged:
            whole.file(readout)
        return whole


class Collector:
    """`earlier_noise`, from a separate measurement, serves if the scan has no noise readouts of its own."""

    def __init__(self, header: Header, earlier_noise: list[Readout] | None = None) -> None:
        self.header, self.earlier_noise = header, earlier_noise or []
        self.noise: list[Readout] = []
        self.notes: list[str] = []  # on the whole scan
        self.only_adjustments = True  # noise, and lines that are flagged as a surface-coil scan
        self._slices: defaultdict[int, _Slice] = defaultdict(_Slice)
        self._latest: Readout | None = None
        self._has_plain_lines = False
        self._numbers: dict[tuple[int, int, int], int] = {}  # by slice counter, encoding space and plane

    @property
    def ended(self) -> bool:
        return self._latest is not None and self._latest.flagged(LAST_IN_MEASUREMENT)

    def add(self, readout: Readout) -> int | None:
        """Returns the slice that the readout belongs to, if it is an imaging or reference line."""
        self.only_adjustments &= readout.flagged(NOISE | SURFACE_COIL)
        if self._latest is None or readout.head["scan_counter"] >= self._latest.head["scan_counter"]:
            self._latest = readout
        if readout.flagged(NOISE):
            self.noise.append(readout)
        if readout.flagged(NOISE | (NOT_IMAGING & ~SURFACE_COIL)) or readout.is_empty:
            return None
        key = _key(readout)
        limits.SLICE.check(key.slice)
        limits.CONTRAST_AND_SET.check(key.contrast + key.set)
        if readout.flagged(SURFACE_COIL):
            self._slices[key.slice].flagged.append(readout)
            return None
        self._has_plain_lines |= not readout.flagged(CALIBRATION)
        self._slices[key.slice].file(readout)
        return key.slice

    def slices(self) -> list[int]:
        return sorted(number for number, lines in self._slices.items() if lines.imaging or self._lines(number).imaging)

    def keys(self, number: int) -> list[Key]:
        return list(dict.fromkeys([*self._slices[number].imaging, *self._slices[number].reference]))

    def frames(self, key: Key, spokes_per_frame: int) -> int:
        """A quick guess at how many a series has so far, if its time is open."""
        if not (readouts := self._slices[key.slice].imaging.get(key)):
            return 0
        first, last = (int(readouts[index].head["idx"]["repetition"]) for index in (0, -1))
        return max(last - first + 1, spokes_per_frame and len(readouts) // spokes_per_frame)

    def take(self, key: Key) -> tuple[list[Readout], list[Readout]]:
        """The imaging and the reference lines of a series, which are then no longer kept here."""
        lines = self._slices[key.slice]
        reference = lines.reference.pop(key, [])
        lines.taken_reference = lines.taken_reference or reference
        return lines.imaging.pop(key, []), reference

    def series(self, number: int) -> list[Series]:
        """A snapshot of one slice counter's lines, which may lie in several encoding spaces and planes."""
        lines, noise, found = self._lines(number), list(self.noise or self.earlier_noise), []
        by_space: defaultdict[int, dict[Key, list[Readout]]] = defaultdict(dict)
        for key, readouts in lines.imaging.items():
            for space, members in _by_space(readouts).items():
                by_space[space][key] = members
        # Reference lines may carry another contrast or set than the data they serve.
        any_reference: list[Readout] = lines.taken_reference or next(iter(lines.reference.values()), [])
        for space, by_key in sorted(by_space.items()):
            planes = Planes.find([readout for readouts in by_key.values() for readout in readouts], self.header)
            for key, readouts in by_key.items():
                references = planes.sorted(_serving(lines.reference.get(key, any_reference), space, by_space))
                for plane, imaging in enumerate(planes.sorted(readouts)):
                    if imaging:
                        own = key._replace(slice=self._number(number, space, plane))
                        notes = *self.notes, *planes.notes
                        found.append(Series(own, self.header, imaging, references[plane], noise, self.ended, notes))
        return sorted(found, key=lambda series: series.key)

    def all_series(self) -> list[Series]:
        return [series for number in self.slices() for series in self.series(number)]

    def forget_lines(self) -> None:
        """When no more can come, so that each series' readouts go once it is solved."""
        self._slices.clear()

    def _lines(self, number: int) -> _Slice:
        """With those that are flagged as a surface-coil scan, if they are none."""
        lines = self._slices[number]
        if not lines.flagged:
            return lines
        if lines.imaging:
            are_data = fill_gaps(lines.flagged, [one for readouts in lines.imaging.values() for one in readouts])
        else:
            are_data = not (self._has_plain_lines or is_prescan(lines.flagged, self.header))
        return lines.with_flagged() if are_data else lines

    def _number(self, counter: int, space: int, plane: int) -> int:
        """The slice counter, or for a further space or plane a number that no other slice has."""
        if (place := (counter, space, plane)) not in self._numbers:
            taken = self._numbers.values()
            spare = 1 + max([*self._slices, *taken])
            self._numbers[place] = spare if plane or counter in taken else counter
            limits.SLICE.check(self._numbers[place])
        return self._numbers[place]

    def looks_complete(self, number: int) -> bool:
        """Whether the slice has all that the header announces, and no frame that is only begun."""
        lines = self._slices[number]
        if not lines.imaging:
            return False
        encoding = self.header.encoding(int(next(iter(lines.imaging.values()))[0].head["encoding_space_ref"]))
        if encoding.recon.partitions > 1 and not self.ended:  # every slice of a stack needs all its partitions
            return False
        seen = (len(set(values)) for values in zip(*lines.lines, strict=True))
        if any(count < encoding.counts.get(name, 1) for name, count in zip(COUNTERS, seen, strict=True)):
            return False
        sizes = list(lines.lines.values())
        return 2 * sizes[-1] >= sizes[0] and (bool(lines.reference) or not encoding.separate_reference)


def _key(readout: Readout) -> Key:
    counters = readout.head["idx"]
    return Key(int(counters["slice"]), int(counters["contrast"]), int(counters["set"]))


def _by_space(readouts: list[Readout]) -> dict[int, list[Readout]]:
    spaces = heads_of(readouts)["encoding_space_ref"]
    return {int(space): list(compress(readouts, spaces == space)) for space in np.unique(spaces)}


def _serving(reference: list[Readout], space: int, imaged: Container[int]) -> list[Readout]:
    """The reference lines of an encoding `space`, or else those of a space that has no images of its own."""
    by_space = _by_space(reference)
    return by_space.get(space) or next((lines for other, lines in by_space.items() if other not in imaged), [])


def no_imaging_data() -> InputError:
    return InputError("The scan has no imaging readouts. Check the readouts' flags, and the gadgets before mcjpdal.")
