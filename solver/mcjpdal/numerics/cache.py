"""numba's cache on disk, kept current and whole through its public interface alone."""

import atexit
import hashlib
import inspect
import logging
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Value = TypeVar("Value")

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]+) import", re.MULTILINE)
_PICKLE_END = b"."


def cached_jit(function: Callable[..., Any], **options: Any) -> Any:
    """numba names its files after the function, and notices no change in another file whose kernels it inlines.

    So the name gets a digest of all sources that the function can reach.
    """
    source = Path(inspect.getfile(function))
    function.__qualname__ += f"_{_digest(source)}"
    dispatcher = with_a_folder(lambda: numba.njit(function, cache=True, **options))
    if folder := getattr(dispatcher, "stats", None):  # there is none where the compiler is switched off
        _tidy(Path(folder.cache_path), source)
    return dispatcher


def with_a_folder(define: Callable[[], Value]) -> Value:
    """numba refuses to `define` a cached function if it can write no folder. Then it gets a temporary one."""
    try:
        return define()
    except RuntimeError:
        logging.getLogger(__name__).warning(
            "No folder for numba's cache can be written, so every start compiles the kernels again, which is slow. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
        folder = tempfile.mkdtemp(prefix="mcjpdal-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        return define()


@cache
def _digest(source: Path) -> str:
    """Of that file, and of all in its package that it imports, however indirectly."""
    texts, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_text("utf-8")
            for dots, name in _RELATIVE_IMPORT.findall(texts[path]):
                waiting.append(path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py")
    return hashlib.sha256("".join(texts.values()).encode()).hexdigest()[:12]


@cache  # once for each module
def _tidy(folder: Path, source: Path) -> None:
    """Remove the files of other versions, and those that a full disk or a power cut left damaged. They compile anew."""
    for path in folder.glob(f"{source.stem}.*.nb[ic]"):
        with suppress(OSError):  # another process may be doing the same
            if _digest(source) not in path.name or not path.read_bytes().endswith(_PICKLE_END):
                path.unlink()
