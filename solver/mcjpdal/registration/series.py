"""A series is registered frame by frame, outwards from its reference.

Each frame is matched with two templates at once. The mean of the frames aligned just before it has its contrast and its
texture, and leads. The reference keeps it from drifting, wherever the two still look alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..numerics.parallel import threads
from ..settings import InputError
from .brightness import bright_tissue, magnitudes
from .fields import in_view, positions, step_back, step_forward, warp
from .frame import register
from .splines import Spacing

RENEWAL = 0.3  # the newest frame's share of the recent mean
BLIND_PASSES = 6  # for a frame without motion to start from; each gains a few pixels

Tick = Callable[[], None]  # is called before each frame; an exception from it stops the work


@dataclass(frozen=True)
class Anchor:
    """All that further frames need of the earlier ones. It pickles, and is as large as two images and a field."""

    scale: float  # of bright tissue, in the units of the series
    reference: Array
    recent: Array  # the running mean of the aligned frames
    field: Array  # of the last frame
    spacing: Spacing


def align(
    images: Array, motion: Array, frame: int, tick: Tick = lambda: None, spacing: Spacing | None = None
) -> tuple[Array, Anchor]:
    """The images warped to `frame`, and the anchor after the last of them."""
    fields, anchor = displacements(images, motion, frame, tick, spacing)
    return np.array(list(map(warp, images, fields))), anchor


def align_next(anchor: Anchor, images: Array, motion: Array, tick: Tick = lambda: None) -> tuple[Array, Anchor]:
    """The frames that follow the anchor's last, in the same units; `motion[0]` is the step from that one.

    However a series is cut after its first window, the result is the same.
    """
    _check(images, motion, anchor)
    aligned = np.empty_like(images)
    with threads(1):
        for t, image in enumerate(images):
            tick()
            anchor = _advance(anchor, image, step_forward(anchor.field, motion[t]))
            aligned[t] = warp(image, anchor.field)
    return aligned, anchor


def align_other_contrast(anchor: Anchor, images: Array, tick: Tick = lambda: None) -> Array:
    """Frames of any contrast and scale, each warped to the reference on its own. They leave no trace in the anchor."""
    _check(images, None, anchor)
    aligned = np.empty_like(images)
    for t, image in enumerate(images):
        tick()
        aligned[t] = warp(image, other_contrast_field(anchor, image))
    return aligned


def other_contrast_field(anchor: Anchor, image: Array) -> Array:
    image, field = magnitudes(image, bright_tissue(image)), np.zeros_like(anchor.field)
    with threads(1):
        for _ in range(BLIND_PASSES):
            field = register(
                image, anchor.reference, anchor.recent, start=field, previous=0 * field, spacing=anchor.spacing
            )
    return field


def around_cycle(images: Array, motion: Array, frame: int, spacing: Spacing | None = None) -> Array:
    """The `displacements` of a series whose last frame joins the first: each frame is reached the shorter way round."""
    middle = (len(images) - 1) // 2
    images, motion = (np.roll(series, middle - frame, axis=0) for series in (images, motion))
    return np.roll(displacements(images, motion, middle, spacing=spacing)[0], frame - middle, axis=0)


def displacements(
    images: Array, motion: Array, frame: int, tick: Tick = lambda: None, spacing: Spacing | None = None
) -> tuple[Array, Anchor]:
    """Fields [frame, axis, *shape] from `frame` to each frame, and the anchor after the last."""
    _check(images, motion)
    check_frame(frame, len(images))
    fields, scale = np.zeros(motion.shape, np.float32), bright_tissue(images)
    reference = magnitudes(images[frame], scale)
    spacing = (1.0,) * reference.ndim if spacing is None else tuple(spacing)
    earlier = later = Anchor(scale, reference, recent=reference, field=fields[frame].copy(), spacing=spacing)
    with threads(1):
        for t in reversed(range(frame)):
            tick()
            earlier = _advance(earlier, images[t], step_back(earlier.field, motion[t + 1]))
            fields[t] = earlier.field
        for t in range(frame + 1, len(images)):
            tick()
            later = _advance(later, images[t], step_forward(later.field, motion[t]))
            fields[t] = later.field
    return fields, later


def check_frame(frame: int, frames: int) -> None:
    if isinstance(frame, bool) or not isinstance(frame, int | np.integer) or not 0 <= frame < frames:
        raise InputError(f"frame cannot be {frame!r}. Give a whole number from 0 to {frames - 1}.")


def _advance(anchor: Anchor, image: Array, start: Array) -> Anchor:
    image = magnitudes(image, anchor.scale)
    start = start.astype(np.float32)
    field = register(image, anchor.reference, anchor.recent, start=start, previous=anchor.field, spacing=anchor.spacing)
    news = in_view(positions(field)) * (warp(image, field) - anchor.recent)
    return replace(anchor, recent=anchor.recent + RENEWAL * news, field=field)


def _check(images: Array, motion: Array | None, anchor: Anchor | None = None) -> None:
    grid = anchor.reference.shape if anchor else images.shape[1:]
    if images.ndim not in (3, 4) or not len(images) or min(grid) < 2 or images.shape[1:] != grid:
        raise InputError(f"Images of shape {images.shape} cannot be aligned. Give frames, all on one matrix.")
    if motion is not None and motion.shape != (len(images), len(grid), *images.shape[1:]):
        raise InputError(f"motion has shape {motion.shape}. Give it as [frame, axis, ...], like the images.")
    if not (np.isfinite(images).all() and (motion is None or np.isfinite(motion).all())):
        raise InputError("The images or the motion hold NaN or infinite values, and cannot be aligned.")
