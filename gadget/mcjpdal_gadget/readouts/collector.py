"""Files readouts by slice and role, and guesses when a slice is complete."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Header
from ..mrd.layout import (
    ADJUSTMENT,
    CALIBRATION,
    CALIBRATION_AND_IMAGING,
    LAST_IN_MEASUREMENT,
    NOISE,
    NOT_IMAGING,
    Readout,
)
from .positions import Planes
from .series import Key, Series

COUNTERS = ("phase", "repetition", "average", "contrast", "set")


@dataclass
class _Slice:
    imaging: defaultdict[Key, list[Readout]] = field(default_factory=lambda: defaultdict(list))
    reference: defaultdict[Key, list[Readout]] = field(default_factory=lambda: defaultdict(list))
    lines: Counter[tuple[int, ...]] = field(default_factory=Counter)  # by COUNTERS
    taken_reference: list[Readout] = field(default_factory=list)  # the first, which other series may need as well


class Collector:
    """`earlier_noise`, from a separate measurement, serves if the scan has no noise readouts of its own."""

    def __init__(self, header: Header, earlier_noise: list[Readout] | None = None) -> None:
        self.header, self.earlier_noise = header, earlier_noise or []
        self.noise: list[Readout] = []
        self.notes: list[str] = []  # on the whole scan
        self.only_adjustments = True
        self._slices: defaultdict[int, _Slice] = defaultdict(_Slice)
        self._latest: Readout | None = None
        self._numbers: dict[tuple[int, int], int] = {}  # by slice counter and plane

    @property
    def ended(self) -> bool:
        return self._latest is not None and self._latest.flagged(LAST_IN_MEASUREMENT)

    def add(self, readout: Readout) -> int | None:
        """Returns the slice that the readout belongs to, if it is an imaging or reference line."""
        self.only_adjustments &= readout.flagged(ADJUSTMENT)
        if self._latest is None or readout.head["scan_counter"] >= self._latest.head["scan_counter"]:
            self._latest = readout
        if readout.flagged(NOISE):
            self.noise.append(readout)
        if readout.flagged(NOISE | NOT_IMAGING) or not readout.samples.size:
            return None
        counters = readout.head["idx"]
        key = Key(int(counters["slice"]), int(counters["contrast"]), int(counters["set"]))
        limits.SLICE.check(key.slice)
        limits.CONTRAST_AND_SET.check(key.contrast + key.set)
        lines = self._slices[key.slice]
        if readout.flagged(CALIBRATION | CALIBRATION_AND_IMAGING):
            lines.reference[key].append(readout)
        if readout.flagged(CALIBRATION_AND_IMAGING) or not readout.flagged(CALIBRATION):
            lines.imaging[key].append(readout)
            lines.lines[tuple(int(counters[name]) for name in COUNTERS)] += 1
        return key.slice

    def slices(self) -> list[int]:
        return sorted(number for number, lines in self._slices.items() if lines.imaging)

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
        """A snapshot of one slice counter's lines, which may lie in several planes."""
        lines, noise, found = self._slices[number], list(self.noise or self.earlier_noise), []
        planes = Planes.find([readout for imaging in lines.imaging.values() for readout in imaging], self.header)
        # Reference lines may carry another contrast or set than the data they serve.
        any_reference: list[Readout] = lines.taken_reference or next(iter(lines.reference.values()), [])
        for key, readouts in lines.imaging.items():
            references = planes.sorted(lines.reference.get(key, any_reference))
            for plane, imaging in enumerate(planes.sorted(readouts)):
                if imaging:
                    own = key._replace(slice=self._number(number, plane))
                    notes = *self.notes, *planes.notes
                    found.append(Series(own, self.header, imaging, references[plane], noise, self.ended, notes))
        return sorted(found, key=lambda series: series.key)

    def all_series(self) -> list[Series]:
        return [series for number in self.slices() for series in self.series(number)]

    def forget_lines(self) -> None:
        """When no more can come, so that each series' readouts go once it is solved."""
        self._slices.clear()

    def _number(self, counter: int, plane: int) -> int:
        """The slice counter, or for a further plane a number that no other slice has."""
        if (counter, plane) not in self._numbers:
            taken = self._numbers.values()
            spare = 1 + max([*self._slices, *taken])
            self._numbers[counter, plane] = spare if plane or counter in taken else counter
            limits.SLICE.check(self._numbers[counter, plane])
        return self._numbers[counter, plane]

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


def no_imaging_data() -> InputError:
    return InputError("The scan has no imaging readouts. Check the readouts' flags, and the gadgets before mcjpdal.")
