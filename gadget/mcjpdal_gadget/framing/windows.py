"""The readouts of a long series, cut into the solver's windows: the same ones from a file and from a stream."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.toolkit import LONGEST_GAP, LONGEST_WHOLE, Window, has_long_gap, windows_of

from .. import limits
from ..mrd.layout import SURFACE_COIL, Readout, heads_of
from ..readouts.lines import stack_lines
from ..readouts.partitions import is_stack
from ..readouts.positions import Planes
from ..readouts.series import Part, Series
from ..readouts.stamps import acquisition_order, mend_stamps
from ..readouts.trajectory import is_nonuniform
from ..settings import ScanSettings
from .spokes import spoke_numbers
from .timing import frames_of_part


class _RunningCount:
    """A count that runs through the series, while each window sees only its own stretch."""

    def __init__(self) -> None:
        self._by_frame: dict[int, int] = {}  # in the window before

    def shift(self, values: Array, frames: Array) -> int:
        """That which makes `values` [line] agree with the window before, in a frame of both."""
        filled, first = np.unique(frames, return_index=True)
        own = dict(zip(filled.tolist(), values[first].tolist(), strict=True))
        shift = next((self._by_frame[frame] - value for frame, value in own.items() if frame in self._by_frame), 0)
        self._by_frame = {frame: value + shift for frame, value in own.items()}
        return shift


class Cutter:
    """Holds only the readouts that a window still needs. `spokes` make a frame; if 0, the repetition counter does."""

    def __init__(self, series: Series, spokes: int, settings: ScanSettings) -> None:
        self._series, self._spokes = replace(series, imaging=[], reference=[]), spokes
        self._settings, self._stamps, self._spoke_numbers = settings, _RunningCount(), _RunningCount()
        self._origin = min(map(_repetition, series.imaging))
        self._phase = series.imaging[0].head["idx"]["phase"]
        self._lead = 0 if spokes else series.header.proton_density_frames
        self._announced = 0 if spokes else series.encoding.counts.get("repetition", 0)
        self._imaging: defaultdict[int, list[Readout]] = defaultdict(list)  # by frame
        self._reference: defaultdict[int, list[Readout]] = defaultdict(list)
        self._is_reference_separate = series.encoding.separate_reference
        self._window: Window | None = None
        self._lines = self._kept_from = self.frames = 0
        self.add([], series.reference)
        for readout in series.imaging:
            self._file(readout)

    def add(self, imaging: list[Readout], reference: list[Readout]) -> bool:
        """Whether all had a place. A line has none in a frame that was cut already, or far beyond the last."""
        for readout in () if self._spokes else reference:
            self._reference[0 if self._is_reference_separate else _repetition(readout) - self._origin].append(readout)
        fitting = [readout for readout in imaging if self._spokes or self._fits(readout)]
        for readout in fitting:
            self._file(readout)
        return len(fitting) == len(imaging)

    def parts(self, ended: bool | None = None) -> Iterator[Series]:
        """Those whose readouts have all come. At the end of the scan, give `Series.ended`, and get the rest."""
        limits.IMAGES.check(self.frames)
        for window in windows_of(self.frames - self._lead, self._window):
            if window.is_last and ended is None:
                return
            expected = self.frames if ended is not None else self._announced * (self._announced >= self.frames)
            self._window = window
            yield replace(self._cut(Part(window, self._lead, self._origin, expected)), ended=bool(ended))

    def _fits(self, readout: Readout) -> bool:
        frame, first = _repetition(readout) - self._origin, self._lead + self._window.stop if self._window else 0
        return first <= frame <= self.frames + LONGEST_GAP and readout.head["idx"]["phase"] == self._phase

    def _file(self, readout: Readout) -> None:
        frame = self._lines // self._spokes if self._spokes else _repetition(readout) - self._origin
        self._imaging[frame].append(readout)
        self._lines += 1
        self.frames = self._lines // self._spokes if self._spokes else max(self.frames, frame + 1)

    def _cut(self, part: Part) -> Series:
        frames = range(part.start, part.stop + part.window.is_last)  # spokes that are left over join the last frame
        imaging = [readout for frame in frames for readout in self._imaging.get(frame, ())]
        reference = [readout for frame in frames for readout in self._reference.get(frame, ())]
        if not (part.start or reference):  # they count frames in their own way
            reference = [readout for readouts in self._reference.values() for readout in readouts]
        needed_from = self._lead + part.window.start + 1  # the last window may reach back so far
        for frame in range(self._kept_from, needed_from):
            self._imaging.pop(frame, None)
            self._reference.pop(frame, None)
        self._kept_from = needed_from
        planes = Planes.find(imaging, self._series.header)  # a stream has seen only the first frames' positions
        moves = (
            ("The position of one slice jumps. It is solved as one plane.",) if len(planes.poses) > 1 else planes.notes
        )
        noise, notes = [] if part.start else self._series.noise, (*self._series.notes, *moves)
        part = self._continued(part, heads_of(imaging))
        return replace(self._series, imaging=imaging, reference=reference, noise=noise, notes=notes, part=part)

    def _continued(self, part: Part, heads: Array) -> Part:
        heads = heads[acquisition_order(heads, self._settings.tick_ms)]
        mend_stamps(heads, self._settings.tick_ms, [])
        timing = frames_of_part(heads, part, self._spokes)
        frames = part.start + timing.frames
        return replace(
            part,
            stamp_shift=self._stamps.shift(heads["acquisition_time_stamp"], frames),
            spoke_shift=self._spoke_numbers.shift(spoke_numbers(heads, timing, self._settings), frames),
        )


def cutter_for(series: Series, settings: ScanSettings) -> Cutter | None:
    """None unless the series is long, its time is open, and its frames can be told from a few readouts at a time."""
    if series.is_volume:  # the solver cuts it
        return None
    if len(series.imaging) <= LONGEST_WHOLE or settings.time == "cyclic" or series.header.gated_frames:
        return None
    if settings.cardiac_phases or settings.respiratory_phases:  # they need all readouts at once
        return None
    heads, spokes = heads_of(series.imaging), _spokes_per_frame(series, settings)
    if spokes:
        series = replace(series, imaging=[series.imaging[line] for line in acquisition_order(heads, settings.tick_ms)])
        frames = len(heads) // spokes
    else:
        filled = np.unique(heads["idx"]["repetition"]).astype(int)
        frames = np.ptp(filled) + 1 - series.header.proton_density_frames
        if np.ptp(heads["idx"]["phase"]) or has_long_gap(filled - filled[0], np.ptp(filled) + 1):
            return None
    return Cutter(series, spokes, settings) if frames > LONGEST_WHOLE else None


def parts_of(series: Series, settings: ScanSettings) -> list[Series]:
    """Of a complete series, whose images will all be held at once. A long one gives its readouts up to its windows."""
    if not (cutter := cutter_for(series, settings)):
        return [series]
    limits.SCAN_BYTES.check(8 * cutter.frames * int(np.prod(series.encoding.recon.matrix)))
    series.imaging.clear()
    return list(cutter.parts(series.ended))


def comes_frame_by_frame(series: Series, settings: ScanSettings) -> bool:
    """Whether the frames so far are complete. They are not if the scan will pass through them again."""
    encoding, heads = series.encoding, heads_of(series.imaging)
    depth = encoding.recon.partitions, encoding.encoded.partitions, encoding.counts.get("kspace_encoding_step_2", 1)
    if max(depth) > 1 or is_stack(series.imaging) or (encoding.separate_reference and not series.reference):
        return False
    if np.any(heads["flags"] & np.uint64(SURFACE_COIL)):  # only all of them together are known to be data
        return False
    if _spokes_per_frame(series, settings):
        return bool(np.all(np.diff(acquisition_order(heads, settings.tick_ms)) == 1))
    counters = heads["idx"]
    if any(len(np.unique(counters[name])) < encoding.counts.get(name, 1) for name in ("phase", "average", "segment")):
        return False
    lines = np.ptp(counters["kspace_encode_step_1"])
    is_narrow = encoding.trajectory == "cartesian" and lines < encoding.encoded.matrix[0] / 2
    is_narrow &= not series.imaging[0].trajectory.any()
    return bool(np.all(np.diff(counters["repetition"].astype(int)) >= 0) and not is_narrow)


def _spokes_per_frame(series: Series, settings: ScanSettings) -> int:
    """The setting means nothing to a Cartesian scan."""
    if not settings.spokes_per_frame:
        return 0
    lines = stack_lines(series.imaging[:256], series.header, settings, [])
    return settings.spokes_per_frame * is_nonuniform(lines, series.encoding)


def _repetition(readout: Readout) -> int:
    return int(readout.head["idx"]["repetition"])
