"""Packages that only some users need."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mcjpdal.settings import InputError

PACKAGES = {  # as in pyproject.toml
    "compare": "matplotlib nibabel scikit-image",
    "nifti": "nibabel",
    "twix": "twixtools",
}


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around an import. The command names the packages, so that it works however mcjpdal was installed."""
    try:
        yield
    except ModuleNotFoundError as error:
        command = f"{shlex.quote(sys.executable)} -m pip install {PACKAGES[extra]}"
        raise InputError(f"{purpose} needs {error.name}, of the extra mcjpdal[{extra}]. Run: {command}") from None
