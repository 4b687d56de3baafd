"""A slice is calibrated once: its echoes and sets share maps, phase and the reference of the motion correction."""

import numpy as np
import pytest
from scipy import ndimage

from mcjpdal.settings import InputError
from mcjpdal_gadget.output.images import corrected_number
from mcjpdal_gadget.readouts.series import Key
from scans import HEART, cartesian, in_repetitions, pixels_of, read_series, recon, run_recon

Y, X = np.mgrid[-1:1:40j, -1:1:48j]


def together(series, counter, in_turns=True, **details):
    scans = [in_repetitions(cartesian(one, counters={counter: n}, **details)) for n, one in enumerate(series)]
    groups = zip(*(scan.lines for scan in scans), strict=True) if in_turns else (scan.lines for scan in scans)
    scans[0].lines = [one for group in groups for one in group]
    for number, one in enumerate(scans[0].lines):
        one.scan_counter = number
    return scans[0]


def test_the_phase_between_two_echoes_is_the_tissues(tmp_path):
    turn = np.where(np.hypot(Y, X) > 0.5, -1, 0.7) * np.exp(1j * (X - Y**2))
    first, second = recon(
        together([HEART * turn, HEART], "contrast", coils=12), tmp_path, pixels="complex", virtual_coils=5
    )
    miss = np.angle(np.sum(first * second.conj() * turn.conj(), axis=0), deg=True)[HEART.min(axis=0) > 0.15]
    assert np.sqrt(np.mean(miss**2)) < 3


def test_echoes_are_warped_to_the_same_frame(tmp_path):
    series = read_series(run_recon(together([HEART, HEART[::-1]], "contrast"), tmp_path, motion_corrected=True)[1])
    first, second = (series[number][0].meta["DerivationDescription"] for number in (60_001, 60_129))
    assert first == second


def test_a_mapping_series_that_is_counted_in_sets_is_aligned(tmp_path):
    still = HEART[0] * np.exp(-np.linspace(0, 0.7, 8)[:, None, None] / np.maximum(HEART[0], 0.3))
    moved = [ndimage.shift(image, (dy, 0))[None] for image, dy in zip(still, [0, 1, 2, 3, 2, 0, -1, -2], strict=True)]
    scan = together(moved, "set", in_turns=False, rows=lambda frame, ny: range(ny))
    series = read_series(run_recon(scan, tmp_path, motion_corrected=True, method="zero-filled")[1])
    corrected = [pixels_of(images)[0] for number, images in series.items() if number > 60_000]
    shifts = np.arange(-4, 4, 0.25)
    for image, model in zip(corrected, still, strict=True):
        match = [np.corrcoef(ndimage.shift(model, (dy, 0)).ravel(), image.ravel())[0, 1] for dy in shifts]
        assert abs(shifts[np.argmax(match)]) <= 0.5


def test_no_two_corrected_series_share_a_number():
    keys = [
        Key(slice_, contrast, set_) for slice_ in range(128) for contrast in range(6) for set_ in range(6 - contrast)
    ]
    keys += [Key(slice_, 0, set_) for slice_ in range(7) for set_ in range(6, 12)]
    numbers = [corrected_number(key, again) for key in keys for again in (False, True)]
    assert len(set(numbers)) == len(numbers) and min(numbers) > 60_000 and max(numbers) < 2**16
    with pytest.raises(InputError, match="more than 6 sets"):
        corrected_number(Key(7, 0, 6))
