"""The packages, the machine, the kernels and a reconstruction."""

import json
import os
import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from mcjpdal import __version__
from mcjpdal.settings import available_cpus, available_memory

from ...extras import PACKAGES
from .findings import Finding, ProgramFailed, last_line_of

NEEDED = "numpy", "scipy", "numba", "sigpy", "h5py", "ismrmrd", "pydicom"
LEAST_CORES, LEAST_GB = 2, 4
MOST_ERROR = 0.05  # of the trial's images
TRIAL = f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.trial import main; main()"
TRIAL_SECONDS = 1800  # for a first compilation on an emulated processor
REINSTALL = "Install mcjpdal again, in a fresh environment."


def installation() -> Iterator[Finding]:
    yield Finding("ok", "mcjpdal", f"{__version__}, on Python {platform.python_version()} at {sys.executable}")
    yield _packages()
    yield _extras()
    yield _machine()
    try:
        trial = _trial()
        yield _kernels(trial["compiled"])
    except ProgramFailed as failure:
        processor = os.environ.get("NUMBA_CPU_NAME")
        remedy = f"If the processor is older than {processor}, unset NUMBA_CPU_NAME. " if processor else ""
        yield Finding("FAILED", "reconstruction", f"It did not run ({failure}). {remedy}{REINSTALL}")
    else:
        yield _reconstruction(trial["errors"])


def _packages() -> Finding:
    if missing := [name for name in NEEDED if not _version(name)]:
        return Finding("FAILED", "packages", f"Missing: {', '.join(missing)}. {REINSTALL}")
    return Finding("ok", "packages", ", ".join(f"{name} {_version(name)}" for name in NEEDED))


def _extras() -> Finding:
    absent = {extra: names for extra, names in PACKAGES.items() if not all(map(_version, names.split()))}
    states = [f"no {extra} (pip install {absent[extra]})" if extra in absent else extra for extra in PACKAGES]
    return Finding("ok", "extras", ", ".join(states))


def _machine() -> Finding:
    cores, gigabytes = available_cpus(), available_memory() / 1e9
    text = f"{cores} core{'s' * (cores > 1)}, {gigabytes:.1f} GB of memory"
    if cores < LEAST_CORES or gigabytes < LEAST_GB:
        return Finding("note", "machine", f"{text}. For clinical scans, give it {LEAST_CORES} and {LEAST_GB} GB.")
    return Finding("ok", "machine", text)


def _kernels(compiled: int) -> Finding:
    if not compiled:
        return Finding("ok", "kernels", "all were loaded from the cache")
    if not _trial()["compiled"]:
        return Finding("ok", "kernels", f"{compiled} were compiled now, and the next start loads them from the cache")
    remedy = "Set NUMBA_CACHE_DIR to a folder that this user can write, and that is kept."
    return Finding("FAILED", "kernels", f"They are compiled at every start, which delays the images. {remedy}")


def _reconstruction(errors: dict[str, float]) -> Finding:
    text = "error against the phantom: " + ", ".join(f"{kind} {error:.3f}" for kind, error in errors.items())
    if all(error < MOST_ERROR for error in errors.values()):
        return Finding("ok", "reconstruction", f"{text}; the limit is {MOST_ERROR}")
    return Finding("FAILED", "reconstruction", f"{text}, above {MOST_ERROR}. Do not use the images. {REINSTALL}")


def _trial() -> dict[str, Any]:
    """In a new process, as a scan would run: it may crash, and only a new one shows what the cache holds."""
    return json.loads(last_line_of([sys.executable, "-c", TRIAL, *sys.path], TRIAL_SECONDS))


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""
