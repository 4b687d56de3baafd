"""The door for a program that sorts k-space itself, as the gadget does. It is not public, and may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .sampling.sketch import sketch
from .windows import LONGEST_GAP, LONGEST_WHOLE, Window, has_long_gap, windows_of

if TYPE_CHECKING:
    from .calibration.preparation import Scan
    from .reconstruction import Handover, plan, solve_apart, solve_windows
    from .registration import Anchor, align, align_next, align_other_contrast, choose_reference
    from .sampling.cartesian import CartesianKSpace
    from .sampling.kspace import KSpace
    from .sampling.nonuniform import NonuniformKSpace
    from .sampling.spikes import Spikes
    from .sampling.spokes import Spokes, centre_distances, echo_is_astray, gradient_delays

__all__ = [
    "LONGEST_GAP",
    "LONGEST_WHOLE",
    "Anchor",
    "CartesianKSpace",
    "Handover",
    "KSpace",
    "NonuniformKSpace",
    "Scan",
    "Spikes",
    "Spokes",
    "Window",
    "align",
    "align_next",
    "align_other_contrast",
    "centre_distances",
    "choose_reference",
    "echo_is_astray",
    "gradient_delays",
    "has_long_gap",
    "plan",
    "sketch",
    "solve_apart",
    "solve_windows",
    "windows_of",
]
_HOMES = (
    "reconstruction",
    "registration",
    "sampling.cartesian",
    "sampling.nonuniform",
    "sampling.spikes",
    "sampling.spokes",
)


def __getattr__(name: str) -> Any:
    """The solver loads on first use, so that a server can cut a stream into windows without it."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f".{home}", __package__), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
