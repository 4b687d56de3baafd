"""Each setting is defined once, here: its name, type, range, default and help."""

import difflib
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

Self = TypeVar("Self", bound="Settings")

METHODS = "mc-jpdal", "jpdal", "paper", "cs", "zero-filled", "kt-slr", "l+s", "master"
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


def choice(*choices: str, help: str) -> Any:
    """A setting that is one of `choices`; the first is the default."""
    return field(default=choices[0], metadata={"choices": choices, "help": help})


def number(default: float, low: float, high: float, help: str) -> Any:
    """A setting from `low` to `high`, whole if the default is."""
    return field(default=default, metadata={"range": (low, high), "help": help})


def flag(default: bool, help: str) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class Settings:
    method: str = choice(*METHODS, help="Reconstruction method.")
    prior: str = choice(
        "llr+tv",
        "llr",
        "l1",
        "tv",
        "l1+tv",
        "l+tv",
        "l+s",
        "none",
        help="Image prior of mc-jpdal, jpdal, cs and paper.",
    )
    quality: str = choice("balanced", "fast", "best", help="How long to iterate.")
    time: str = choice("auto", "cyclic", "open", help="Whether the last frame joins the first; auto asks the data.")
    cardiac_phases: int = number(
        0, 0, 200, "Make one heartbeat of so many frames from a continuous scan, breathing or not; 0 is off."
    )
    respiratory_phases: int = number(
        0, 0, 40, "Sort a continuous free-breathing scan into so many frames, from expiration to inspiration; 0 is off."
    )
    prior_weight: float = number(1.0, 0.001, 1000, "Factor on the automatic weight of the image prior.")
    temporal_weight: float = number(1.0, 0.001, 1000, "Factor on the automatic weight of the term that ties frames.")
    virtual_coils: int = number(12, 1, 128, "Most coils kept by coil compression.")
    map_sets: str = choice(
        "auto", "1", "2", help="Cartesian: tissues in a pixel; auto takes two only where one folds over."
    )
    threads: int = number(0, 0, 1024, "Threads to use; 0 is every core within the container's CPU limit.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting, getattr(self, setting.name)))
        if self.cardiac_phases and self.respiratory_phases:
            raise InputError(
                "A scan is sorted by the heartbeat or by the breath. Leave out cardiac_phases, or respiratory_phases."
            )

    def updated(self: Self, values: Mapping[str, Any]) -> Self:
        """A copy with `values`, which may be text, as they come from XML, JSON or the command line."""
        names = [setting.name for setting in fields(self)]
        for name in values:
            if name not in names:
                hint = "".join(f" Did you mean {near}?" for near in difflib.get_close_matches(name.lower(), names, 1))
                raise InputError(f"Unknown setting {name[:80]!r}.{hint} Valid settings: {', '.join(names)}.")
        return replace(self, **values)


def available_cpus(cgroup: Path = CGROUPS, membership: Path = MEMBERSHIP) -> int:
    """The cores this process may use, within the CPU quota of its container or service."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _cgroup_limits(cgroup, membership, "cpu", ["max"], ["cfs_quota_us", "cfs_period_us"])
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def available_memory(cgroup: Path = CGROUPS, membership: Path = MEMBERSHIP) -> float:
    """The machine's bytes, within the limit of this process's container or service. Infinite if unknown."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    limits = _cgroup_limits(cgroup, membership, "memory", ["max"], ["limit_in_bytes"])
    return min([installed, *(limit for (limit,) in limits)])


def _cgroup_limits(root: Path, membership: Path, controller: str, v2: list[str], v1: list[str]) -> Iterator[list[int]]:
    """The numbers in the files `v2` or `v1` of this process's group and of each above it, where they set a limit."""
    groups = {Path()}  # a container may see its own group as the root
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        for folder, names in (root / group, v2), (root / controller / group, v1):
            with suppress(OSError, ValueError):  # no limit is spelled "max", or -1
                numbers = [
                    int(word) for name in names for word in (folder / f"{controller}.{name}").read_text().split()
                ]
                if min(numbers) > 0:
                    yield numbers


def valid_values(setting: Field[Any]) -> str:
    if "choices" in setting.metadata:
        return ", ".join(setting.metadata["choices"])
    if isinstance(setting.default, bool):
        return "true, false"
    kind = "a whole number" if isinstance(setting.default, int) else "a number"
    return "{} from {} to {}".format(kind, *setting.metadata["range"])


def _checked(setting: Field[Any], value: Any) -> Any:
    text = str(value).strip().lower()
    if text in setting.metadata.get("choices", ()):
        return text
    if isinstance(setting.default, bool) and text in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        return text in ("true", "yes", "on", "1")
    if "range" in setting.metadata:
        low, high = setting.metadata["range"]
        try:
            amount = float(text)
        except ValueError:
            amount = math.nan
        if low <= amount <= high and (isinstance(setting.default, float) or amount.is_integer()):
            return amount if isinstance(setting.default, float) else int(amount)
    raise InputError(f"Setting {setting.name} cannot be {str(value)[:80]!r}. Valid values: {valid_values(setting)}.")
