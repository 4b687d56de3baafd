"""What a reconstruction returns."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .physiology import Gating
from .problem import Stage
from .registration import around_cycle, check_frame, choose_reference, displacements, sample, warp
from .settings import InputError


@dataclass(frozen=True)
class Result:
    images: Array  # complex64 [frame, y, x], in the units of the centred, orthonormal Fourier transform
    motion: Array  # float32 [frame, (dy, dx), y, x] in pixels: images[t](x) is about images[t - 1](x - motion[t](x))
    maps: Array  # complex64 [coil, y, x]
    history: list[Stage]
    noise: float  # the complex standard deviation of one sample, as measured or estimated
    cyclic: bool  # whether the last frame was taken to join the first
    misfit: float = math.nan  # the residual of the data over its noise: about 1 if the images explain the data
    warnings: tuple[str, ...] = ()  # what the operator should know
    gating: Gating | None = None  # if the frames are one heartbeat, as `cardiac_phases` asks
    spacing: tuple[float, ...] | None = (
        None  # the sides of a volume's voxels, in the shortest of them; all 1 in a slice
    )

    def track(self, points: ArrayLike, frame: int = 0) -> Array:
        """[frame, point, (y, x)]: where the tissue at `points` [point, (y, x)] of `frame` goes, in pixels.

        In a volume, points are (z, y, x), in voxels.
        """
        start = _points(points, self.images.shape[1:])
        return np.array([start + sample(field, start.T).T for field in self._fields(frame)])

    def aligned(self, frame: int | None = None) -> Array:
        """The images, each warped once so that its tissue lies as in `frame`; by default, in `reference_frame`."""
        fields = self._fields(self.reference_frame if frame is None else frame)
        return np.array(list(map(warp, self.images, fields)))

    @cached_property
    def reference_frame(self) -> int:
        """A frame in a typical position, with good contrast."""
        return choose_reference(self.images)

    def _fields(self, frame: int) -> Array:
        """Only the last frame's are kept, as they are as large as `motion`."""
        check_frame(frame, len(self.images))
        kept = vars(self).get("_kept")
        if kept is None or kept[0] != frame:
            if self.cyclic:
                fields = around_cycle(self.images, self.motion, frame, self.spacing)
            else:
                fields, _ = displacements(self.images, self.motion, frame, spacing=self.spacing)
            kept = vars(self)["_kept"] = frame, fields
        return kept[1]


def _points(points: ArrayLike, shape: tuple[int, ...]) -> Array:
    axes = f"({', '.join('zyx'[-len(shape) :])})"
    try:
        array = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"points is not an array of real numbers. Give it as [point, {axes}], in pixels.") from None
    if array.ndim != 2 or array.shape[1] != len(shape):
        raise InputError(f"points has shape {array.shape}. Give it as [point, {axes}].")
    inside = np.all((array >= -0.5) & (array <= np.array(shape) - 0.5), axis=1)
    if not inside.all():
        point, size = ", ".join(f"{value:g}" for value in array[~inside][0]), " x ".join(map(str, shape))
        raise InputError(f"Point ({point}) is not in the {size} images. Give {axes} in pixels.")
    return array
