"""The parts of free breathing, on signals and images that need no solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mcjpdal.encoding.breathing import BreathingEncoding
from mcjpdal.encoding.cartesian import CartesianEncoding
from mcjpdal.gating.breath import from_expiration
from mcjpdal.gating.heartbeat import Changes, find_heartbeat
from mcjpdal.gating.rhythm import Rhythm
from mcjpdal.gating.watching import rough_breathing
from mcjpdal.numerics.parallel import threads
from mcjpdal.operators.warp import Warp
from mcjpdal.optimise.penalties import per_part
from mcjpdal.phantom import breathing_heart
from mcjpdal.physiology import NoBeat
from scans import coil_maps, white

RANDOM = np.random.default_rng(0)
TIMES = 48.0 * np.arange(167)
CYCLE = breathing_heart((32, 32), np.arange(64) / 64, np.zeros(64))


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with threads(1):
        yield


def test_the_warp_against_scipy():
    image = ndimage.gaussian_filter(RANDOM.standard_normal((2, 24, 40)), (0, 2, 2))
    shifts, gains = RANDOM.uniform(-3, 3, (3, 2)), RANDOM.uniform(0.5, 2, (3, 24, 40))
    seen = Warp(np.array([0, 1, 1]), shifts[..., None, None] * np.ones((24, 40)), gains)(image)
    wanted = gains * [ndimage.shift(image[t], shift) for t, shift in zip([0, 1, 1], shifts, strict=True)]
    np.testing.assert_allclose(seen[:, 5:-5, 5:-5], wanted[:, 5:-5, 5:-5], atol=0.05 * abs(wanted).max())


@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 99))
def test_the_encodings_adjoint_and_normal(states, seed):
    random, frames = np.random.default_rng(seed), np.repeat(np.arange(len(states)), states)
    warp = Warp(frames, random.uniform(-2, 2, (len(frames), 2, 12, 18)), random.uniform(1, 2, (len(frames), 12, 18)))
    lines = CartesianEncoding(coil_maps(2, 12, 18).astype("F"), random.integers(-6, 6, (len(frames), 3)))
    encoding = BreathingEncoding(lines, warp)
    x, z = (white(random, *shape).astype("F") for shape in (encoding.ishape, encoding.oshape))
    assert np.vdot(encoding(x), z) == pytest.approx(np.vdot(x, encoding.H(z)), abs=2e-3)
    weights, out = random.random(z[:, :1].shape), np.zeros_like(x)
    cost = encoding.add_normal(x, per_part(weights, weights.shape), z, out, slice(0, len(x))).sum()
    np.testing.assert_allclose(out, encoding.H(weights * (encoding(x) - z)), atol=1e-3)
    assert cost == pytest.approx(np.sum(weights * abs(encoding(x) - z) ** 2), rel=1e-3)


@given(st.lists(st.floats(200, 3000), min_size=1, max_size=20), st.floats(-4000, 4000), st.floats(1, 20_000))
def test_any_triggers_give_each_instant_a_beat_and_a_phase(lengths, start, duration):
    rhythm, times = Rhythm.of(np.cumsum([0, *lengths]), start, start + duration), start + duration * np.linspace(0, 1)
    beats, phases = rhythm.beats(times), rhythm.phases(times)
    assert np.all((rhythm.bounds[beats] <= times) & (times <= rhythm.bounds[beats + 1]))
    assert np.all((phases >= 0) & (phases < 1)) and isinstance(rhythm.doubt(times[0], times[-1]), str)


def test_early_beats_and_missed_triggers_are_rejected():
    rhythm = Rhythm.of(np.cumsum([-300, 800, 830, 500, 790, 1620, 810, 780, 800]), 0, 7000)
    assert rhythm.accepted.tolist() == [True, True, False, True, False, True, True, True, True]
    assert rhythm.interval == pytest.approx(802, abs=2) and not rhythm.doubt(0, 7000)


def triggers_of(mean, spread=0.06):
    return np.cumsum(mean * (1 + spread * np.random.default_rng(1).uniform(-1, 1, 30))) - 1.4 * mean


def found(triggers, ecg=(), times=TIMES):
    phases = 0 * times if triggers is None else np.interp(times, triggers, np.arange(len(triggers)))
    frames = CYCLE[np.rint(64 * phases).astype(int) % 64] + 0.02 * RANDOM.standard_normal((len(times), 32, 32))
    return find_heartbeat(Changes.of(frames, times, 0 * times), np.array(ecg), (times[0], times[-1]))


@pytest.mark.parametrize("rate", [40, 60, 90, 140])
def test_self_gating_finds_end_diastole(rate):
    triggers = triggers_of(60_000 / rate)
    heartbeat = found(triggers)
    misses = abs(heartbeat.rhythm.bounds[1:-1, None] - triggers).min(axis=1) * rate / 60_000
    assert heartbeat.self_gated and heartbeat.rhythm.accepted.all() and misses.max() < 0.08
    assert heartbeat.rhythm.interval == pytest.approx(60_000 / rate, rel=0.04)


@pytest.mark.parametrize(
    ("ecg", "is_used"),
    [(triggers_of(800), True), (np.arange(0, 9000, 1000), False), (triggers_of(800, 0.6), False), ([0, 20], False)],
    ids=["right", "simulated by the scanner", "erratic", "noise"],
)
def test_an_ecg_must_fit_the_images(ecg, is_used):
    heartbeat = found(triggers_of(800), ecg)
    assert heartbeat.self_gated != is_used and heartbeat.rhythm.interval == pytest.approx(800, rel=0.03)


@pytest.mark.parametrize("with_ecg", [False, True])
@pytest.mark.parametrize(
    ("triggers", "times", "words"),
    [
        (None, TIMES, "No heartbeat"),
        (triggers_of(800, 0.5), TIMES, "too irregular"),
        (triggers_of(900), TIMES[:45], "short"),
    ],
)
def test_no_beat_is_invented(triggers, times, words, with_ecg):
    ecg = triggers_of(800) if triggers is None else triggers
    with pytest.raises(NoBeat, match=words):
        found(triggers, ecg if with_ecg else (), times)


@pytest.mark.parametrize("name", ["even", "sigh", "drift"])
def test_the_breath_and_its_field(name):
    times = TIMES[::3]
    heights = np.sin(np.pi * times / 2700) ** 4
    heights = (
        0.1 * {"even": heights, "sigh": heights * (1 + 1.5 * (times > 5400)), "drift": heights + times / 12e3}[name]
    )
    frames = breathing_heart((32, 32), times / 770 % 1, heights)
    breathing = rough_breathing(frames, times, np.ones(len(times), bool))
    at_centre = breathing.depths * breathing.deformation.on((32, 32))[0, 16, 16]
    assert np.std(at_centre - 16 * heights) < 0.15 * np.std(16 * heights)


@given(st.floats(2000, 4500), st.floats(0, 1), st.floats(-0.5, 0.5), st.sampled_from([-3, 0.2]))
def test_expiration_is_where_the_patient_rests(period, start, drift, unit):
    breath = np.sin(np.pi * (TIMES / period + start)) ** 4 + drift * TIMES / TIMES[-1]
    assert np.corrcoef(from_expiration(unit * breath), breath)[0, 1] > 0.99


def test_the_overtones_of_a_breath_are_no_heartbeat():
    """A vessel that passes through the slice shows twice in each breath."""
    depths = np.sin(np.pi * TIMES / 2800) ** 2
    frames = CYCLE[np.rint(32 * 4 * depths * (1 - depths)).astype(int)]
    with pytest.raises(NoBeat, match="No heartbeat"):
        find_heartbeat(Changes.of(frames, TIMES, depths), np.empty(0), (0, TIMES[-1]))
