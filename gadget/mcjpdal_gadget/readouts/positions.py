"""The planes in which the lines of one slice counter lie. Pulseq leaves that counter at 0 unless it is labelled."""

from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array

from .. import limits
from ..mrd.header import Header
from ..mrd.layout import Readout, heads_of

ARM_MM = 50  # a turn of the plane counts as the shift that it gives this far from the centre
SAME_MM = 1


@dataclass(frozen=True)
class Planes:
    poses: Array  # [plane, 6], in the order of their first lines
    notes: tuple[str, ...] = ()

    @classmethod
    def find(cls, readouts: list[Readout], header: Header) -> "Planes":
        """One plane, unless the lines fall into groups that lie well apart. Slice tracking moves a plane by degrees."""
        heads = heads_of(readouts)
        poses = _poses(heads)
        if not len(heads) or np.linalg.norm(poses - poses[0], axis=1).max() <= SAME_MM:
            return cls(poses[:1])
        recon = header.encoding(int(heads["encoding_space_ref"][0])).recon
        apart = max(0.45 * recon.thickness / recon.partitions, 2 * SAME_MM)
        found: list[Array] = []
        sizes, rest = [], poses
        while len(rest) and len(found) <= limits.SLICE.most:
            near = np.linalg.norm(rest - rest[0], axis=1) <= SAME_MM
            found.append(rest[0])
            sizes.append(near.sum())
            rest = rest[~near]
        distances = np.linalg.norm(np.array(found)[:, None] - found, axis=-1)[np.triu_indices(len(found), 1)]
        is_slab = recon.partitions > 1 and len(found) == len(np.unique(heads["idx"]["kspace_encode_step_2"]))
        if distances.max() < apart or is_slab:
            return cls(poses[:1])
        if len(rest) or distances.min() < apart or min(sizes) < max(4, 0.1 * max(sizes)):
            note = f"The position of one slice changes by up to {distances.max():.0f} mm. It is solved as one plane."
            return cls(poses[:1], (note,))
        return cls(np.array(found), (f"{len(found)} positions share one slice number. Each is a slice of its own.",))

    def sorted(self, readouts: list[Readout]) -> list[list[Readout]]:
        """The readouts of each plane."""
        if len(self.poses) == 1:
            return [list(readouts)]
        poses = _poses(heads_of(readouts))
        nearest = np.argmin([np.linalg.norm(poses - pose, axis=1) for pose in self.poses], axis=0)
        return [[readouts[index] for index in np.flatnonzero(nearest == plane)] for plane in range(len(self.poses))]


def _poses(heads: Array) -> Array:
    """[line, 6]. The centre of the plane, and its normal."""
    poses = np.concatenate([heads["position"], heads["slice_dir"]], axis=1).astype(float)
    return np.nan_to_num(poses, posinf=0, neginf=0) * np.repeat([1, ARM_MM], 3)
