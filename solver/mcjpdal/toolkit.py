"""The door for a program that sorts k-space itself, as the gadget does. It is not public, and may change.

The names that need sigpy or numba load on first use. So a server can sort a stream without them, if it writes
`toolkit.Scan` where it uses one.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .physiology import Gating, NoBeat, NoBreath
from .sampling.sizes import check_volumes, volume_bytes
from .sampling.sketch import sketch
from .sampling.spokes import Spokes, centre_distances, echo_is_astray, gradient_delays
from .windows import LONGEST_GAP, LONGEST_WHOLE, Overlap, Window, has_long_gap, windows_of

if TYPE_CHECKING:
    from .calibration.preparation import Calibration, Scan
    from .gating.beat import solve_beat
    from .gating.respiration import Respiration, find_respiration
    from .gating.watching import Watched, breath_in
    from .reconstruction import plan, solve_apart, solve_windows
    from .registration import Anchor, align, align_next, align_other_contrast, choose_reference
    from .sampling.cartesian import CartesianKSpace
    from .sampling.kspace import KSpace
    from .sampling.nonuniform import NonuniformKSpace
    from .sampling.spikes import Spikes
    from .sampling.stack import StackKSpace

__all__ = [
    "LONGEST_GAP",
    "LONGEST_WHOLE",
    "Anchor",
    "Calibration",
    "CartesianKSpace",
    "Gating",
    "KSpace",
    "NoBeat",
    "NoBreath",
    "NonuniformKSpace",
    "Overlap",
    "Respiration",
    "Scan",
    "Spikes",
    "Spokes",
    "StackKSpace",
    "Watched",
    "Window",
    "align",
    "align_next",
    "align_other_contrast",
    "breath_in",
    "centre_distances",
    "check_volumes",
    "choose_reference",
    "echo_is_astray",
    "find_respiration",
    "gradient_delays",
    "has_long_gap",
    "plan",
    "sketch",
    "solve_apart",
    "solve_beat",
    "solve_windows",
    "volume_bytes",
    "windows_of",
]
_HOMES = (
    "reconstruction",
    "registration",
    "sampling.cartesian",
    "sampling.nonuniform",
    "sampling.spikes",
    "sampling.stack",
    "gating.beat",
    "gating.respiration",
    "gating.watching",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f".{home}", __package__), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
