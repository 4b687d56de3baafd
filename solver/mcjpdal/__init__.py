"""Motion-compensated reconstruction of undersampled dynamic MRI: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .settings import InputError
from .version import VERSION

if TYPE_CHECKING:
    from .api import Prior, Result, reconstruct

__version__ = VERSION
__all__ = ["InputError", "Prior", "Result", "reconstruct"]


def __getattr__(name: str) -> Any:
    """sigpy and numba load on first use, so that a server can listen, or refuse a setting, without them."""
    if name == "linop":
        return import_module(".linop", __name__)
    if name in __all__:
        return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
