"""A continuous scan of a slice or a volume, sorted by the depth of the breath, as `respiratory_phases` asks.

A slice shows the breath in small real-time images. A volume is too slow for those, and shows it in projections: along
z at the centre of each spoke of a stack, or along the readout of a Cartesian line that keeps coming back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ifft, resize
from ..calibration.preparation import Scan, prepare
from ..numerics.parallel import threads
from ..physiology import NoBreath
from ..problem import SMALLEST_GRID, Monitor
from ..sampling.cartesian import CartesianKSpace
from ..sampling.stack import StackKSpace
from ..settings import Settings
from .bins import binned
from .breath import FEWEST_FRAMES, doubt_about, find_breath
from .navigator import GLANCE, images_of, in_real_time
from .signals import smoothed

SIDE, FRAME_MS = 32, 200  # of a slice's real-time images
SHORTEST_STEP, LONGEST_STEP, MOST_INSTANTS = 100, 800, 1200  # ms; slower samples would alias the breath
SLOWEST_BREATH = 0.04  # Hz; what is slower is contrast agent, or drift
MOST_DRIFT = 0.25  # of the change's power
CENTRAL = 2  # lines from the centre of k-space, beyond which one shows too little
COMMON = 0.9  # of the spokes have the partitions that a projection is made of
FEWEST_LINES = 2  # of a phase


@dataclass(frozen=True)
class Respiration:
    """It holds for all contrasts and sets that were taken in its time."""

    times: Array  # [instant], in ms
    depths: Array  # [instant]: 0 at the end of expiration

    def covers(self, times: Array) -> bool:
        return bool(max(self.times[0] - times.min(), times.max() - self.times[-1]) < 2 * LONGEST_STEP)

    def sorted(self, scan: Scan, times: Array, count: int) -> Scan:
        """Into `count` frames from expiration to inspiration, of as many lines each. `times` are [frame, line]."""
        measured = scan.kspace.measured_lines()
        if measured.sum() < FEWEST_LINES * count:
            raise NoBreath(f"The scan's {measured.sum()} lines or spokes are too few for {count} phases.")
        ranks = np.argsort(np.argsort(np.interp(times[measured], self.times, self.depths), kind="stable"))
        phases = np.full(times.shape, -1)
        phases[measured] = ranks * count // len(ranks)
        return replace(scan, kspace=binned(scan.kspace, phases, count))


def find_respiration(scan: Scan, times: Array, settings: Settings, progress: Callable[[float], None]) -> Respiration:
    """`times` [frame, line] are in ms. It raises `NoBreath` rather than invent one."""
    with threads(settings.threads):
        if isinstance(scan.kspace, StackKSpace):
            views, instants = _along_z(scan.kspace, times)
        elif isinstance(scan.kspace, CartesianKSpace) and len(scan.kspace.shape) == 3:
            views, instants = _along_the_readout(scan.kspace, times)
        else:
            views, instants = _images(scan, times, Monitor(lambda _: progress(0.0)))
        views, instants = _at_even_steps(_levelled(views), instants)
        breath = find_breath(_without_drift(views, instants), instants)
    if doubt := doubt_about(breath):
        raise NoBreath(doubt)
    assert breath
    return Respiration(instants, breath.depth)


def _along_z(kspace: StackKSpace, times: Array) -> tuple[Array, Array]:
    distances = np.linalg.norm(kspace.trajectory * kspace.shape[1:], axis=-1)
    near = (kspace.counts > 0) & (distances < 0.6)[:, None]
    held = np.moveaxis(near.any(axis=-1), 1, -1)  # [frame, line, kz]
    common = held.sum(axis=(0, 1)) >= COMMON * max(held.any(axis=-1).sum(), 1)
    frames, lines = np.nonzero(held[..., common].all(axis=-1))
    if not common[len(common) // 2]:
        raise NoBreath("The readouts do not keep passing through the centre of k-space, where the breath would show.")
    weights = near[frames, :, lines] * common[:, None] / np.maximum(near[frames, :, lines].sum(-1, keepdims=True), 1)
    centres = [
        np.sum(kspace.samples[t, :, :, line] * own, axis=-1)
        for t, line, own in zip(frames, lines, weights, strict=True)
    ]
    views = _levelled(abs(ifft(resize(np.array(centres), (2 * len(common),)), (-1,))))

    # Gradient delays and eddy currents make the centre depend on a readout's direction.
    angles = np.arctan2(*kspace.trajectory[frames, lines, distances.shape[-1] // 4].T)
    waves = np.column_stack([wave(order * angles) for order in (1, 2) for wave in (np.cos, np.sin)])
    waves -= waves.mean(axis=0)
    return views - waves @ (np.linalg.pinv(waves, 1e-3) @ views), times[frames, lines]


def _along_the_readout(kspace: CartesianKSpace, times: Array) -> tuple[Array, Array]:
    central = kspace.measured_lines() & (abs(kspace.lines).max(axis=-1) <= CENTRAL)
    if not central.any():
        raise NoBreath("No line lies at the centre of k-space, where the breath would show.")
    kinds, visits = np.unique(kspace.lines[central], axis=0, return_counts=True)
    chosen = kinds[np.argmax(visits * 0.9 ** np.linalg.norm(kinds, axis=1))]
    frames, lines = np.nonzero(central & np.all(kspace.lines == chosen, axis=-1))
    return abs(ifft(kspace.samples[frames, :, lines], (-1,))), times[frames, lines]


def _images(scan: Scan, times: Array, monitor: Monitor) -> tuple[Array, Array]:
    grid = scan.kspace.shape
    small = tuple(min(max(round(n * SIDE / max(grid)), SMALLEST_GRID), n) for n in grid)
    frame_ms = max(FRAME_MS, np.ptp(times) / MOST_INSTANTS)
    kspace, instants = in_real_time(scan.kspace.cropped(small), times, frame_ms)
    _check_steps(instants)
    problem, _ = prepare(Scan(kspace, scan.noise, scan.reference), Settings(), (), monitor)
    return abs(images_of(problem, GLANCE)), instants


def _levelled(views: Array) -> Array:
    """[instant, feature], without the changes of brightness that the way to the steady state brings."""
    views = views.reshape(len(views), -1)
    return (views / (np.linalg.norm(views, axis=1, keepdims=True) + 1e-30)).astype(np.float32)


def _without_drift(views: Array, times: Array) -> Array:
    """A small drift stays, since it is the breath's own: the liver sinks as a patient relaxes."""
    changes = views - views.mean(axis=0)
    if np.ptp(times) * SLOWEST_BREATH > 1000:
        drift = smoothed(changes, times, SLOWEST_BREATH)
    else:  # a curve would take a single breath, and leave ripples that pass for several
        ramp = (times - times.mean()).astype(np.float32)
        drift = np.outer(ramp, ramp @ changes / (ramp @ ramp))
    return views - drift if np.sum(drift**2) > MOST_DRIFT * np.sum(changes**2) else views


def _at_even_steps(views: Array, times: Array) -> tuple[Array, Array]:
    """Views that follow each other closely are averaged, and gaps are bridged."""
    _check_steps(times)
    step = max(np.median(np.diff(np.unique(times))), SHORTEST_STEP, np.ptp(times) / MOST_INSTANTS)
    instants = np.linspace(times.min(), times.max(), round(np.ptp(times) / step) + 1)
    distances = abs(instants[:, None] - times) / step
    weights = np.maximum(1 - distances, 0) + 1e-6 / (1 + distances) ** 4
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32) @ views, instants


def _check_steps(times: Array) -> None:
    steps = np.diff(np.unique(times))
    if len(steps) < FEWEST_FRAMES:
        raise NoBreath(f"The centre of k-space is measured at {len(steps) + 1} instants, too few to show the breath.")
    if steps[steps > LONGEST_STEP].sum() > 0.25 * steps.sum():
        raise NoBreath(
            f"The centre of k-space must be measured every {LONGEST_STEP} ms to show the breath, and is not."
        )
