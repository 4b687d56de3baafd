"""A quicker start, for processes that are ours: the command, its workers and the gadget. Never the library."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType
from typing import Any


def tune() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the solver has its own threads; idle ones only take memory
    gc.set_threshold(1_000_000)  # importing numba would otherwise spend a third of its time collecting nothing
    defer_scipy_signal()


def collect_garbage_as_usual() -> None:
    """For a process that lives long."""
    gc.set_threshold(1000)


def defer_scipy_signal() -> None:
    """sigpy spends most of a second on importing it, and only its convolutions use it."""
    sys.modules.setdefault("scipy.signal", _ImportedOnUse("scipy.signal"))


class _ImportedOnUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)
