"""Each method takes a Problem, and returns images and motion."""

from .kt_slr import kt_slr
from .l_plus_s import l_plus_s
from .master import master
from .mc_jpdal import compressed_sensing, jpdal, mc_jpdal
from .paper import paper
from .zero_filled import zero_filled

METHODS = {
    "mc-jpdal": mc_jpdal,
    "jpdal": jpdal,
    "paper": paper,
    "cs": compressed_sensing,
    "zero-filled": zero_filled,
    "kt-slr": kt_slr,
    "l+s": l_plus_s,
    "master": master,
}
