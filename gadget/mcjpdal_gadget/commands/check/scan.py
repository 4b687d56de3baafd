"""What would be made of a scan: all that is decided before the solver. It prints no text of the header."""

import re
from collections import defaultdict
from dataclasses import asdict, dataclass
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
        first = by_breath(one, settings)[0] if settings.respiratory_phases else assemble(windows[0], settings)
        later = [note for window in windows[1:] for note in assemble(window, settings, first.description).notes]
    except InputError as error:
        raise InputError(f"{series.key}: {error}") from None
    description, kspace, last = first.description, first.scan.kspace, windows[-1].part
    space, is_cartesian = description.recon, isinstance(description.grid, CartesianGrid)
    per_frame = np.any(kspace.counts, axis=-1).sum() / len(kspace.counts)
    sampled = f"of {np.prod(kspace.shape[:-1])} lines" if is_cartesian else "spokes or interleaves"
    slab = f", a slab of {len(slices)} slices" * (len(slices) > 1)
    if description.depth:
        slab = f", a slab of {space.partitions} slices that is solved as a volume"
    kind = "Cartesian" if is_cartesian else "radial or spiral"
    maps = "reference lines" if first.scan.reference else "the data"
    facts = {
        "kind": f"{kind}{slab}; {per_frame:.0f} {sampled} a frame",
        "size": "{} x {} pixels (x by y), {:.4g} x {:.4g} mm".format(*space.matrix[::-1], *space.fov[::-1])
        + f", {space.voxel[0]:.4g} mm thick",
        "frames": _frames(
            first, last.stop if last else len(first.heads), len(windows), bool(settings.respiratory_phases)
        ),
        "coils": f"{kspace.samples.shape[1]}, with maps from {maps}",
        "noise": "from the noise scan" if description.has_noise_scan else "estimated from the data",
    }
    return Summary(facts, [*unused, *windows[0].notes, *description.notes, *first.notes, *later])


def _frames(first: Assembled, count: int, windows: int, is_by_breath: bool) -> str:
    details = {
        "respiratory phases" if is_by_breath else "cardiac phases": first.is_cine,
        f"a beat of {first.beat_ms or 0:.0f} ms": first.beat_ms,
        f"{first.description.proton_density} of proton density": first.description.proton_density,
        f"in {windows} windows": windows > 1,
    }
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
