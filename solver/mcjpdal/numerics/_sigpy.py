"""What is used of sigpy. Its import fails where numba has no folder for its cache."""

from importlib import import_module

from .cache import with_a_folder

__all__ = ["Alg", "Conj", "ConjugateGradient", "EspiritCalib", "Linop", "Prox", "linop"]

with_a_folder(lambda: import_module("sigpy"))

from sigpy import linop  # noqa: E402
from sigpy.alg import Alg, ConjugateGradient  # noqa: E402
from sigpy.linop import Linop  # noqa: E402
from sigpy.mri.app import EspiritCalib  # noqa: E402
from sigpy.prox import Conj, Prox  # noqa: E402
