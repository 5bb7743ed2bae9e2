"""The paper's logistic problem."""

import numpy as np
import pytest
from scipy import optimize

import aamd
from tests.support.checks import METHODS, ends_with, quietly, solve_and_check
from tests.support.functions import paper_logistic
from tests.support.problems import small

# By damped Newton.
OPTIMA = {
    ("adult14", 0.3): 6.23568561109976,
    ("adult14", 0.1): 2.44352618122874,
    ("adult14", 1e-2): 0.688703552315368,
    ("adult14", 1e-4): 0.428704481525401,
    ("adult14", 1e-6): 0.423103488914183,
    ("mushroom", 0.3): 48.9570255090981,
    ("mushroom", 0.1): 16.4720606454147,
    ("mushroom", 1e-2): 1.72419623936748,
    ("mushroom", 1e-4): 0.0217980943932721,
    ("mushroom", 1e-6): 0.000282351549414912,
}
SMALL = small("logistic")
A, b = SMALL.X / np.abs(SMALL.X).max(), SMALL.y


def optimum(A, b, mu):
    """By BFGS on columns of size 1."""
    fun, scales = paper_logistic(A, b, mu), np.maximum(np.abs(A).max(axis=0), 1)

    def scaled(u):
        value, gradient = fun(u / scales)
        return value, gradient / scales

    return optimize.minimize(scaled, np.zeros(A.shape[1]), jac=True, tol=1e-12).fun


def assert_certified(A, b, mu, result, best):
    fun, rounding = paper_logistic(A, b, mu), 1e-14 * best
    assert result.fun == pytest.approx(fun(result.x)[0], rel=1e-13)
    assert -1e-12 <= result.fun - best <= result.gap + rounding
    if result.success:
        assert result.gap <= 1e-8 * (fun(np.zeros(A.shape[1]))[0] - result.fun) + rounding


@pytest.mark.parametrize(("name", "mu"), OPTIMA)
def test_known_optima(dataset, name, mu):
    A, b = dataset(name)
    result = aamd.solve_logistic(A, b, mu)
    assert result.success
    assert_certified(A, b, mu, result, OPTIMA[name, mu])
    for limit in (1, result.nit // 2):
        early = quietly(aamd.solve_logistic, A, b, mu, max_iter=limit)
        assert_certified(A, b, mu, early, OPTIMA[name, mu])


@pytest.mark.parametrize(
    ("name", "mu", "values"),
    [
        ("adult14", 0.1, [2.463921416205, 2.455629767412, 2.449064107363]),
        ("mushroom", 0.3, [49.02316890795, 48.97327829114, 48.97256797322]),
    ],
)
def test_first_iterates_of_algorithm_1(dataset, name, mu, values):
    result = aamd.solve_logistic(*dataset(name), mu, method="aamd", history=True)
    np.testing.assert_allclose(result.history["fun"][:3], values, rtol=5e-13)
    assert result.n_backtracks < 10
    assert_certified(*dataset(name), mu, result, OPTIMA[name, mu])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mu", [0.01, 0.3, 0.999])
@pytest.mark.parametrize("limit", [0, 1, 3, None])
def test_the_gap_holds_for_every_method(method, mu, limit):
    result = quietly(aamd.solve_logistic, A, b, mu, method=method, max_iter=limit)
    assert result.success or result.nit == limit
    assert_certified(A, b, mu, result, optimum(A, b, mu))


@pytest.mark.parametrize("mu", [1e-12, 1e-6, 0.1, 0.9])
def test_raw_features(mu):
    raw = np.c_[A * [1e6, 1, 1e3, 1, 1e8, 1], A[:, 1], 0 * b]
    result = aamd.solve_logistic(raw, b, mu)
    assert_certified(raw, b, mu, result, optimum(raw, b, mu))
    assert result.x[-1] == 0


def test_both_codings_of_the_labels():
    signed = aamd.solve_logistic(A, 2 * b - 1, 0.1)
    np.testing.assert_array_equal(signed.x, aamd.solve_logistic(A, b, 0.1).x)


def test_mu_zero_is_plain_logistic_regression():
    plain = solve_and_check(small("logistic", "none", fit_intercept=False))
    assert aamd.solve_logistic(SMALL.X, b, 0).fun == pytest.approx(plain.fun, rel=1e-8)


def test_separable_classes_need_a_positive_mu():
    A, b = np.array([[-2.0], [-1], [1], [2]]), np.array([0, 0, 1, 1])
    assert "penalty" in ends_with("unbounded", aamd.solve_logistic, A, b, 0).message
    assert_certified(A, b, 1e-6, aamd.solve_logistic(A, b, 1e-6), optimum(A, b, 1e-6))


@pytest.mark.parametrize("start", [1000.0, -1000.0, 40.0])
def test_a_start_where_every_term_saturates(start):
    result = aamd.solve_logistic(A, b, 0.1, x0=np.full(6, start))
    assert_certified(A, b, 0.1, result, optimum(A, b, 0.1))


def test_the_papers_map_refuses_a_gradient_outside_its_domain():
    with pytest.raises(ValueError, match="dual domain"):
        aamd.solve_logistic(1000 * A, b, 0.1, method="aamd")
