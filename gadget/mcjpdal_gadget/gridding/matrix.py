"""Where Cartesian lines lie in the encoded matrix. The lines outrank the header."""

from dataclasses import replace

import numpy as np

from mcjpdal.arrays import Array, centred
from mcjpdal.settings import InputError

from .. import limits
from ..mrd.header import Encoding
from ..readouts.lines import Lines

FILLED_SEGMENT = 1.2  # up to so many times the matrix, further lines only fill the last segment
FINEST, FINEST_IN_PLACEHOLDER = 1.35, 2.1  # how much finer along y than along x pixels may turn out


def fitted(encoding: Encoding, lines: Lines, notes: list[str]) -> Encoding:
    """With a matrix that holds the lines, on the same field of view. Pulseq's says 64, whatever was scanned."""
    encoded, recon, steps = encoding.encoded, encoding.recon, lines.steps
    declared, centre = encoded.matrix[0], centre_line(lines, encoding)
    if _are_strays(steps, ~np.isin(steps - centre, centred(declared))):
        return encoding
    peak, middle = strongest_line(lines), int(steps.min() + (np.ptp(steps) + 1) // 2)
    centre = min([encoding.centre_line or middle, middle], key=lambda line: abs(line - peak))
    centre = centre if abs(centre - peak) <= 4 else peak
    ny = max(2 * int(max(centre - steps.min(), steps.max() + 1 - centre)), declared)
    limits.MATRIX.check(ny)
    encoded = replace(encoded, matrix=(ny, encoded.matrix[1]))
    if ny < FILLED_SEGMENT * declared:
        return replace(encoding, encoded=encoded, centre_line=centre)

    samples = lines.full_length + lines.full_length % 2
    is_placeholder = encoding.counts.get("kspace_encoding_step_1", 1) == 1
    if samples >= FILLED_SEGMENT * encoded.matrix[1]:  # then only the shape of the pixels tells of oversampling
        widths = {encoded.fov[1], recon.fov[1], 2 * recon.fov[1]}
        width = min(widths, key=lambda width: abs(np.log(width / samples / encoded.pixel[0])))
        encoded = replace(encoded, matrix=(ny, samples), fov=(encoded.fov[0], width))
        is_placeholder = True
    if encoded.pixel[1] / encoded.pixel[0] > (FINEST_IN_PLACEHOLDER if is_placeholder else FINEST):
        raise _outside(steps[abs(steps - centre).argmax()], centre, declared)
    notes.append(
        f"The lines need a matrix of {ny}, and the header says {declared}. Its field of view is kept: "
        "check the image's proportions."
    )
    if is_placeholder:
        rows, columns = np.maximum(recon.matrix, np.rint(np.divide(recon.fov, encoded.pixel))).astype(int).tolist()
        recon = replace(recon, matrix=(rows, columns))
    return replace(encoding, encoded=encoded, recon=recon, centre_line=centre)


def centre_line(lines: Lines, encoding: Encoding) -> int:
    """The header's, unless the signal is plainly elsewhere."""
    ny, steps = encoding.encoded.matrix[0], lines.steps
    centre = ny // 2 if encoding.centre_line is None else encoding.centre_line
    inside = np.isin(steps - centre, centred(ny))
    trusted = inside if _are_strays(steps, ~inside) else np.ones_like(inside)
    power = _mean_power(steps[trusted], lines.power[trusted])
    peak = int(power.argmax())
    fitting = [ny // 2 + shift for shift in (0, steps[trusted].min(), steps[trusted].max() + 1 - ny)]
    if abs(peak - centre) > 4 and power[max(centre - 4, 0) : max(centre + 5, 0)].max(initial=0) < 0.1 * power[peak]:
        centre = next((line for line in fitting if abs(line - peak) <= 2), peak)
    elif np.ptp(steps) == ny - 1 and abs(steps.min() + ny // 2 - peak) <= min(abs(centre - peak), 2):
        centre = steps.min() + ny // 2  # lines that count from 1 fit too
    return int(centre)


def within_matrix(lines: Lines, centre: int, ny: int, notes: list[str]) -> Lines:
    steps = lines.steps
    inside = np.isin(steps - centre, centred(ny))
    if not inside.all():
        if not _are_strays(steps, ~inside):
            raise _outside(steps[~inside][0], centre, ny)
        notes.append(
            f"{np.sum(~inside)} of {len(steps)} readouts lie outside the encoded matrix of {ny} lines around line "
            f"{centre}, and are left out."
        )
    return lines.only(inside)


def _are_strays(steps: Array, outside: Array) -> bool:
    return len(np.unique(steps[outside])) <= max(2, 0.03 * len(np.unique(steps))) and outside.mean() < 0.25


def strongest_line(lines: Lines) -> int:
    return int(_mean_power(lines.steps, lines.power).argmax())


def _outside(line: int, centre: int, ny: int) -> InputError:
    return InputError(
        f"Line {line} and many more lie outside the encoded matrix of {ny} lines around line {centre}. "
        "Mend the header: it may lack phase oversampling."
    )


def _mean_power(steps: Array, power: Array) -> Array:
    return np.bincount(steps, power) / np.maximum(np.bincount(steps), 1)
