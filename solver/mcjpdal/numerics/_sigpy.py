"""Import sigpy without the second it spends on scipy.signal, which only its convolutions use."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from .kernels import quick_cache

__all__ = ["Alg", "Conj", "ConjugateGradient", "EspiritCalib", "Linop", "Prox", "linop"]


class _ImportedOnUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)


@contextmanager
def _deferred(name: str) -> Iterator[None]:
    stand_in = _ImportedOnUse(name)
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        if sys.modules[name] is stand_in:
            del sys.modules[name]


with _deferred("scipy.signal"), quick_cache():
    from sigpy import linop
    from sigpy.alg import Alg, ConjugateGradient
    from sigpy.linop import Linop
    from sigpy.mri.app import EspiritCalib
    from sigpy.prox import Conj, Prox
