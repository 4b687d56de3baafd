"""Fields, splines and the Gauss-Newton step, against plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mcjpdal.registration import smoothness
from mcjpdal.registration.fields import jacobian, step_back, step_forward, unfolded, warp
from mcjpdal.registration.splines import Splines

shapes = st.tuples(st.integers(2, 30), st.integers(2, 30)) | st.tuples(*[st.integers(2, 9)] * 3)
randoms = st.integers(0, 2**16).map(np.random.default_rng)


@given(shapes, randoms)
def test_splines_hold_an_affine_field_and_pool_by_their_adjoint(shape, random):
    splines = Splines(shape, tuple(random.uniform(1, 6, len(shape))))
    plane = np.tensordot(random.normal(size=len(shape)), np.indices(shape), 1) + random.normal()
    assert np.allclose(splines.expand(splines.fit(plane)), plane, atol=0.02)
    values = random.normal(size=splines.knots)
    assert np.isclose(np.vdot(splines.expand(values), plane), np.vdot(values, splines.pool(plane)))


@pytest.mark.parametrize("spacing", [(1, 1), (1, 2), (3, 1, 1)])
def test_smoothness_is_measured_in_lengths_and_not_in_pixels(spacing):
    splines, axes = Splines((19,) * len(spacing), spacing), len(spacing)
    sides = np.reshape(spacing, (-1, *[1] * axes))
    places = np.indices(splines.knots) * splines.intervals.reshape(sides.shape) * sides
    matrices = smoothness._derivatives(splines)

    def derivatives(penalty, displacement):
        return matrices[penalty] @ (displacement / sides).ravel()

    strain = np.random.default_rng(0).normal(size=(axes, axes))
    assert np.allclose(derivatives(smoothness.CURL, np.tensordot(strain + strain.T, places, 1)), 0)
    assert np.allclose(derivatives(smoothness.BENDING, np.tensordot(strain, places, 1)), 0)
    turn, bend = np.zeros((2, *places.shape))
    turn[0], turn[1], bend[0] = places[1], -places[0], places[0] ** 2
    assert np.isclose(derivatives(smoothness.CURL, turn).max(), 2)
    assert np.isclose(derivatives(smoothness.BENDING, bend).max(), 2)


def test_a_step_reaches_the_field_that_the_images_ask_for():
    splines, random = Splines((20, 24), (1, 1)), np.random.default_rng(0)
    previous = random.normal(size=(2, *splines.knots)).astype(np.float32)
    slopes, shift = random.normal(0, 30, previous.shape), np.array([0.5, -1])[:, None, None]
    hessian = (slopes * slopes[:, None]).astype(np.float32)  # each knot sees one edge, and so half of the shift
    gradient = -(hessian * shift).sum(axis=1).astype(np.float32)
    step = smoothness.Smoothness(splines, previous, *np.zeros((2, *splines.knots))).step(previous, gradient, hessian)
    assert np.allclose(step, shift, atol=0.02)


@given(shapes, randoms, st.floats(0.1, 30))
def test_no_field_stays_folded(shape, random, size):
    assert jacobian(unfolded(size * random.normal(size=(len(shape), *shape)))).min() > 0.09


def test_unfolding_leaves_the_rest_of_a_field_alone():
    field = 0.5 * np.sin(np.indices((80, 80)) / 2)
    assert unfolded(field) is field
    field[0, 10, 10] = 4
    assert np.allclose(unfolded(field)[:, 50:], field[:, 50:]) and unfolded(field)[0, 10, 10] < 3


@given(randoms)
def test_a_step_back_undoes_a_step_forward(random):
    field, motion = 1 + 6 * ndimage.gaussian_filter(random.normal(size=(2, 2, 24, 30)), (0, 0, 5, 5), mode="wrap")
    assert np.allclose(step_back(step_forward(field, motion), motion), field, atol=0.02)


def test_tissue_that_has_left_the_view_is_not_made_up():
    image = np.random.default_rng(0).normal(size=(20, 24)).view(complex).astype(np.complex64)
    warped = warp(image, np.array([3, -2], np.float32)[:, None, None] * np.ones(image.shape, np.float32))
    assert warped.dtype == np.complex64 and np.allclose(warped[:-3, 2:], image[3:, :-2], atol=1e-4)
    assert not warped[-3:].any() and not warped[:, :2].any()
