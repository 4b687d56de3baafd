"""All series of a file through the solver, two at a time: one solve alone cannot keep every core busy."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mcjpdal.settings import InputError, available_cpus

from ..framing.windows import parts_of
from ..gridding.stack import slices_of
from ..output.frames import Frames
from ..readouts.collector import Key, Series
from ..schedule.moco import check_request
from ..schedule.solving import Carry, Job
from ..settings import ScanSettings

LANES = 2  # each takes the memory of a solve


class Batch:
    def __init__(self, all_series: list[Series], settings: ScanSettings, keep_motion: bool) -> None:
        self.settings, self.keep_motion = settings, keep_motion
        self.stacks = [slices_of(series, settings) for series in all_series]
        self.total, self.cores = sum(map(len, self.stacks)), settings.threads or available_cpus()
        self.lanes = min(LANES, self.cores)
        self.results: list[Frames] = []
        self._pending: deque[tuple[Job, Future[None]]] = deque()
        self._has_stopped = False

    def run(self) -> list[Frames]:
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        self._bar = tqdm(total=self.total, disable=None, leave=False, bar_format=layout)
        with self._bar, threadpool_limits(1), ThreadPoolExecutor(self.lanes) as self._pool:
            try:
                for series in chain.from_iterable(self.stacks):
                    self._begin(series)
                self._finish(leaving=0)
            finally:
                self._has_stopped = True
        return self.results

    def _begin(self, series: Series) -> None:
        """A long series is emptied, so that its images replace its readouts."""
        self._bar.set_description(str(series.key))
        with self._naming(series.key):
            parts, carry = parts_of(series, self.settings), Carry()
            if last := parts[-1].part:
                series.imaging.clear()
                if self.settings.motion_corrected:  # now, and not after all the other windows
                    check_request(series.key, self.settings, last.lead, last.stop)
        share = 1 / len(parts)
        while parts:
            with self._naming(series.key):
                job = Job(parts.pop(0), self.settings, carry)
            is_alone = not carry.handover and (bool(parts) or self.total == 1)  # later windows need its calibration
            threads = self.cores if is_alone else -(-self.cores // self.lanes)
            self._pending.append((job, self._pool.submit(self._solve, job, threads, share)))
            self._finish(leaving=0 if is_alone else self.lanes)  # one job waits, for whichever lane is free first

    def _solve(self, job: Job, threads: int, share: float) -> None:
        shown = 0.0

        def progress(fraction: float) -> None:
            nonlocal shown
            if self._has_stopped:
                raise CancelledError
            self._bar.update(min(share * (fraction - shown), self.total - 1e-9 - self._bar.n))
            shown = fraction

        job.solve(progress, threads)

    def _finish(self, leaving: int) -> None:
        while len(self._pending) > leaving:
            job, solving = self._pending.popleft()
            with self._naming(job.key):
                solving.result()
                self.results += job.finish(lambda _: None, self.keep_motion)

    @contextmanager
    def _naming(self, key: Key) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{key}: {error}" if self.total > 1 else error) from None
