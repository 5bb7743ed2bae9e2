"""The default stopping rule of `minimize`, and functions in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import aamd
from aamd import penalties
from tests.minimize.planted import Ball, OwnL1
from tests.support import functions
from tests.support.checks import ends_with, quietly
from tests.support.functions import Recorder, bowl, least_squares, regression, scaled

A, b = regression()
SOLUTION = np.linalg.lstsq(A, b, rcond=None)[0]
CENTRE = np.linspace(-1, 2, 10)
every_scale = pytest.mark.parametrize("scale", [1e-12, 1e-9, 1, 1e12, 1e13])
PENALTIES = {
    "none": lambda scale: None,
    "box": lambda scale: penalties.Box(-0.05, 0.1),
    "l1": lambda scale: penalties.L1(2 * scale),
    "elastic net": lambda scale: penalties.ElasticNet(2 * scale, scale),
    "groups": lambda scale: penalties.GroupL1(5 * scale, np.arange(10) // 2),
    "simplex": lambda scale: penalties.Simplex(),
    "own l1": lambda scale: OwnL1(2 * scale),
    "own ball": lambda scale: Ball(0.2),
}
every_penalty = pytest.mark.parametrize("name", PENALTIES)


def cosh(x):
    return np.cosh(x - CENTRE).sum(), np.sinh(x - CENTRE)


@every_scale
def test_cosh_on_the_simplex(scale):
    """The free entries share one slope, so the answer is the projection of the centre."""
    result = aamd.minimize(scaled(cosh, scale), np.full(10, 0.1), penalty=penalties.Simplex())
    assert_allclose(result.x, [0] * 7 + [0, 1 / 3, 2 / 3], atol=1e-9)


@every_scale
def test_least_squares(scale):
    result = aamd.minimize(scaled(least_squares(A, b), scale), np.zeros(10))
    assert_allclose(result.x, SOLUTION, atol=1e-9)


@every_penalty
@pytest.mark.parametrize("loss", [least_squares, functions.smoothed_absolute])
def test_the_scale_changes_neither_status_nor_x(name, loss):
    usual, *others = (
        aamd.minimize(scaled(loss(A, b), scale), np.ones(10), penalty=PENALTIES[name](scale))
        for scale in (1, 1e-12, 1e13)
    )
    assert usual.residual <= 1e-6
    for other in others:
        assert_allclose(other.x, usual.x, atol=1e-8)
        assert_array_equal(other.x == 0, usual.x == 0)


@every_penalty
@pytest.mark.parametrize("scale", [1e-12, 1, 1e13])
def test_a_warm_start_succeeds_at_once(name, scale):
    """A prox of the user's own shows a subgradient only after a step."""
    fun, penalty = scaled(least_squares(A, b), scale), PENALTIES[name](scale)
    cold = aamd.minimize(fun, np.ones(10), penalty=penalty)
    warm = aamd.minimize(fun, cold.x, penalty=penalty)
    assert warm.nit <= name.startswith("own")
    assert warm.nfev <= (12 if name.startswith("own") else 4)
    assert_allclose(warm.x, cold.x, atol=1e-10)


@every_scale
def test_a_warm_start_from_another_solver(scale):
    assert aamd.minimize(scaled(least_squares(A, b), scale), SOLUTION).nit == 0


@every_scale
def test_a_minimum_at_zero_up_to_rounding(scale):
    fun = scaled(least_squares(A, b - A @ SOLUTION), scale)
    for start in (0, 1):
        assert_allclose(aamd.minimize(fun, np.full(10, start)).x, 0, atol=1e-9)


def test_a_given_tol_is_absolute():
    assert aamd.minimize(scaled(cosh, 1e-9), np.zeros(10), tol=1e-6).nit == 0
    ends_with("stalled", aamd.minimize, scaled(least_squares(A, b), 1e13), SOLUTION, tol=1e-6)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_large_but_ordinary_problems_reach_the_usual_residual(size):
    assert aamd.minimize(least_squares(A, size * b), np.zeros(10)).residual <= 1e-6


@every_scale
def test_a_far_start_does_not_loosen_the_rule(scale):
    with np.errstate(over="ignore"):
        result = aamd.minimize(scaled(cosh, scale), CENTRE + np.linspace(-60, 80, 10))
    assert_allclose(result.x, CENTRE, atol=1e-8)


@every_scale
def test_a_steep_coordinate_does_not_excuse_a_flat_one(scale):
    result = aamd.minimize(bowl(scale * np.array([1e13, 1]), np.array([1, 2])), [1, 0])
    assert_allclose(result.x, [1, 2], atol=1e-8)


@every_scale
def test_a_flat_minimum(scale):
    result = aamd.minimize(scaled(functions.fourth_powers(np.eye(10), CENTRE), scale), -CENTRE)
    assert_allclose(result.x, CENTRE, atol=1e-6)


@every_scale
def test_an_infimum_that_is_not_attained(scale):
    result = aamd.minimize(scaled(lambda x: (np.exp(-x).sum(), -np.exp(-x)), scale), [0, 1])
    assert result.fun <= 1e-15 * scale


@every_scale
@pytest.mark.parametrize("fault", ["shifted gradient", "kinks"])
def test_no_false_success(scale, fault):
    fun = {
        "shifted gradient": lambda x: (cosh(x)[0], cosh(x + 1)[1]),
        "kinks": lambda x: (np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A),
    }[fault]
    assert not quietly(aamd.minimize, scaled(fun, scale), np.zeros(10), max_iter=2000).success


@every_scale
@pytest.mark.parametrize("seed", range(4))
def test_an_endless_valley_is_no_success(scale, seed):
    """The linear term has a part in the null space of the wide matrix."""
    X, y = regression(4, 6, seed)

    def fun(x):
        value, gradient = least_squares(X, y)(x)
        return value + x.sum(), gradient + 1

    assert not quietly(aamd.minimize, scaled(fun, scale), np.zeros(6), max_iter=500).success


def in_single_precision(make, *data):
    fun = make(*(np.float32(part) for part in data))
    return Recorder(lambda x: fun(np.float32(x)))


@pytest.mark.parametrize("tol", [None, 1e-5])
@pytest.mark.parametrize("seed", range(5))
def test_a_lasso_in_single_precision(tol, seed):
    X, y = regression(200, 30, seed)
    X, y = X / np.sqrt(200), (X[:, :5].sum(axis=1) + y) / np.sqrt(200)
    fun = in_single_precision(least_squares, X, y)
    result = aamd.minimize(fun, np.zeros(30), penalty=penalties.L1(0.3), tol=tol)
    # The lasso is a non-negative least-squares problem in its dual.
    root = np.linalg.solve(np.linalg.cholesky(X.T @ X), np.eye(30))
    slope = optimize.lsq_linear(root, root @ X.T @ y, (-0.3, 0.3), method="bvls").x
    assert_allclose(result.x, np.linalg.solve(X.T @ X, X.T @ y - slope), atol=3e-5)
    assert_array_equal(result.x == 0, np.abs(slope) < 0.3)
    assert len(fun.points) < 100


@every_scale
def test_single_precision_does_not_hide_a_wrong_gradient(scale):
    """The gradient leaves out the ridge."""
    squares = in_single_precision(least_squares, A, A @ CENTRE + b)
    fun = scaled(lambda x: (squares(x)[0] + np.float32(x @ x), squares(x)[1]), scale)
    assert "gradient" in ends_with("stalled", aamd.minimize, fun, np.zeros(10)).message


@every_scale
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_hidden_by_a_term_in_double(scale, seed):
    X, y = regression(200, 30, seed)
    X *= np.geomspace(0.3, 3, 30)
    single = in_single_precision(least_squares, X, y)

    def fun(x):
        value, gradient = single(x)
        return float(value) + x @ x / 2, gradient + x

    expected = np.linalg.solve(X.T @ X + np.eye(30), X.T @ y)
    assert_allclose(aamd.minimize(scaled(fun, scale), np.zeros(30)).x, expected, atol=1e-5)


@every_penalty
@pytest.mark.parametrize("scale", [1e-12, 1, 1e13])
def test_single_precision_converges_as_far_as_its_gradient_allows(name, scale):
    fun = in_single_precision(least_squares, A * np.sqrt(scale), b * np.sqrt(scale))
    result = aamd.minimize(fun, np.ones(10), penalty=PENALTIES[name](scale))
    exact = aamd.minimize(least_squares(A, b), np.ones(10), penalty=PENALTIES[name](1), tol=1e-10)
    assert_allclose(result.x, exact.x, atol=1e-5)


@pytest.mark.parametrize("factor", [1e-10, 1e10])
@pytest.mark.parametrize(
    "options",
    [
        {"mirror": aamd.mirrors.Quadratic()},
        {"mirror": aamd.mirrors.Diagonal(np.arange(1, 11))},
        {"mirror": aamd.mirrors.NormPolynomial()},
        {"method": "aamd"},
        {"method": "aamd0"},
    ],
    ids=str,
)
def test_the_rule_follows_the_scale_under_every_map_and_method(factor, options):
    A, b = regression()
    result = aamd.minimize(scaled(least_squares(A, b), factor), np.zeros(10), **options)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("penalty", [None, penalties.Box(-1e30, 1e30)], ids=repr)
def test_a_raw_polynomial_in_years_is_solved_or_is_no_success(degree, seed, penalty):
    rng, years = np.random.default_rng(seed), np.arange(1970.0, 2031)
    centred = np.vander((years - 2000) / 30, degree + 1)
    y = centred @ rng.normal(0, 3, degree + 1) + rng.normal(0, 0.3, 61)
    least = np.linalg.lstsq(centred, y, rcond=None)[1][0] / 2
    fun = least_squares(np.vander(years, degree + 1), y)
    result = quietly(aamd.minimize, fun, np.zeros(degree + 1), penalty=penalty)
    assert result.fun <= least * (1 + 1e-4) or (degree == 4 and not result.success)
    assert result.success or "Centre" in result.message
