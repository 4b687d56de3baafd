"""When each frame of a DICOM series was taken: by the clock, and within the heartbeat."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from mcjpdal.arrays import Array

from ...framing.timing import is_triggered
from ..labels import Attributes, decimals


def frame_times(heads: Array, tick_ms: float, study: Attributes) -> Iterator[Attributes]:
    clock, began, now = heads["acquisition_time_stamp"] * float(tick_ms), _began(study), datetime.now()
    triggered, times = is_triggered(heads, tick_ms), heads["physiology_time_stamp"][:, 0] * tick_ms
    shared: Attributes = {"NumberOfTemporalPositions": len(heads), "ScanOptions": "CG" if triggered else ""}
    if triggered and np.ptp(heads["phase"]) and np.all(np.diff(times) >= 0):
        interval = np.ptp(times) * len(heads) / (len(heads) - 1)  # stands in where the heartbeat is unknown
        shared |= {"CardiacNumberOfImages": len(heads), "NominalInterval": round(interval)}
        if clock.any():  # a segmented cine's frames come from many beats, and are shown as one
            clock = clock[0] + times - times[0]
    for index, since_midnight in enumerate(clock):
        own = {"TemporalPositionIdentifier": index + 1}
        moments = _moments(timedelta(milliseconds=since_midnight) if clock.any() else None, began, now)
        yield shared | own | moments | ({"TriggerTime": decimals([times[index]])} if triggered else {})


def _began(study: Attributes) -> datetime | None:
    """The series or, failing that, the study."""
    for level in "Series", "Study":
        with suppress(ValueError):
            began = datetime.strptime(f"{study[level + 'Date']} {study[level + 'Time']:0<6}", "%Y%m%d %H%M%S")
            return began if 1900 < began.year < 9000 else None  # else a placeholder
    return None


def _moments(since_midnight: timedelta | None, began: datetime | None, now: datetime) -> Attributes:
    """A frame's content dates from its acquisition if the scan tells the day and the time, and else from `now`."""
    if since_midnight is None:
        return _dated("Content", now)
    if began is None:
        return _dated("Content", now) | {"AcquisitionTime": f"{datetime.min + since_midnight:%H%M%S.%f}"}
    taken = began.replace(hour=0, minute=0, second=0) + since_midnight
    taken += timedelta(days=began - taken > timedelta(hours=12))  # the study began before midnight
    return _dated("Content", taken) | _dated("Acquisition", taken)


def _dated(name: str, moment: datetime) -> Attributes:
    return {f"{name}Date": f"{moment:%Y%m%d}", f"{name}Time": f"{moment:%H%M%S.%f}"}
