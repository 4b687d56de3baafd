"""What looks like a mistake in a caller's k-space [frame, coil, y, x]. Each doubt continues a sentence."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Shape, resize

ORDER = "Check that its axes are [frame, coil, y, x]."
CENTRE = 24  # lines and samples, in which frames and coils are compared


def between(flags: Array) -> Array:
    """From the first true value of the last axis to the last."""
    return np.maximum.accumulate(flags, axis=-1) & np.maximum.accumulate(flags[..., ::-1], axis=-1)[..., ::-1]


def doubts_about_content(samples: Array, filled: Array, counts: Array) -> Iterator[str]:
    """`filled` [frame, coil, line] says which lines hold anything, and `counts` which the mask calls measured."""
    if filled.any() and not any(frame.imag.any() for frame in samples):
        yield "is real, and k-space is complex. Check that its imaginary part was not lost."
    ever = np.asarray(filled.any(axis=(0, 1)))
    if empty := np.sum(counts.any(axis=-1) & ~filled.any(axis=1) & between(ever)):  # beyond lies padding
        yield f"is zero in {empty} lines that mask calls measured; they are left out. Check the mask and its axes."
    if ever.any() and np.mean(filled[:, filled.any(axis=(0, 2))] != filled.any(axis=1, keepdims=True)) > 0.05:
        yield f"has other lines in each coil. {ORDER}"


def doubts_about_order(samples: Array, counts: Array) -> Iterator[str]:
    """Frames resemble each other, and coils do not."""
    window = tuple(min(n, CENTRE) for n in samples.shape[2:])
    shared = resize(samples, window)[..., resize(counts, window).all(axis=0)].astype(complex)
    if shared.shape[-1] < CENTRE:
        return
    frames, coils = _variety(shared), _variety(shared.swapaxes(0, 1))
    if frames > max(3 * coils, 0.1 if samples.shape[1] > 1 else 0.3):
        yield f"differs along its first axis as coils do, and not as frames do. {ORDER}"


def _variety(samples: Array) -> float:
    """How far the rows of `samples` [row, :, sample] are from multiples of one: 0 to 1. The peak is capped."""
    levels = np.linalg.norm(samples, axis=(0, 1))
    rows = (samples / np.maximum(levels, np.quantile(levels, 0.9) + 1e-300)).reshape(len(samples), -1)
    powers = np.linalg.eigvalsh(rows @ rows.conj().T if len(rows) < rows.shape[1] else rows.conj().T @ rows)
    return float(1 - powers[-1] / powers.sum()) if powers.any() else 0


def doubts_about_centre(samples: Array, rows: Array, steps: Shape) -> Iterator[str]:
    """`samples` [line, coil, x] lie in `rows`, which count through all `steps`: (ny,) or (nz, ny)."""
    magnitude = np.zeros((*steps, samples.shape[-1]))
    for row, line in zip(rows, abs(samples).sum(axis=1), strict=True):
        np.maximum(own := magnitude.reshape(-1, len(line))[row], line, out=own)
    peak = np.unravel_index(magnitude.argmax(), magnitude.shape)
    where = f"peaks at ({', '.join('zyx'[-len(peak) :])}) = {tuple(map(int, peak))}, and its centre must be at n // 2."
    profiles = (magnitude.swapaxes(0, axis) for axis in range(magnitude.ndim))
    if magnitude.max() < 5 * np.median(magnitude[magnitude > 0]):
        yield "has no peak, as k-space has. Check that it is neither images nor noise."
    elif all(abs(index - n // 2) < n * 0.45 for index, n in zip(peak, magnitude.shape, strict=True)):
        if any(_is_off_centre(profile.reshape(len(profile), -1).max(axis=1)) for profile in profiles):
            yield f"{where} Pad an asymmetric echo or partial Fourier lines with zeros, on the side that is missing."
    else:
        yield f"{where} Apply numpy.fft.fftshift."


def _is_off_centre(profile: Array) -> bool:
    """Whether a weak centre has the peak far beside it. Where the centre was not measured, the nearest counts."""
    distances = abs(np.arange(len(profile)) - len(profile) // 2)
    nearest = distances[profile > 0].min()
    is_far = distances[profile.argmax()] - nearest > max(3, len(profile) / 100)
    return bool(is_far and profile[distances <= nearest + 1].max() < 0.5 * profile.max())
