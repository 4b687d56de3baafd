"""Which series lie side by side as the slices of one volume. The planes say it, since the counters do not."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array

from ..framing.timing import is_triggered
from .frames import Frames

SAME_MM, SAME_DIRECTION = 0.05, 1e-3


def identity(frames: Frames) -> object:
    """What the windows of one series share."""
    return frames.key, frames.reference, frames.is_beside


def whole_series(results: Iterable[Frames]) -> list[Frames]:
    """Each series in one piece, from its windows in order."""
    windows: dict[object, list[Frames]] = {}
    for frames in results:
        windows.setdefault(identity(frames), []).append(frames)
    return [_joined(runs) if len(runs) > 1 else runs[0] for runs in windows.values()]


def parallel(series: Iterable[Frames]) -> list[list[Frames]]:
    """Those of one kind, size and orientation, in order along their normal."""
    groups: list[list[Frames]] = []
    for frames in series:
        if group := next((group for group in groups if _are_alike(group[0], frames)), None):
            group.append(frames)
        else:
            groups.append([frames])
    return [sorted(group, key=lambda frames: float(axes_of(group[0])[2] @ centre_of(frames))) for group in groups]


def stacks(series: Iterable[Frames]) -> list[list[Frames]]:
    """Parallel series that one affine map places: evenly spaced along their normal, and with as many frames."""
    found: list[list[Frames]] = []
    for group in parallel(series):
        runs: list[list[Frames]] = []
        for frames in group:
            if run := next((run for run in runs if _continues(run, frames)), None):
                run.append(frames)
            else:
                runs.append([frames])
        found += runs
    return found


def axes_of(frames: Frames) -> Array:
    """The directions of x, of y and of their normal in the patient, as rows. They are exactly orthonormal."""
    x, y = (frames.heads[name][0].astype(float) for name in ("read_dir", "phase_dir"))
    x /= np.linalg.norm(x)
    y -= x * (x @ y)
    y /= np.linalg.norm(y)
    return np.array([x, y, np.cross(x, y)])


def centre_of(frames: Frames) -> Array:
    return frames.heads["position"][0].astype(float)


def spacing_of(stack: list[Frames]) -> float:
    """From slice to slice, in mm."""
    length = float(np.linalg.norm(centre_of(stack[-1]) - centre_of(stack[0])))
    return length / (len(stack) - 1) if len(stack) > 1 else stack[0].space.thickness


def frame_times_ms(frames: Frames, tick_ms: float) -> Array:
    """Since the trigger in a cine, whose frames are made of many beats. Else since the first frame."""
    since_trigger = frames.heads["physiology_time_stamp"][:, 0] * tick_ms
    if is_triggered(frames.heads, tick_ms) and np.ptp(frames.heads["idx"]["phase"]) and _rise(since_trigger):
        return since_trigger
    stamps = frames.heads["acquisition_time_stamp"].astype(float)
    return (stamps - stamps[0]) * tick_ms


def frame_step_ms(stack: list[Frames], tick_ms: float) -> float:
    """The mean time from frame to frame, or 0 if the stamps do not tell it."""
    times = np.array([frame_times_ms(frames, tick_ms) for frames in stack])
    return float(np.diff(times).mean()) if _rise(times) else 0.0


def _rise(times: Array) -> bool:
    return bool(np.all(np.diff(times) >= 0) and np.all(times[..., -1] > times[..., 0]))


def _joined(runs: list[Frames]) -> Frames:
    motion = [one.motion for one in runs if one.motion is not None]
    return replace(
        runs[0],
        images=np.concatenate([one.images for one in runs]),
        motion=np.concatenate(motion) if motion else None,
        heads=np.concatenate([one.heads for one in runs]),
        notes=[note for one in runs for note in one.notes],
        misfit=max(one.misfit for one in runs),
        is_last=runs[-1].is_last,
    )


def _are_alike(a: Frames, b: Frames) -> bool:
    kinds = [(one.key._replace(slice=0), one.reference is None, one.is_beside, one.space) for one in (a, b)]
    return kinds[0] == kinds[1] and np.allclose(axes_of(a), axes_of(b), atol=SAME_DIRECTION)


def _continues(stack: list[Frames], frames: Frames) -> bool:
    *sideways, onwards = axes_of(stack[0]) @ (centre_of(frames) - centre_of(stack[0]))
    is_next = onwards > SAME_MM if len(stack) == 1 else abs(onwards - len(stack) * spacing_of(stack)) < SAME_MM
    return is_next and np.hypot(*sideways) < SAME_MM and len(frames.images) == len(stack[0].images)
