"""The paper's LASSO."""

import numpy as np
import pytest

import aamd
from tests.support.checks import METHODS, quietly
from tests.support.functions import regression
from tests.support.reference import Problem


def assert_certified(A, b, lam, result):
    """The same problem as a mean, which is n times smaller."""
    n = len(b)
    problem = Problem(A, b, alpha=lam / n, l1_ratio=1.0, fit_intercept=False)
    fun, allowance = (n * value for value in problem.measure(result.x))
    assert abs(result.fun - fun) <= allowance
    assert fun - n * problem.optimum <= result.gap + allowance
    if result.success:
        assert result.gap <= 1e-8 * (b @ b / 2 - fun) + allowance


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(50, 10), (20, 60)])
@pytest.mark.parametrize("limit", [0, 2, None])
def test_against_the_reference(method, shape, limit):
    A, b = regression(*shape)
    lam = 0.2 * np.abs(A.T @ b).max()
    result = quietly(aamd.solve_lasso, A, b, lam, method=method, max_iter=limit)
    assert result.success or result.nit == limit
    assert_certified(A, b, lam, result)


def test_against_scikit_learn():
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, b = regression(40, 300)
    peer = linear_model.Lasso(3 / 40, fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, b)
    x = aamd.solve_lasso(A, b, 3, tol=1e-12).x
    np.testing.assert_allclose(x, peer.coef_, atol=1e-8)
    np.testing.assert_array_equal(x == 0, peer.coef_ == 0)


@pytest.mark.parametrize("method", METHODS)
def test_an_orthogonal_design_gives_soft_thresholding(method):
    Q, b = np.linalg.qr(regression(20, 8)[0])[0], regression(20, 8, seed=1)[1]
    expected = Q.T @ b - np.clip(Q.T @ b, -0.5, 0.5)
    x = aamd.solve_lasso(Q, b, 0.5, method=method, tol=1e-13).x
    np.testing.assert_allclose(x, expected, atol=1e-6)
    np.testing.assert_array_equal(x == 0, expected == 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1, 1 + 1e-9, 1e100])
def test_zero_is_returned_from_the_threshold_up(method, factor):
    A, b = regression()
    result = aamd.solve_lasso(A, b, factor * np.abs(A.T @ b).max(), method=method)
    assert not result.x.any()
    assert result.fun == pytest.approx(b @ b / 2, rel=1e-14)


@pytest.mark.parametrize("shape", [(50, 10), (20, 60), (1, 1), (1, 5)])
@pytest.mark.parametrize("share", [0, 1e-12, 1e-6, 1 - 1e-6])
def test_extreme_strengths(shape, share):
    A, b = regression(*shape)
    lam = share * np.abs(A.T @ b).max()
    assert_certified(A, b, lam, aamd.solve_lasso(A, b, lam))


@pytest.mark.parametrize("method", METHODS)
def test_zero_duplicated_and_raw_columns(method):
    A, b = regression()
    A = np.c_[A * np.logspace(-4, 4, 10), A[:, :2], A[:, :2], 0 * b]
    result = aamd.solve_lasso(A, b, 1.0, method=method, x0=np.ones(15))
    assert_certified(A, b, 1.0, result)
    assert result.x[-1] == 0
