"""Fields, splines and the Gauss-Newton step, against plain numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mcjpdal.registration import bending
from mcjpdal.registration.fields import jacobian, step_back, step_forward, unfolded, warp
from mcjpdal.registration.splines import Splines

shapes = st.tuples(st.integers(2, 30), st.integers(2, 30))
randoms = st.integers(0, 2**16).map(np.random.default_rng)


@given(shapes, randoms)
def test_splines_hold_an_affine_field_and_pool_by_their_adjoint(shape, random):
    splines = Splines(shape)
    plane = np.tensordot(random.normal(size=2), np.indices(shape), 1) + random.normal()
    assert np.allclose(splines.expand(splines.fit(plane)), plane, atol=0.02)
    values = random.normal(size=splines.knots)
    assert np.isclose(np.vdot(splines.expand(values), plane), np.vdot(values, splines.pool(plane)))


@given(shapes, randoms)
def test_the_banded_step_solves_the_dense_system(shape, random):
    splines = Splines(shape)
    values, gradient, (dy, dx) = random.normal(size=(3, 2, *splines.knots))
    smoothness = bending.Bending(splines, values)
    yy, xx, yx = (np.diag(part.ravel()) for part in (dy * dy, dx * dx, dy * dx))
    stiffness = np.kron(np.eye(2), smoothness.matrix.toarray())
    system = np.block([[1.001 * yy, yx], [yx, 1.001 * xx]]) + stiffness + bending.DAMPING * np.eye(values.size)
    expected = np.linalg.solve(system, -gradient.ravel() - stiffness @ values.ravel())
    step = smoothness.step(values, gradient, np.array([dy * dy, dx * dx, dy * dx]))
    assert np.allclose(step.ravel(), expected, atol=1e-4)


@given(shapes, randoms, st.floats(0.1, 30))
def test_no_field_stays_folded(shape, random, size):
    assert jacobian(unfolded(size * random.normal(size=(2, *shape))))[1].min() > 0.09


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
