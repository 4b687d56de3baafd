"""The readouts of a series as arrays, checked, with the vendors' quirks undone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array, normalise
from mcjpdal.settings import InputError
from mcjpdal.toolkit import sketch

from ..mrd.header import Header
from ..mrd.layout import REVERSE, Readout, heads_of
from ..mrd.stored import loaded
from ..settings import ScanSettings
from .stamps import acquisition_order, mend_stamps


@dataclass(frozen=True)
class Lines:
    """In the order of acquisition, padded to one length. The samples stay in the readouts until they are read."""

    heads: Array
    readouts: list[Readout]
    sketch: Array  # [line, few coils, sample], as they were measured and with a peak of about 1
    valid: Array  # [line, sample]: one run in each line
    spikes: Array  # [line, sample]: valid samples that were interpolated
    trajectory: Array | None  # [line, sample, (ky, kx)]
    is_conjugated: bool

    @property
    def coils(self) -> int:
        return len(self.readouts[0].samples)

    @property
    def steps(self) -> Array:
        return self.heads["idx"]["kspace_encode_step_1"].astype(int)

    @property
    def partitions(self) -> Array:
        return self.heads["idx"]["kspace_encode_step_2"].astype(int)

    @property
    def power(self) -> Array:
        return np.einsum("lcs,lcs->l", *[self.sketch.view(np.float32)] * 2, dtype=float)

    @property
    def is_reversed(self) -> Array:
        return self.heads["flags"] & np.uint64(REVERSE) > 0

    @property
    def centres(self) -> Array:
        centres, lengths = (self.heads[name].astype(np.int16) for name in ("center_sample", "number_of_samples"))
        return np.where((centres > 0) & (centres < lengths), centres, lengths // 2)

    @property
    def offsets(self) -> Array:
        """[line, sample]: the distance from the echo, in samples."""
        offsets = np.arange(self.valid.shape[1], dtype=np.int32) - self.centres[:, None]
        return np.where(self.is_reversed[:, None], -1 - offsets, offsets)

    @property
    def full_length(self) -> int:
        """The length of a readout whose echo was symmetric."""
        return self._span(np.arange(self.valid.shape[1]) < self.heads["number_of_samples"][:, None])

    @property
    def valid_length(self) -> int:
        """The same, without the samples that are discarded."""
        return self._span(self.valid)

    def _span(self, samples: Array) -> int:
        offsets = self.offsets[samples]
        return int(max(-2 * offsets.min(), 2 * offsets.max() + 1))

    def read(self, lines: Array) -> Array:
        """[line, coil, sample], zero where not valid."""
        samples = np.zeros((len(lines), self.coils, self.valid.shape[1]), np.complex64)
        for out, line in zip(samples, lines, strict=True):
            values = self.readouts[line].samples
            np.copyto(out[:, : values.shape[1]], values, where=self.valid[line, : values.shape[1]])
        return np.conjugate(samples, out=samples) if self.is_conjugated else samples

    def only(self, kept: Array) -> "Lines":
        if kept.all():
            return self
        few, valid, spikes = self.sketch[kept], self.valid[kept], self.spikes[kept]
        readouts = [self.readouts[line] for line in np.flatnonzero(kept)]
        trajectory = None if self.trajectory is None else self.trajectory[kept]
        return Lines(self.heads[kept], readouts, few, valid, spikes, trajectory, self.is_conjugated)


def stack_lines(readouts: Sequence[Readout], header: Header, settings: ScanSettings, notes: list[str]) -> Lines:
    heads = heads_of(readouts)
    readouts = loaded(readouts)
    if len({len(readout.samples) for readout in readouts}) > 1:
        raise InputError("The readouts differ in their number of coils. Flag those that are not imaging lines.")
    if len(np.unique(heads["encoding_space_ref"])) > 1:  # one that a stream brought after the series was begun
        raise InputError("A second encoding space began late in a long series. Give it a slice counter of its own.")
    order = acquisition_order(heads, settings.tick_ms)
    heads, readouts = heads[order], [readouts[index] for index in order]
    mend_stamps(heads, settings.tick_ms, notes)

    lengths = heads["number_of_samples"][:, None].astype(int)
    index = np.arange(lengths.max())
    # With Pilot Tone on, the first three samples and the last are corrupt.
    before, after = (3, 1) if header.user_number("PilotTone") == 1 else (0, 0)
    valid = index >= np.maximum(heads["discard_pre"], before)[:, None]
    valid &= index < lengths - np.maximum(heads["discard_post"], after)[:, None]
    with np.errstate(all="ignore"):
        few = _padded([sketch(readout.samples).T for readout in readouts], valid).swapaxes(1, 2).copy()
    if not np.isfinite(few).all():
        raise InputError("The readouts hold NaN or infinite values. The data is damaged: export or scan it again.")
    filled = np.any(few, axis=1)  # zeros at either end of a readout are padding, not data
    valid &= np.logical_or.accumulate(filled, axis=1) & np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    if not valid.any():
        raise InputError("The readouts are all zeros. Check that the coils are connected, and the export.")
    normalise(few)
    trajectory = _trajectory(readouts, valid)
    return Lines(heads, readouts, few, valid, np.zeros_like(valid), trajectory, is_conjugated(header, settings))


def _padded(parts: list[Array], valid: Array) -> Array:
    """[line, sample, ...], zero where not valid."""
    result = np.zeros((*valid.shape, parts[0].shape[1]), parts[0].dtype)
    for out, part in zip(result, parts, strict=True):
        out[: len(part)] = part
    result[~valid] = 0
    return result


def _trajectory(readouts: Sequence[Readout], valid: Array) -> Array | None:
    stored = np.mean([readout.trajectory.shape[1] >= 2 for readout in readouts])
    if 0.5 <= stored < 1:
        raise InputError("Some readouts have a trajectory and others have none. Store it in all, or flag the others.")
    if stored < 1:
        return None
    trajectory = _padded([readout.trajectory[:, 1::-1] for readout in readouts], valid)
    if not np.isfinite(trajectory).all():
        raise InputError("The trajectory holds NaN or infinite values. Mend it, or mark those samples as discarded.")
    return trajectory


def is_conjugated(header: Header, settings: ScanSettings) -> bool:
    """Siemens' direction vectors fit a forward transform from k-space to the image."""
    if settings.kspace_sign == "auto":
        return header.is_from("siemens")
    return settings.kspace_sign == "siemens"
