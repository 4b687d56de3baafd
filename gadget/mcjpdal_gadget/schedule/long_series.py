"""Long series that are cut into windows, and solved, while the scan goes on."""

from collections.abc import Iterator

from mcjpdal.settings import InputError
from mcjpdal.toolkit import LONGEST_WHOLE

from ..framing.windows import Cutter, comes_frame_by_frame, cutter_for
from ..readouts.collector import Collector
from ..readouts.series import Key, Series
from ..settings import ScanSettings


class LongSeries:
    """Takes a series from the collector once it is known to be long and in order."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._cutters: dict[Key, Cutter] = {}
        self._tried: dict[Key, int] = {}  # at how many frames
        self.losses: list[str] = []

    def ready_windows(self, number: int, settings: ScanSettings) -> Iterator[Series]:
        """The windows of that slice counter which the latest lines complete."""
        for key in self._collector.keys(number):
            if key not in self._cutters:
                self._try(key, settings)
            elif not self._cutters[key].add(*self._collector.take(key)) and _loss(key) not in self.losses:
                self.losses.append(_loss(key))
            if key in self._cutters:
                yield from self._cutters[key].parts()

    def last_windows(self) -> Iterator[Series]:
        while self._cutters:
            yield from self._cutters.pop(next(iter(self._cutters))).parts(self._collector.ended)

    def _try(self, key: Key, settings: ScanSettings) -> None:
        """After a refusal, only when the series has doubled: a try reads all its heads."""
        frames = self._collector.frames(key, settings.spokes_per_frame)
        least = LONGEST_WHOLE + self._collector.header.proton_density_frames
        if frames <= max(least, 2 * self._tried.get(key, 0)):
            return
        self._tried[key] = frames
        try:
            found = {series.key: series for series in self._collector.series(key.slice)}
            if {one.slice for one in found} != {key.slice} or not comes_frame_by_frame(found[key], settings):
                return
            cutter = cutter_for(found[key], settings)
        except InputError:  # it is told when the series is solved, and the other slices go on
            return
        if cutter:
            self._cutters[key] = cutter
            self._collector.take(key)


def _loss(key: Key) -> str:
    return (
        f"Readouts of {key} came out of order, after earlier frames had been solved, and are left out. "
        "Keep the scan with --save-raw, and reconstruct it with mcjpdal recon."
    )
