"""The door for a program that sorts k-space itself, as the gadget does. It is not public, and may change."""

from .calibration.preparation import Scan
from .reconstruction import solve
from .sampling.cartesian import CartesianKSpace
from .sampling.kspace import KSpace
from .sampling.nonuniform import NonuniformKSpace
from .sampling.spikes import Spikes, sketch
from .sampling.spokes import Spokes, centre_distances, echo_is_astray, gradient_delays

__all__ = [
    "CartesianKSpace",
    "KSpace",
    "NonuniformKSpace",
    "Scan",
    "Spikes",
    "Spokes",
    "centre_distances",
    "echo_is_astray",
    "gradient_delays",
    "sketch",
    "solve",
]
