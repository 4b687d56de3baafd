"""The readouts of a series as arrays, checked, with the vendors' quirks undone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcjpdal.arrays import Array
from mcjpdal.settings import InputError

from ..mrd.header import Header
from ..mrd.layout import ACQUISITION_HEAD, REVERSE, Readout
from ..settings import ScanSettings


@dataclass(frozen=True)
class Lines:
    """In the order of acquisition, padded to one length."""

    heads: Array
    samples: Array  # [line, coil, sample], zero where not valid
    valid: Array  # [line, sample]
    offsets: Array  # [line, sample]: distance from the echo, in samples
    trajectory: Array | None  # [line, sample, dimension]

    @property
    def steps(self) -> Array:
        return self.heads["idx"]["kspace_encode_step_1"].astype(int)

    @property
    def full_length(self) -> int:
        """The length of a readout whose echo was symmetric."""
        return self._span(np.arange(self.offsets.shape[1]) < self.heads["number_of_samples"][:, None])

    @property
    def valid_length(self) -> int:
        """The same, without the samples that are discarded."""
        return self._span(self.valid)

    def _span(self, samples: Array) -> int:
        return int(max(-2 * self.offsets[samples].min(), 2 * self.offsets[samples].max() + 1))


def stack_lines(readouts: Sequence[Readout], header: Header, settings: ScanSettings) -> Lines:
    heads = np.array([readout.head for readout in readouts], ACQUISITION_HEAD)
    if len({len(readout.samples) for readout in readouts}) > 1:
        raise InputError("The readouts differ in their number of coils. Flag those that are not imaging lines.")
    if len(np.unique(heads["encoding_space_ref"])) > 1:
        raise InputError("One series has lines of several encoding spaces. Flag those that are reference lines.")
    order = np.lexsort((heads["scan_counter"], _unwrapped(heads["acquisition_time_stamp"], settings.tick_ms)))
    heads, lengths = heads[order], heads["number_of_samples"][order, None].astype(int)
    dimensions = min(readout.trajectory.shape[1] for readout in readouts)
    samples = np.zeros((len(heads), len(readouts[0].samples), lengths.max()), np.complex64)
    trajectory = np.zeros((len(heads), lengths.max(), dimensions), np.float32)
    for line, readout in enumerate(readouts[index] for index in order):
        samples[line, :, : lengths[line, 0]] = readout.samples
        trajectory[line, : lengths[line, 0]] = readout.trajectory[:, :dimensions]

    index = np.arange(lengths.max())
    # With Pilot Tone on, the first three samples and the last are corrupt.
    before, after = (3, 1) if header.user_number("PilotTone") == 1 else (0, 0)
    valid = index >= np.maximum(heads["discard_pre"], before)[:, None]
    valid &= index < lengths - np.maximum(heads["discard_post"], after)[:, None]
    np.copyto(samples, 0, where=~valid[:, None])
    if not (np.isfinite(samples).all() and np.isfinite(trajectory).all()):
        raise InputError("The readouts hold NaN or infinite values. The data is damaged: export or scan it again.")
    filled = np.any(samples, axis=1)  # zeros at either end of a readout are padding, not data
    valid &= np.logical_or.accumulate(filled, axis=1) & np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    if not valid.any():
        raise InputError("The readouts are all zeros. Check that the coils are connected, and the export.")

    centres = heads["center_sample"][:, None].astype(int)
    offsets = index - np.where((centres > 0) & (centres < lengths), centres, lengths // 2)
    offsets = np.where(heads["flags"][:, None] & np.uint64(REVERSE), -1 - offsets, offsets)
    if is_conjugated(header, settings):
        np.conjugate(samples, out=samples)
    return Lines(heads, samples, valid, offsets, trajectory if dimensions >= 2 else None)


def is_conjugated(header: Header, settings: ScanSettings) -> bool:
    """Siemens' direction vectors fit a forward transform from k-space to the image."""
    if settings.kspace_sign == "auto":
        return "siemens" in header.text("acquisitionSystemInformation/systemVendor").lower()
    return settings.kspace_sign == "siemens"


def noise_samples(readouts: Sequence[Readout], lines: Lines, header: Header, settings: ScanSettings) -> Array | None:
    """[coil, sample], as strong as the noise in `lines`, whose bandwidth may differ from the noise scan's."""
    dwell = float(lines.heads["sample_time_us"][0])
    bandwidth = header.number("acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1
    parts = []
    for readout in readouts:
        if len(readout.samples) == lines.samples.shape[1]:
            noise_dwell = float(readout.head["sample_time_us"])
            power = noise_dwell / dwell / bandwidth if min(dwell, noise_dwell, bandwidth) > 0 else 1
            end = readout.samples.shape[1] - int(readout.head["discard_post"])
            parts.append(readout.samples[:, int(readout.head["discard_pre"]) : end] * np.float32(power**0.5))
    if not parts:
        return None
    noise = np.concatenate(parts, axis=1)
    if not np.isfinite(noise).all():
        raise InputError("The noise scan holds NaN or infinite values. The data is damaged: export or scan it again.")
    return noise.conj() if is_conjugated(header, settings) else noise


def _unwrapped(stamps: Array, tick_ms: float) -> Array:
    """Time stamps count from midnight, which a scan may cross."""
    day = 86_400_000 / tick_ms
    return np.where(stamps < float(stamps.max()) - day / 2, stamps + day, stamps)
