"""A file through the scheduler, to frames in memory."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mcjpdal.settings import InputError, available_cpus

from ..mrd.file import RawScan
from ..mrd.header import Header
from ..mrd.layout import Readout
from ..mrd.measurements import read_noise, read_scan
from ..output.frames import Frames
from ..readouts.collector import Collector, no_imaging_data
from ..readouts.series import Key
from ..schedule.runner import InProcess
from ..schedule.scheduler import Scheduler
from ..settings import ScanSettings, among_others, from_text

log = logging.getLogger(__name__)

LANES = 2  # one solve alone cannot keep every core busy, and each takes its own memory


def opened(
    source: Path, values: dict[str, Any], group: str | None, noise: Path | None
) -> tuple[Collector, ScanSettings]:
    """A file's readouts, and the settings that it holds, with `values` over them."""
    scan = read_scan(source, group)
    header = Header(scan.header)
    stored = among_others(header.user_parameters, scan.notes) | among_others(from_text(scan.parameters), scan.notes)
    settings = ScanSettings().updated(header.vendor_defaults | stored | values)
    return collected(scan, read_noise(noise, header) if noise else []), settings


def collected(scan: RawScan, noise: Sequence[Readout] = ()) -> Collector:
    """`noise` replaces the scan's own."""
    header = Header(scan.header)
    collector = Collector(header, scan.earlier_noise)
    for readout in scan.readouts:
        collector.add(readout)
    if not collector.slices():
        raise no_imaging_data()
    collector.noise = list(noise) or collector.noise
    collector.notes += scan.notes
    if header.noise_measurement_id and not (collector.noise or collector.earlier_noise):
        collector.notes.append(
            "The noise scan that the header names is absent, so the noise is estimated. Give it with --noise."
        )
    all_series = collector.all_series()
    found, announced = len({series.key.slice for series in all_series}), all_series[0].encoding.counts.get("slice", 1)
    if found < announced and not collector.ended:
        collector.notes.append(f"The scan seems to have been stopped early: it has {found} of {announced} slices.")
    return collector


def reconstruct_all(collector: Collector, settings: ScanSettings, keep_motion: bool = False) -> list[Frames]:
    """In the order of their keys. The first fault ends it."""
    total = sum(series.encoding.recon.partitions for series in collector.all_series())
    with tqdm(total=total, disable=None, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        recipient = _Results(bar, keep_motion)
        runner = InProcess(lanes=min(LANES, settings.threads or available_cpus()))
        scheduler = Scheduler(collector, runner, recipient, settings)

        def stop_at_a_fault() -> None:
            for error in scheduler.errors:
                raise InputError(error)

        try:
            scheduler.close()
            scheduler.wait(stop_at_a_fault)
            stop_at_a_fault()
        finally:
            scheduler.stop()
            scheduler.wait(lambda: None)
    results = sorted(recipient.frames, key=lambda frames: frames.key)
    for note in dict.fromkeys(note for frames in results for note in frames.notes):
        log.warning("%s", note)
    return results


class _Results:
    """The scheduler's recipient."""

    def __init__(self, bar: tqdm, keep_motion: bool) -> None:
        self.frames: list[Frames] = []
        self.keep_motion, self._bar, self._done = keep_motion, bar, dict[Key, float]()

    def progress(self, key: Key, fraction: float, slices: int) -> None:
        before = self._done.get(key, 0)
        self._done[key] = max(fraction * slices, before)
        self._bar.set_description(str(key), refresh=False)
        self._bar.update(min(self._done[key] - before, self._bar.total - 1e-9 - self._bar.n))

    def send(self, results: list[Frames], settings: ScanSettings) -> None:
        self.frames += results

    def alert(self, error: str) -> None:
        log.error("%s", error)

    def note_loss(self, loss: str) -> None:
        log.error("%s", loss)
