"""Each method takes a Problem, and returns images and motion."""

from collections.abc import Callable

from ..arrays import Array
from ..problem import Problem
from . import kt_slr, l_plus_s, master, mc_jpdal, paper, zero_filled

METHODS: dict[str, Callable[[Problem], tuple[Array, Array]]] = {
    "mc-jpdal": mc_jpdal.mc_jpdal,
    "jpdal": mc_jpdal.jpdal,
    "paper": paper.paper,
    "cs": mc_jpdal.compressed_sensing,
    "zero-filled": zero_filled.zero_filled,
    "kt-slr": kt_slr.kt_slr,
    "l+s": l_plus_s.l_plus_s,
    "master": master.master,
}
