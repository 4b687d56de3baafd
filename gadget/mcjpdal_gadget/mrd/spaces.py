"""The encoded and the recon space. Their fields of view should be in mm, and some writers use m, cm or um."""

from dataclasses import dataclass, replace

import numpy as np

LEAST_MM, MOST_MM = 2, 8000  # of a field of view
CLINICAL_HZ, LEAST_CLINICAL_MM = (2e7, 1.35e8), 50  # 0.5 to 3 T


@dataclass(frozen=True)
class Space:
    matrix: tuple[int, int]  # (y, x)
    fov: tuple[float, float]  # (y, x), mm
    partitions: int
    thickness: float

    @property
    def pixel(self) -> tuple[float, float]:
        return self.fov[0] / self.matrix[0], self.fov[1] / self.matrix[1]

    @property
    def voxel(self) -> tuple[float, float, float]:
        return (self.thickness / self.partitions, *self.pixel)


def in_millimetres(
    encoded: Space, recon: Space, is_cartesian: bool, frequency: float
) -> tuple[Space, Space, tuple[str, ...]]:
    """Metres and micrometres show in the size itself, and centimetres only against the other space."""
    fovs = np.array([encoded.fov, recon.fov])  # [space, axis]
    factors = np.where(fovs < LEAST_MM, 1e3, np.where(fovs > MOST_MM, 1e-3, 1))
    widths = fovs[0] * factors[0] / (fovs[1] * factors[1])
    pixels = widths * recon.matrix / encoded.matrix
    in_centimetres = np.array([np.maximum(widths, pixels) < 0.45, np.minimum(widths, pixels) > 4.5])
    factors *= np.where(in_centimetres if is_cartesian else in_centimetres[:, 1:], 10, 1)
    if not is_cartesian:  # the encoded y size often counts spokes
        factors[0, 0] = factors[0, 1]

    mended, notes = [_scaled(encoded, factors[0]), _scaled(recon, factors[1])], []
    for name, old, new in zip(("encoded", "recon"), (encoded, recon), mended, strict=True):
        if old != new:
            notes.append(f"The header's {name} field of view, {_size(old)}, cannot be mm. Taken as {_size(new)} mm.")
    if max(mended[1].fov) < LEAST_CLINICAL_MM and CLINICAL_HZ[0] < frequency < CLINICAL_HZ[1]:
        notes.append(f"The field of view is only {_size(mended[1])} mm. If the header means cm, all sizes are wrong.")
    return mended[0], mended[1], tuple(notes)


def _scaled(space: Space, factors: np.ndarray) -> Space:
    """The thickness may or may not share the unit of the plane, so take the one that gives a usual slice."""
    one_slice = space.thickness / space.partitions
    units = [1, factors[1], 1e3 if one_slice < 0.02 else 1e-3 if one_slice > 1000 else 1]
    unit = min(units, key=lambda factor: abs(np.log(factor) + np.log(one_slice) - np.log(4)))
    fov = float(space.fov[0] * factors[0]), float(space.fov[1] * factors[1])
    return replace(space, fov=fov, thickness=float(space.thickness * unit))


def _size(space: Space) -> str:
    return f"{space.fov[1]:g} x {space.fov[0]:g} x {space.thickness:g}"
