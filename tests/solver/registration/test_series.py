"""The door for series that come in windows."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcjpdal import InputError
from mcjpdal.phantom import beating_heart, perfused_heart, proton_density
from mcjpdal.registration import align, align_next, align_other_contrast, choose_reference, displacements, sample
from mcjpdal.registration.fields import jacobian

GRID = 64, 72


def noisy(images, seed=0):
    return images + np.random.default_rng(seed).normal(0, 0.005, images.shape).astype(np.float32)


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(truth)


@cache
def first_pass():
    heart = perfused_heart((16, *GRID), 0.12, 4.3)
    return noisy(heart.images), heart.motion, perfused_heart((16, *GRID)).images


def test_uptake_stands_still_and_the_cut_into_windows_leaves_no_trace():
    images, motion, still = first_pass()
    whole, _ = align(images, motion, 0)
    assert error(whole, still) < error(images, still) / 4
    # Scaled by its first window alone, the series is weighed a little differently.
    first, anchor = align(images[:6], motion[:6], 0)
    rest, last = align_next(anchor, images[6:], motion[6:])
    assert error(np.concatenate([first, rest]), whole) < 0.01
    second, anchor = align_next(anchor, images[6:9], motion[6:9])
    third, _ = align_next(pickle.loads(pickle.dumps(anchor)), images[9:], motion[9:])
    assert np.array_equal(np.concatenate([second, third]), rest)
    assert len(pickle.dumps(last)) < 4.1 * images[0].nbytes


def test_a_biased_start_does_not_add_up_to_a_drift():
    heart = beating_heart((8, *GRID))
    _, anchor = align(noisy(heart.images), heart.motion, 0)
    for seed in range(1, 4):
        _, anchor = align_next(anchor, noisy(heart.images, seed), heart.motion + 0.3)
    ring = heart.mid_wall()
    assert abs(ring + sample(anchor.field, ring.T).T - heart.track(ring)[-1]).max() < 0.2


def test_uptake_alone_is_not_taken_for_motion():
    heart = perfused_heart((16, *GRID))
    fields, _ = displacements(noisy(heart.images), heart.motion, 9)
    moved = np.array([sample(field, heart.mid_wall().T) for field in fields])
    assert np.sqrt(np.mean(moved**2)) < 0.15


def test_frames_of_another_contrast_and_scale_are_aligned():
    images, motion, _ = first_pass()
    _, anchor = align(images[12:], motion[12:], 1)  # at rest, to 0.02 pixels
    other = proton_density((3, *GRID), 0.15, 4).images
    aligned = align_other_contrast(anchor, 40 * noisy(other)) / 40
    assert all(error(frame, other[0]) < error(other[2], other[0]) / 4 for frame in aligned)


def test_the_reference_has_contrast_and_a_typical_position():
    images = perfused_heart((16, *GRID)).images.copy()
    assert choose_reference(images) >= 4
    for _ in range(3):
        best = choose_reference(images)
        images[best] = np.roll(images[best], 3, axis=0)
        assert choose_reference(images) != best


@settings(max_examples=15)
@given(st.tuples(st.integers(1, 3), st.integers(2, 40), st.integers(2, 40)), st.sampled_from([0, 1e-20, 1, 1e20]))
def test_noise_with_wild_motion_neither_folds_nor_overflows(shape, scale):
    random = np.random.default_rng(0)
    images = (scale * random.standard_cauchy(shape)).astype(np.float32)
    fields, _ = displacements(images, random.normal(0, 5, (shape[0], 2, *shape[1:])), choose_reference(images))
    assert all(jacobian(field).min() > 0.09 for field in fields)


def test_a_window_that_does_not_fit_is_refused():
    images, motion, _ = first_pass()
    _, anchor = align(images[:1], motion[:1], 0)
    for message, window in {
        "one matrix": (images[:, 1:], motion[:, :, 1:]),
        "motion has shape": (images, motion[1:]),
        "NaN": (images * np.nan, motion),
    }.items():
        with pytest.raises(InputError, match=message):
            align_next(anchor, *window)


def ring_strain(fields, ring):
    path = np.array([ring + sample(field, ring.T).T for field in fields])
    lengths = np.linalg.norm(path - np.roll(path, 1, axis=1), axis=2).sum(axis=1)
    return 100 * (lengths / lengths[0] - 1)


def test_fading_tags_give_their_strain():
    offsets, squeeze = np.indices((56, 56)) - 28.0, 0.25 * np.sin(np.linspace(0, 2, 9)) ** 2
    radii, images, true = np.linspace(0, 28, 500), [], []
    for t, amount in enumerate(squeeze):
        at_rest = offsets * (1 + amount * np.exp(-np.sum(offsets**2, axis=0) / 15**2))
        tags = np.prod(np.cos(np.pi * at_rest / 6) ** 2, axis=0)
        images.append(1 - np.exp(-t / 10) * (1 - tags))
        true.append(100 * (np.interp(8, radii * (1 + amount * np.exp(-((radii / 15) ** 2))), radii) / 8 - 1))
    fields, _ = displacements(noisy(np.array(images)), np.zeros((9, 2, 56, 56)), 0)
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = 28 + 8 * np.stack([np.sin(angles), np.cos(angles)], axis=1)
    assert min(true) < -15 and abs(ring_strain(fields, ring) - true).max() < 1


def test_a_cavity_that_empties_is_followed_to_the_end():
    """Its brightness falls in every window that the wall enters, which is no change of contrast."""
    radius, cavities = np.hypot(*np.indices((64, 64)) - 32.0), np.linspace(18, 9, 8)
    images = np.array([0.2 + 0.8 / (1 + np.exp(1.5 * (radius - cavity))) for cavity in cavities])
    fields, _ = displacements(noisy(images), np.zeros((8, 2, 64, 64)), 0)
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = 32 + 18 * np.stack([np.sin(angles), np.cos(angles)], axis=1)
    assert abs(ring_strain(fields, ring) - 100 * (cavities / 18 - 1)).max() < 2
