"""One heartbeat from the library, against the phantom's truth."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcjpdal
from mcjpdal.phantom import beating_heart
from mcjpdal.simulation import breaths, simulate_continuous
from scans import nrmse

BEATS, PHASES = np.array([800, 830, 480, 780, 810, 790, 800, 800]), 12
HEART = np.s_[:, 14:46, 18:50]


def scan_of(sampling, beats=BEATS, depth=0.15, seconds=4.5):
    return simulate_continuous(64, sampling, seconds, beats, breaths(depth, 2200), coils=6)


def beat_of(scan, **arguments):
    return mcjpdal.reconstruct(**vars(scan.data) | {"times": scan.times, "cardiac_phases": PHASES} | arguments)


def test_without_an_ecg():
    scan = scan_of("variable-density")
    kspace = scan.data.kspace.copy()
    with pytest.warns(UserWarning, match="1 of 7 heartbeats"):
        result = beat_of(scan)
    gating, truth = result.gating, scan.truth(PHASES)
    assert gating.self_gated and np.flatnonzero(~gating.accepted).tolist() == [2] and result.cyclic
    np.testing.assert_allclose(gating.triggers[1:], scan.triggers[1:], atol=60)
    np.testing.assert_allclose(gating.breathing, scan.heights, atol=0.5)
    assert nrmse(abs(result.images)[HEART], truth[HEART]) < 0.07
    np.testing.assert_array_equal(scan.data.kspace, kspace)

    heart = beating_heart((PHASES, 64, 64))
    ours, true = (np.ptp(one.track(heart.mid_wall())[..., 1], axis=1) for one in (result, heart))
    assert ours.min() / ours[0] == pytest.approx(true.min() / true[0], abs=0.03)  # the peak contraction


def test_spirals_in_one_frame_with_an_ecg():
    scan = scan_of("spiral", np.full(8, 700), seconds=3)
    kspace, trajectory = np.concatenate(scan.data.kspace, axis=1)[None], np.concatenate(scan.data.trajectory)[None]
    arrays = {"kspace": kspace, "trajectory": trajectory, "times": scan.times.reshape(1, -1)}
    result = beat_of(scan, **arrays, triggers=scan.triggers, quality="fast")
    assert not result.gating.self_gated and result.gating.interval == pytest.approx(700)
    assert nrmse(abs(result.images)[HEART], scan.truth(PHASES)[HEART]) < 0.08


def test_a_held_breath_is_no_worse_than_plain_gating():
    scan = scan_of("interleaved", np.full(8, 730), depth=0, seconds=3.5)
    phases = (
        np.interp(scan.times, [*scan.triggers, scan.triggers[-1] + 730], np.arange(len(scan.triggers) + 1)) % 1
    ) * PHASES
    members = (phases.astype(int) == np.arange(PHASES)[:, None, None]) & scan.data.kspace.any(axis=(1, 3))
    counts = members.sum(axis=1)[..., None]
    gated = np.einsum("pty,tcyx->pcyx", members, scan.data.kspace) / np.maximum(counts, 1)[:, None]
    plain = mcjpdal.reconstruct(gated, mask=counts, noise=scan.data.noise)
    result, truth = beat_of(scan, triggers=scan.triggers), scan.truth(PHASES)
    assert not result.gating.breathing.any()
    assert nrmse(abs(result.images), truth) < 1.03 * nrmse(abs(plain.images), truth)


def test_the_aliases_of_a_breathing_liver_are_no_heartbeat():
    """Interleaved lines repeat every 384 ms, as a fast heart does."""
    scan = scan_of("interleaved", None, seconds=3.5)
    with pytest.warns(UserWarning, match="No heartbeat.*real-time frames"):
        result = beat_of(scan, method="zero-filled")
    assert result.gating is None and len(result.images) == len(scan.times)


def test_the_manuals_example(capsys):
    page = (Path(__file__).resolve().parents[3] / "docs/heartbeat.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[0], {})
    interval, pixels = map(float, re.findall(r"[\d.]+", capsys.readouterr().out))
    assert interval == pytest.approx(750, abs=15) and pixels == pytest.approx(0.15 * 32, abs=0.5)


SHORT = scan_of("interleaved", seconds=0.4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"times": None}, "needs to know when"),
        ({"times": SHORT.times / 1000}, "span only"),
        ({"times": SHORT.times.T}, "has shape"),
        ({"times": SHORT.times * np.nan}, "NaN"),
        ({"times": "now"}, "real numbers"),
        ({"triggers": [[0, 800]]}, "list of the R waves"),
        ({"cardiac_phases": 0}, "serve the setting"),
        (vars(replace(SHORT.data, kspace=np.stack([SHORT.data.kspace] * 4, axis=2))), "not of a volume"),
    ],
)
def test_what_cannot_be_used_is_refused(arguments, words):
    with pytest.raises(mcjpdal.InputError, match=words):
        beat_of(SHORT, **arguments)
