"""What would be made of a scan: all that is decided before the solver. It prints no text of the header."""

import re
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mcjpdal.settings import InputError

from ...framing.continuous import for_heartbeat
from ...framing.windows import parts_of
from ...gridding.assemble import Assembled, assemble
from ...gridding.cartesian import CartesianGrid
from ...gridding.stack import slices_of
from ...readouts.series import Key, Series
from ...schedule.respiration import by_breath
from ...settings import ScanSettings
from ...text import one_line
from ..offline import opened


@dataclass(frozen=True)
class Summary:
    facts: dict[str, str]
    notes: list[str]


def check_scan(source: Path, values: dict[str, Any], group: str | None, noise: Path | None) -> None:
    collector, settings = opened(source, values, group, noise)
    summaries = {series.key: _summary(series, settings) for series in collector.all_series()}
    _print("series", ", ".join(_count(len({getattr(key, name) for key in summaries}), name) for name in Key._fields))
    for subject in next(iter(summaries.values())).facts:
        _print_each(subject, {key: [summary.facts[subject]] for key, summary in summaries.items()})
    notes = {key: summary.notes for key, summary in summaries.items()}
    _print_each("notes", notes if any(notes.values()) else {key: ["nothing was mended or assumed"] for key in notes})
    _print("chain", "mcjpdal_lines.xml, or mcjpdal_connect.xml with a warm server")
    _print("settings", _advice(settings, " ".join(note for own in notes.values() for note in own)))


def _summary(series: Series, settings: ScanSettings) -> Summary:
    """A slab is judged by its first slice, and a long series by its first window, with the notes of all."""
    try:
        slices = slices_of(series, settings)
        settings, unused = for_heartbeat(one := next(iter(slices)), settings)
        windows = parts_of(one, settings)
        start = windows[0].in_memory()
        first = by_breath(start, settings)[0] if settings.respiratory_phases else assemble(start, settings)
        later = [assemble(window.in_memory(), settings, first.description).notes for window in windows[1:]]
    except InputError as error:
        raise InputError(f"{series.key}: {error}") from None
    description, space = first.description, first.description.recon
    (ny, nx), (height, width) = space.matrix, space.fov
    maps = "reference lines" if first.scan.reference else "the data"
    facts = {
        "kind": _kind(first, len(slices)),
        "size": f"{nx} x {ny} pixels (x by y), {width:.4g} x {height:.4g} mm, {space.voxel[0]:.4g} mm thick",
        "frames": _frames(first, windows, settings),
        "coils": f"{first.scan.kspace.samples.shape[1]}, with maps from {maps}",
        "noise": "from the noise scan" if description.has_noise_scan else "estimated from the data",
    }
    notes = [*unused, *start.notes, *description.notes, *first.notes, *chain(*later)]
    if not (settings.cardiac_phases or settings.respiratory_phases) and _has_frames_within_beats(
        start, first, settings
    ):
        notes.append("The scan is continuous and has triggers: cardiac_phases would make one heartbeat of it.")
    return Summary(facts, notes)


def _has_frames_within_beats(series: Series, first: Assembled, settings: ScanSettings) -> bool:
    """Unlike a segmented cine, or perfusion with its one frame a beat."""
    span_ms = np.ptp(first.heads["acquisition_time_stamp"]) * settings.tick_ms
    is_quick = first.beat_ms and (first.is_cine or 4 * span_ms < len(first.heads) * first.beat_ms)
    return bool(is_quick and for_heartbeat(series, replace(settings, cardiac_phases=1))[0].cardiac_phases)


def _kind(first: Assembled, slices: int) -> str:
    description, kspace = first.description, first.scan.kspace
    kind, sampled = "radial or spiral", "spokes or interleaves"
    if isinstance(description.grid, CartesianGrid):
        kind, sampled = "Cartesian", f"of {np.prod(kspace.shape[:-1])} lines"
    if description.depth:
        kind += f", a slab of {description.recon.partitions} slices that is solved as a volume"
    elif slices > 1:
        kind += f", a slab of {slices} slices"
    return f"{kind}; {np.any(kspace.counts, axis=-1).sum() / len(kspace.counts):.0f} {sampled} a frame"


def _frames(first: Assembled, windows: list[Series], settings: ScanSettings) -> str:
    details = {
        "respiratory phases" if settings.respiratory_phases else "cardiac phases": first.is_cine,
        f"a beat of {first.beat_ms or 0:.0f} ms": first.beat_ms,
        f"{first.description.proton_density} of proton density": first.description.proton_density,
        f"in {len(windows)} windows": len(windows) > 1,
        f"to become one heartbeat of {settings.cardiac_phases}": settings.cardiac_phases,
    }
    count = last.stop if (last := windows[-1].part) else len(first.heads)
    return ", ".join([str(count), *(text for text, holds in details.items() if holds)])


def _advice(settings: ScanSettings, notes: str) -> str:
    """Those in force, and those that the notes name."""
    defaults = asdict(ScanSettings())
    changed = [f"{name}={value}" for name, value in asdict(settings).items() if value != defaults[name]]
    named = [name for name in dict.fromkeys(re.findall(r"\w+_\w+", notes)) if name in defaults]
    return (" ".join(changed) or "the defaults") + f"; see the notes on {', '.join(named)}" * bool(named)


def _print_each(subject: str, texts: dict[Key, list[str]]) -> None:
    """Each text once. Unless it holds for all series, with those that it holds for."""
    owners = defaultdict[str, list[Key]](list)
    for key, own in texts.items():
        for text in dict.fromkeys(own):
            owners[text].append(key)
    for text, keys in owners.items():
        _print(subject, text if len(keys) == len(texts) else f"{text} ({'; '.join(map(str, keys))})")


def _print(subject: str, text: str) -> None:
    print(f"{subject:10}{one_line(text)}")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
