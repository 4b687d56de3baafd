"""Long series in windows: the plan, and the seams."""

import numpy as np
import pytest

import mcjpdal
from mcjpdal import windows
from mcjpdal.phantom import perfused_heart
from mcjpdal.simulation import simulate
from mcjpdal.windows import FADED, LENGTH, LONGEST_WHOLE, OVERLAP, Window, fade_in, parted, windows_of
from scans import nrmse

HEART = perfused_heart((110, 40, 40), breathing=0.15, period=7.3)
DATA = simulate(HEART.images, "variable-density", 3, 4, 0.01)


@pytest.mark.parametrize("frames", [97, 107, 108, 109, 114, 6000])
def test_windows_finish_each_frame_once_and_do_not_depend_on_what_follows(frames):
    plan = list(windows_of(frames))
    assert [frame for one in plan for frame in range(one.first, one.end)] == list(range(frames))
    assert {one.stop - one.start for one in plan} == {LENGTH} and len(plan) == 1 - (LENGTH - frames) // (
        LENGTH - OVERLAP
    )
    assert plan[:-1] == list(windows_of(frames + 50))[: len(plan) - 1]
    assert plan[0].reach == LONGEST_WHOLE and list(windows_of(LONGEST_WHOLE)) == [Window(0, LONGEST_WHOLE)]


def test_the_fade_is_linear_and_leaves_out_the_outermost_frames():
    fading, series = None, []
    for level, window in enumerate(windows_of(110)):
        values = np.full(LENGTH, float(level))
        values[0], values[-1] = np.nan if window.start else level, level if window.is_last else np.nan
        finished, following = parted(window, values)
        fade_in(finished, fading)
        fading = following
        series += finished.tolist()
    steps = np.diff(series)
    assert len(series) == 110 and steps[steps != 0] == pytest.approx([1 / (FADED + 1)] * 3 * (FADED + 1))


def test_no_seam_shows_beside_the_whole_solve(monkeypatch):
    fractions = []
    cut = mcjpdal.reconstruct(DATA.kspace, noise=DATA.noise, progress=fractions.append)
    monkeypatch.setattr(windows, "LONGEST_WHOLE", 1000)
    whole = mcjpdal.reconstruct(DATA.kspace, noise=DATA.noise, time="open")
    assert len(cut.history) == 4 * len(whole.history) and not cut.cyclic and 0.5 < cut.misfit < 1.5
    assert fractions == sorted(fractions) and fractions[-1] == 1

    def by_frame(result):
        errors = [nrmse(one, true, fit_scale=False) for one, true in zip(result.images, HEART.images, strict=True)]
        misses = np.linalg.norm((result.motion - HEART.motion)[1:, :, 10:30, 10:30].reshape(109, -1), axis=1)
        return np.array(errors), abs(result.images).mean(axis=(1, 2)), misses

    errors, brightness, misses = (ours / theirs for ours, theirs in zip(by_frame(cut), by_frame(whole), strict=True))
    seams = np.array([one.first + np.arange(-1, FADED + 1) for one in windows_of(110, Window(0, LENGTH, 0, False))])
    assert errors.mean() < 1.03 and errors[seams].max() < 1.2
    assert abs(np.diff(brightness)).max() < 0.01 and misses[seams - 1].max() < 1.3


@pytest.mark.parametrize("reason", ["cyclic", "gap"])
def test_series_that_stay_whole(reason):
    kspace = DATA.kspace.copy()
    kspace[30:80] *= reason != "gap"
    result = mcjpdal.reconstruct(kspace, method="l+s", quality="fast", time="cyclic" if reason == "cyclic" else "auto")
    assert len(result.history) == len(mcjpdal.reconstruct(kspace[:4], method="l+s", quality="fast").history)
