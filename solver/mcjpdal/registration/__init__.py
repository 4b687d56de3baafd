"""Registration of finished images [frame, y, x] or volumes [frame, z, y, x], real or complex, to one of them.

    aligned, anchor = align(images, motion, choose_reference(images))   # a series, or the first window of one
    aligned, anchor = align_next(anchor, images, motion)                # each further window
    aligned = align_other_contrast(anchor, images)                      # proton-density frames, say

`motion` is as in `Result`, in pixels of `images`. It is only a start: give zeros where there is none.
`align` takes the `spacing` of pixels that are not square, and the anchor keeps it.
"""

from .fields import sample, warp
from .reference import choose_reference
from .series import Anchor, align, align_next, align_other_contrast, around_cycle, check_frame, displacements

__all__ = [
    "Anchor",
    "align",
    "align_next",
    "align_other_contrast",
    "around_cycle",
    "check_frame",
    "choose_reference",
    "displacements",
    "sample",
    "warp",
]
