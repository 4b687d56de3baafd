"""What is too large to reconstruct. Only shapes are looked at, so a lazy or broadcast array is never read."""

import math
import sys
from collections.abc import Callable
from typing import Any

from ..arrays import Shape
from ..settings import InputError, available_memory
from ..windows import LONGEST_WHOLE

if sys.platform != "win32":
    import resource

MOST_VALUES, MOST_COILS, LONGEST_SIDE = 1 << 31, 1024, 4096
# Bytes, at the least: of a value, of a pixel of the result, and of a pixel that is being solved.
VALUE, KEPT, SOLVED = 12, 16, 64
# Bytes of a solve of volumes, fitted to the peaks that benchmarks/volumes.py measures.
PROCESS, SAMPLE, VOXEL_KEPT, VOXEL_SOLVED, VOXEL_OF_MAPS = 400_000_000, 24, 20, 150, 60
REMEDY = "Check the order of the axes, or give one slice and fewer frames at a time."


def shape_of(values: Any) -> Shape:
    """Of an array, a dataset on disk, or nested lists of those."""
    if isinstance(values, list | tuple):
        lengths: list[int] = []
        while isinstance(values, list | tuple) and len(values) and len(lengths) < 32:  # a list may hold itself
            lengths, values = [*lengths, len(values)], values[0]
        return (*lengths, *getattr(values, "shape", ()))
    return tuple(getattr(values, "shape", None) or ())


def check_array(name: str, values: Any) -> None:
    count = math.prod(shape := shape_of(values))
    if count > MOST_VALUES:
        raise InputError(f"Too large: {name} has shape {shape}, and the limit is {MOST_VALUES} values. {REMEDY}")
    _check_memory(f"{name} of shape {shape}", VALUE * count)


def check_series(frames: int, coils: int, grid: Shape, is_whole: bool) -> None:
    """A series that `is_whole` is not cut into windows."""
    if coils > MOST_COILS:
        raise InputError(f"Too large: {coils} coils, and the limit is {MOST_COILS}. {REMEDY}")
    if max(grid) > LONGEST_SIDE:
        raise InputError(f"Too large: images of shape {grid}, and the limit is {LONGEST_SIDE} each way. {REMEDY}")
    at_once = frames if is_whole else min(frames, LONGEST_WHOLE)
    needed = math.prod(grid) * (KEPT * frames + SOLVED * at_once + VALUE * coils)
    _check_memory(f"{frames} frames of shape {grid}", needed)


def volume_bytes(frames: int, coils: int, grid: Shape, samples: int) -> int:
    """About the peak of a solve with so many virtual `coils`, and so many `samples` of all receivers."""
    voxel = VOXEL_KEPT * frames + VOXEL_SOLVED * min(frames, LONGEST_WHOLE) + VOXEL_OF_MAPS * coils
    return PROCESS + math.prod(grid) * voxel + SAMPLE * samples


def check_volumes(frames: int, coils: int, grid: Shape, samples: int) -> None:
    """The message says what would fit."""
    if (needed := volume_bytes(frames, coils, grid, samples)) <= (memory := _memory()):
        return

    def most(count: int, size: Callable[[int], int]) -> int:
        return max((fewer for fewer in range(1, count) if size(fewer) <= memory), default=0)

    nz, *plane = grid
    remedies = {
        "{} frames": most(frames, lambda n: volume_bytes(n, coils, grid, samples * n // frames)),
        "{} partitions": most(nz, lambda n: volume_bytes(frames, coils, (n, *plane), samples * n // nz)),
        "virtual_coils={}": most(coils, lambda n: volume_bytes(frames, n, grid, samples)),
    }
    fitting = ", or ".join(text.format(count) for text, count in remedies.items() if count > 1)
    raise InputError(
        f"Too large: {frames} volumes of {' x '.join(map(str, grid))} would take about {needed / 1e9:.3g} GB of "
        f"memory, and there are {memory / 1e9:.3g} GB. What would fit: {fitting or 'a smaller matrix'}."
    )


def _check_memory(what: str, needed: int) -> None:
    if needed > (memory := _memory()):
        raise InputError(
            f"Too large: {what} would take more than {needed / 1e9:.3g} GB of memory, "
            f"and there are {memory / 1e9:.3g} GB. {REMEDY}"
        )


def _memory() -> float:
    """The bytes that this process could have at best."""
    if sys.platform == "win32":
        return math.inf
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(available_memory(), cap if cap > 0 else math.inf)
