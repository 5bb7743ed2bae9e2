"""`minimize` on well-behaved convex functions."""

import numpy as np
import pytest
from scipy import optimize

import aamd
from tests.support import functions
from tests.support.checks import METHODS, ends_with, quietly
from tests.support.functions import Recorder, bowl, least_squares, regression

every_method = pytest.mark.parametrize("method", METHODS)
A, b = regression()
CURVATURES, CENTRE = np.logspace(0, 2, 10), np.linspace(-1, 2, 10)
CASES = {
    "least squares": (least_squares(A, b), 0),
    "log-sum-exp": (functions.log_sum_exp(A, b), 0),
    "fourth powers from afar": (functions.fourth_powers(A, b), 100),
    "smoothed absolute": (functions.smoothed_absolute(A, b), 0),
    "quartic": (functions.quartic(A[:15], A[15:30], A[30:], b[:15]), 1),
    "logistic": (functions.paper_logistic(A, b, 0.01), 0),
}


# The paper's methods stall on the far start, which test_hard_functions.py holds them to admit.
@pytest.mark.parametrize(
    ("method", "case"), [(m, c) for m in METHODS for c in CASES if m == "auto" or "afar" not in c]
)
def test_against_scipy(method, case):
    fun, x0 = Recorder(CASES[case][0]), np.full(10, CASES[case][1])
    result = aamd.minimize(fun, x0, method=method)
    assert result.nfev == len(fun.points)
    value, gradient = fun(result.x)
    assert result.fun == value
    assert result.residual == np.abs(gradient).max() <= 1e-6
    assert result.gap is None
    assert value == pytest.approx(optimize.minimize(fun, x0, jac=True, tol=1e-10).fun, abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_accuracy_beyond_what_function_values_resolve(case):
    fun, start = CASES[case]
    result = aamd.minimize(fun, np.full(10, start), tol=1e-11)
    assert np.abs(fun(result.x)[1]).max() <= 1e-11


@pytest.mark.parametrize("penalty", [None, aamd.penalties.NonNegative()])
@pytest.mark.parametrize("height", [1e-100, 1e-8, 1e8, 1e100])
@pytest.mark.parametrize("width", [1e-30, 1e-8, 1, 1e8, 1e30])
def test_the_default_does_not_depend_on_scale(penalty, height, width):
    fun = bowl(CURVATURES * height / width**2, CENTRE * width)
    result = aamd.minimize(fun, np.zeros(10), penalty=penalty, tol=1e-8 * height / width)
    expected = CENTRE if penalty is None else CENTRE.clip(0)
    np.testing.assert_allclose(result.x / width, expected, atol=1e-8)


@every_method
@pytest.mark.parametrize("limit", [0, 1, 5, 20, None])
@pytest.mark.parametrize("lam", [None, 1.5])
def test_mu_yields_a_true_gap(method, limit, lam):
    fun, threshold = bowl(CURVATURES, CENTRE), (lam or 0) / CURVATURES
    best = CENTRE - np.clip(CENTRE, -threshold, threshold)
    optimum = fun(best)[0] + (lam or 0) * np.abs(best).sum()
    options = {"penalty": lam and aamd.penalties.L1(lam), "method": method, "max_iter": limit}
    result = quietly(aamd.minimize, fun, np.zeros(10), mu=1, **options)
    assert result.fun - optimum <= result.gap + 1e-14
    assert limit is not None or result.gap <= 10 * 1e-12 / 2


def test_mu_is_relative_to_the_mirror_map():
    mirror, fun = aamd.mirrors.Diagonal(CURVATURES), bowl(CURVATURES, CENTRE)
    result = quietly(aamd.minimize, fun, np.zeros(10), mu=1, mirror=mirror, max_iter=0)
    assert result.gap == pytest.approx(result.fun, rel=1e-14)


@pytest.mark.parametrize("args", [(CENTRE,), CENTRE])
def test_a_separate_jac_and_args(args):
    result = aamd.minimize(
        lambda x, c: np.sum((x - c) ** 2), [0] * 10, jac=lambda x, c: 2 * (x - c), args=args
    )
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-6)


@pytest.mark.parametrize("x0", [0, 0.0, [0], np.float32(0), np.zeros(1)])
def test_one_variable(x0):
    result = aamd.minimize(lambda x: (np.exp(x) - 2 * x, float(np.exp(x[0]) - 2)), x0)
    assert result.x == pytest.approx([np.log(2)], abs=1e-6)


@every_method
def test_a_start_at_the_minimum(method):
    result = aamd.minimize(bowl(CURVATURES, CENTRE), CENTRE, method=method, tol=0)
    assert (result.nit, result.nfev, result.fun) == (0, 1, 0)
    assert not np.shares_memory(result.x, CENTRE)


@pytest.mark.parametrize("bounds", [None, (-100, 100)])
def test_the_units_of_the_variables_are_learnt(bounds):
    """Without the diagonal, 300 distinct curvatures would take at least as many steps."""
    centre = np.linspace(-1, 2, 300)
    result = aamd.minimize(bowl(np.logspace(0, 4, 300), centre), np.zeros(300), bounds=bounds)
    np.testing.assert_allclose(result.x, centre, atol=1e-8)
    assert result.nfev < 300


def test_many_variables():
    centre = np.linspace(-1, 1, 100_000)
    result = aamd.minimize(bowl(2 + centre, centre), np.zeros(centre.size))
    np.testing.assert_allclose(result.x, centre, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [1, 2, 7])
def test_max_nfev(method, limit):
    fun = Recorder(least_squares(*regression()))
    result = ends_with("max_nfev", aamd.minimize, fun, np.ones(10), max_nfev=limit, method=method)
    assert result.nfev == len(fun.points) == limit
    assert result.fun == fun(result.x)[0] <= fun(np.ones(10))[0]


def test_max_nfev_also_limits_the_checks_at_the_end():
    fun = least_squares(*regression())
    for limit in range(1, aamd.minimize(fun, np.ones(10)).nfev):
        assert quietly(aamd.minimize, fun, np.ones(10), max_nfev=limit).nfev <= limit
    with pytest.raises(ValueError, match="max_nfev"):
        aamd.minimize(fun, np.ones(10), max_nfev=0)
