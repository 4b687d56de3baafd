"""The field of view that a readout covers. Headers leave out oversampling, or count pixels that were never measured."""

import numpy as np

from mcjpdal.arrays import centred, ifft
from mcjpdal.settings import InputError

from ..mrd.header import Encoding, Header
from ..readouts.lines import Lines

SLACK = 4  # one or two samples past the matrix are an echo that is off-centre, not a longer readout
MOST_OVERSAMPLING = 8


def readout_grid(lines: Lines, encoding: Encoding, header: Header, notes: list[str]) -> tuple[int, float]:
    """The length of a whole Cartesian readout, and its field of view."""
    encoded, recon = encoding.encoded, encoding.recon
    length, fov, samples = encoded.matrix[1], encoded.fov[1], int(lines.valid.sum(axis=1).max())
    if samples > (MOST_OVERSAMPLING + 0.5) * length:
        raise InputError(
            f"The readouts have {samples} samples for a matrix of {length}, so they are not Cartesian lines. "
            "Store the trajectory, (kx, ky), in each readout."
        )
    full = lines.full_length + lines.full_length % 2
    if samples >= 1.2 * length and (fov < 1.05 * recon.fov[1] or fov / full < recon.pixel[1] / 1.2):
        notes.append(f"The readouts have {samples} samples where the header says {length}. Taken as oversampled.")
        return full, full * encoded.pixel[1]
    if counts_oversampling(encoding):
        notes.append("The header's encoded matrix has readout oversampling, and its field of view lacks it. Added.")
        fov = length * recon.pixel[1]
    elif is_cropped(lines, lines.valid_length, encoding, header, notes):
        length, fov = round(length * recon.fov[1] / fov), recon.fov[1]
    # Philips' converter gives the matrix of the interpolated image, so fewer samples may cover the field.
    return full if lines.valid_length > length + SLACK or full < length - SLACK else length, fov


def cropped_length(length: int, fov: float, encoding: Encoding) -> int:
    """The pixels of such a readout that lie in the recon field of view."""
    return min(round(length * encoding.recon.fov[1] / fov), length)


def spoke_pixel(lines: Lines, length: float, encoding: Encoding, header: Header, notes: list[str]) -> float:
    """The pixel size that spokes of `length` samples resolve, if they span k-space."""
    encoded, recon = encoding.encoded, encoding.recon
    fov = encoded.fov[1]
    if counts_oversampling(encoding):
        fov = encoded.matrix[1] * recon.pixel[1]
    elif fov > 1.05 * recon.fov[1]:
        fov = recon.fov[1] if is_cropped(lines, length, encoding, header, notes) else fov
    elif length < 1.5 * encoded.matrix[1]:
        # siemens_to_ismrmrd leaves out the twofold oversampling. With interpolation, it doubles x but not y.
        counts_spokes = encoding.counts.get("kspace_encoding_step_1") == encoded.matrix[0]
        is_halved = abs(encoded.pixel[0] / encoded.pixel[1] - 2) < 0.05
        if (is_halved or _fills_half(lines)) if header.is_from("siemens") else (is_halved and not counts_spokes):
            fov *= 2
    if fov / length < 1.1 * encoded.pixel[1]:
        return encoded.pixel[1]
    notes.append(f"The header's matrix is finer than the spokes' samples. They are taken to span {fov:g} mm.")
    return fov / length


def counts_oversampling(encoding: Encoding) -> bool:
    """Whether the encoded matrix has the oversampling while the encoded field of view has not."""
    finer = np.divide(encoding.recon.pixel, encoding.encoded.pixel)
    return bool(encoding.encoded.fov[1] < 1.05 * encoding.recon.fov[1] and finer[1] > 1.9 and finer[0] < 1.2)


def is_cropped(lines: Lines, length: float, encoding: Encoding, header: Header, notes: list[str]) -> bool:
    """Whether the oversampling was removed already, as Gadgetron does without telling the header."""
    oversampling = encoding.encoded.fov[1] / encoding.recon.fov[1]
    cropped = encoding.encoded.matrix[1] / oversampling
    if oversampling <= 1 or length > cropped + min(SLACK, (oversampling - 1) * cropped / 2):
        return False
    if length >= 0.9 * cropped - SLACK and not header.is_from("philips"):
        return True
    # So few samples fit an interpolated matrix as well. Only the object can tell.
    is_oversampled = _fills_half(lines)
    notes.append(
        f"The readouts have {length:.0f} samples where the header says {encoding.encoded.matrix[1]}. Judging by the "
        f"object, they are {'still' if is_oversampled else 'no longer'} oversampled. Check the image's proportions."
    )
    return not is_oversampled


def _fills_half(lines: Lines) -> bool:
    """Whether the object lies within the middle half of the readouts' field of view."""
    strongest = lines.sketch[np.argsort(-lines.power)[:32]]
    profile = np.sum(abs(ifft(strongest, (-1,))) ** 2, axis=(0, 1))
    signal = np.maximum(profile - np.percentile(profile, 10), 0)
    return bool(signal[abs(centred(len(profile))) > len(profile) / 4].sum() < 0.03 * signal.sum())
