"""Where the echo lies in Cartesian readouts, and which way they run.

Philips' converter calls the middle sample the centre, and flags no readout as reversed.
"""

from dataclasses import dataclass, replace

import numpy as np

from mcjpdal.arrays import Array, centred, ifft

from ..mrd.header import Encoding, Header
from ..mrd.layout import REVERSE
from ..readouts.lines import Lines

STRONGEST, BINS = 256, 32  # lines that are looked at, and places in a projection
NEAR = 4  # samples; a gradient delay or the object's phase moves the peak so far
PLAINLY = 0.5  # the mismatch of one direction over that of the other


@dataclass(frozen=True)
class Echo:
    shift: int  # in samples, from where the readouts say it is
    is_mirrored: bool
    projection: Array  # [few coils, x], to compare the slice's other echoes with

    def mended(self, lines: Lines) -> Lines:
        if not (self.shift or self.is_mirrored):
            return lines
        heads = lines.heads.copy()
        heads["center_sample"] = lines.centres
        heads["flags"] ^= np.uint64(REVERSE * self.is_mirrored)
        lines = replace(lines, heads=heads)
        heads["center_sample"] = lines.centres + np.where(lines.is_reversed, -self.shift, self.shift)
        return lines


def find_echo(lines: Lines, encoding: Encoding, header: Header, first: Echo | None, notes: list[str]) -> Echo:
    """`first` is that of the slice's first contrast."""
    echo = Echo(0, False, _projection(lines))
    if first and lines.heads["idx"]["contrast"][0] and first.projection.shape == echo.projection.shape:
        direct, mirrored = (np.linalg.norm(echo.projection[:, ::way] - first.projection) for way in (1, -1))
        if mirrored < PLAINLY * direct:
            notes.append("This echo is the mirror image of the first, and has no flag for that. Taken as reversed.")
            echo = Echo(0, True, echo.projection[:, ::-1])
        elif direct > PLAINLY * mirrored and header.is_from("philips") and not lines.is_reversed.any():
            notes.append("It is unclear which way this echo runs. If it is bipolar, its images may be mirrored.")
    if shift := _shift(echo.mended(lines), encoding):
        notes.append(f"The echo lies {abs(shift)} samples from where the readouts say. Its own place is used.")
    return replace(echo, shift=shift)


def _strongest(lines: Lines) -> Array:
    """[line, few coils, sample], with the echo that the readouts name in the middle."""
    chosen, length = np.argsort(-lines.power)[:STRONGEST], lines.full_length + lines.full_length % 2
    columns = np.where(lines.valid[chosen], lines.offsets[chosen] + length // 2, length)
    samples = np.zeros((len(chosen), lines.sketch.shape[1], length + 1), np.complex64)
    np.put_along_axis(samples, columns[:, None], lines.sketch[chosen], axis=-1)
    return samples[..., :length]


def _projection(lines: Lines) -> Array:
    """Each coil's view along y, without the shading that all share. Contrast changes that little."""
    power = np.sum(abs(ifft(_strongest(lines), (-1,))) ** 2, axis=0)
    places = centred(power.shape[-1]) / power.shape[-1] * BINS + (BINS - 1) / 2
    magnitude = np.sqrt(power @ np.maximum(1 - abs(places[:, None] - np.arange(BINS)), 0))
    magnitude /= np.sqrt(np.linalg.norm(magnitude, axis=0) + 1e-30)
    return magnitude / (np.linalg.norm(magnitude) + 1e-30)


def _shift(lines: Lines, encoding: Encoding) -> int:
    power = np.sum(abs(_strongest(lines)) ** 2, axis=(0, 1))
    offsets, measured = centred(len(power)), np.flatnonzero(power)
    peak = int(offsets[power.argmax()])
    # A partial echo lacks one end of the matrix, which places its centre better than the peak does.
    half = encoding.encoded.matrix[1] // 2
    fitting = int(offsets[measured[-1]]) + 1 - half, int(offsets[measured[0]]) + half
    is_elsewhere = bool(power[abs(offsets) <= NEAR].max() < 0.1 * power.max())
    near = NEAR if is_elsewhere else min(NEAR, abs(peak) - 3) / 2
    return next((shift for shift in fitting if abs(shift - peak) <= near), peak * is_elsewhere)
