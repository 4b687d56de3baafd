"""A reconstructed series, or the frames that one of its windows finishes."""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array, centred
from mcjpdal.toolkit import Gating

from ..mrd.header import Space
from ..readouts.partitions import slab_normal
from ..readouts.series import Key


@dataclass(frozen=True)
class Frames:
    """Until it is cut `in_slices`, a volume has z before y."""

    key: Key
    images: Array  # [frame, y, x] on the recon matrix, in the data's units; complex, at least if `pixels` are
    motion: Array | None  # [frame, (y, x), y, x]: mm moved since the frame before; z comes first if it is known
    heads: Array  # [frame]: acquisition heads, with each frame's geometry and time
    space: Space
    noise: float  # complex standard deviation of the data
    noise_was_measured: bool
    notes: list[str]  # what the operator should know
    misfit: float  # the residual of the data over its noise
    beat_ms: float | None = None  # the mean heartbeat, if the scan shows it
    white: float = 0.0  # the top of the display window, for the whole series; 0 takes it from these images
    first: int = 0  # the place of these frames in the series
    is_last: bool = True
    expected: int = 0  # frames in the whole series; 0 if that is unknown
    proton_density: int = 0  # frames at the start of the series
    reference: int | None = None  # the frame that the images were warped to, in a motion-corrected series
    gating: Gating | None = None  # if the frames are one heartbeat of a continuous scan
    is_beside: bool = False  # whether they are the real-time frames beside such a heartbeat

    def in_slices(self) -> list["Frames"]:
        """Slice n // 2 of a volume lies at its position, and the numbers go on from slab to slab."""
        if self.images.ndim == 3:
            return [self]
        count, thickness, slices = self.space.partitions, self.space.voxel[0], []
        for z, offset in enumerate(centred(count) * thickness):
            key, heads = self.key._replace(slice=self.key.slice * count + z), self.heads.copy()
            heads["position"] += offset * slab_normal(heads[0])
            heads["idx"]["slice"] = key.slice
            motion = None if self.motion is None else self.motion[:, :, z]
            space = replace(self.space, partitions=1, thickness=thickness)
            slices.append(replace(self, key=key, images=self.images[:, z], motion=motion, heads=heads, space=space))
        return slices


def white_of(images: Array) -> float:
    return float(np.percentile(abs(images[..., ::2, ::2]), 99.8))
