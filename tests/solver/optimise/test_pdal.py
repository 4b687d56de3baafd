"""PDAL and its penalties, against closed forms and other solvers."""

import numpy as np
import pytest
import sigpy
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal.arrays import floats
from mcjpdal.operators.base import Stock
from mcjpdal.operators.gradient import Gradient
from mcjpdal.optimise.pdal import PDAL, Steps
from mcjpdal.optimise.penalties import L1, Custom, GroupL1, Nuclear, Quadratic, per_part
from mcjpdal.optimise.terms import Squares, Term, Variable, precondition
from scans import white

SHAPE = (3, 6, 5)


def solve(operator, values, prior_operator, penalty, iterations=3000, tolerance=0):
    x = Variable(np.zeros(operator.ishape, np.complex64))
    fit = Quadratic(values.shape, per_part(np.ones(1), values.shape), values)
    terms = [Term({x: Stock(operator)}, fit), Term({x: prior_operator}, penalty)]
    pdal = PDAL(terms, Steps(sigma=1, alpha=0.5), iterations, tolerance)
    while not pdal.done():
        pdal.update()
    return x.value, pdal


def shrunk_singular_values(x, amount):
    u, s, vh = np.linalg.svd(x.reshape(len(x), -1), full_matrices=False)
    return ((u * np.maximum(s - amount, 0)) @ vh).reshape(x.shape)


def test_lasso_reaches_the_optimum_of_fista():
    random = np.random.default_rng(0)
    operator, values = sigpy.linop.MatMul((12, 1), white(random, 20, 12)), white(random, 20, 1)
    ours, _ = solve(operator, values, Stock(sigpy.linop.Identity((12, 1))), L1((12, 1), 2.0))
    proximal = sigpy.prox.L1Reg((12, 1), 2.0)
    expected = sigpy.app.LinearLeastSquares(operator, values, proxg=proximal, max_iter=2000, show_pbar=False).run()
    assert 0 < np.count_nonzero(expected) < 12
    np.testing.assert_allclose(ours, expected, atol=2e-4)


def test_total_variation_reaches_the_optimum_of_projected_gradient():
    values = white(np.random.default_rng(1), *SHAPE)
    matrix = np.stack([Gradient(SHAPE)(unit.reshape(SHAPE)).ravel() for unit in np.eye(values.size)], axis=1)
    dual = np.zeros(len(matrix), complex)
    for _ in range(3000):
        dual += matrix @ (values.ravel() - matrix.T @ dual) / 8
        dual /= np.maximum(abs(dual) / 0.3, 1)
    ours, _ = solve(sigpy.linop.Identity(SHAPE), values, Gradient(SHAPE), L1(Gradient(SHAPE).oshape, 0.3))
    np.testing.assert_allclose(ours.ravel(), values.ravel() - matrix.T @ dual, atol=1e-3)


@pytest.mark.parametrize(
    ("penalty", "closed_form"),
    [
        (Nuclear(SHAPE, 5.0), lambda x: shrunk_singular_values(x, 5.0)),
        (GroupL1(SHAPE, 2.0), lambda x: x * np.maximum(1 - 2 / np.linalg.norm(x, axis=-3, keepdims=True), 0)),
        (Custom(sigpy.prox.L1Reg(SHAPE, 0.5)), lambda x: sigpy.soft_thresh(0.5, x)),
        (Quadratic(SHAPE, per_part(np.array(3.0), SHAPE)), lambda x: x / 4),
    ],
)
def test_denoising_has_its_closed_form(penalty, closed_form):
    values, identity = white(np.random.default_rng(2), *SHAPE), sigpy.linop.Identity(SHAPE)
    np.testing.assert_allclose(
        solve(identity, values, Stock(identity), penalty, 300)[0], closed_form(values), atol=1e-3
    )


@given(st.integers(0, 1000), st.floats(0.1, 100))
def test_sums_of_squares_reach_the_solution_of_the_normal_equations(seed, first_step):
    random, gradient = np.random.default_rng(seed), Gradient(SHAPE)
    values, weights, x = white(random, *SHAPE), random.uniform(0, 5, SHAPE), Variable(np.zeros(SHAPE, np.complex64))
    smoothness = Squares(x, gradient, per_part(weights[:, None], gradient.oshape))
    precondition([smoothness], {x: 1.0})
    fit = Term({x: Stock(sigpy.linop.Identity(SHAPE))}, Quadratic(SHAPE, np.ones_like(floats(values)), values))
    pdal = PDAL([fit, smoothness], Steps(first_step, 0.1), 300, tolerance=0)
    while not pdal.done():
        pdal.update()
    units = np.eye(values.size).reshape(-1, *SHAPE)
    normal = np.array([(unit + gradient.H(weights[:, None] * gradient(unit))).ravel() for unit in units])
    np.testing.assert_allclose(x.value.ravel(), np.linalg.solve(normal, values.ravel()), atol=5e-3)


def test_it_stops_when_the_cost_settles_or_at_the_cap():
    problem = sigpy.linop.Identity(SHAPE), white(np.random.default_rng(1), *SHAPE), Gradient(SHAPE)
    _, settled = solve(*problem, L1(Gradient(SHAPE).oshape, 0.3), tolerance=1e-4)
    _, capped = solve(*problem, L1(Gradient(SHAPE).oshape, 0.3), iterations=5)
    assert isinstance(settled, sigpy.alg.Alg)
    assert 5 < settled.iter < 300
    assert settled.costs[-1] == pytest.approx(settled.costs[-2], rel=1e-4)
    assert len(capped.costs) == 5


def test_nan_is_an_error_and_no_endless_linesearch():
    values = np.full(SHAPE, np.nan, np.complex64)
    with pytest.raises(FloatingPointError):
        solve(sigpy.linop.Identity(SHAPE), values, Gradient(SHAPE), L1(Gradient(SHAPE).oshape, 0.3))


@given(st.integers(0, 1000), st.floats(0.01, 5), st.floats(0.01, 5))
def test_l1_conjugate_obeys_moreau(seed, weight, step):
    p = white(np.random.default_rng(seed), *SHAPE)
    expected = sigpy.prox.Conj(sigpy.prox.L1Reg(SHAPE, weight))(step, p)
    np.testing.assert_allclose(L1(SHAPE, weight)(step, p), expected, atol=1e-5)
