"""Proxes that are the user's: PyProximal's operators, and sets that rounding may leave."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.support.checks import quietly
from tests.support.functions import least_squares, regression

cp = pytest.importorskip("cvxpy")
pyproximal = pytest.importorskip("pyproximal")
proximal = pytest.importorskip("bench.minimize.proximal")

X, Y = regression(60, 12)
FUN, START = least_squares(X, 3 * Y), np.zeros(12)


def reference(term):
    """`term` gives a penalty or a constraint."""
    x = cp.Variable(12)
    own = term(x)
    penalty, constraints = (0, [own]) if isinstance(own, cp.constraints.Constraint) else (own, [])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ x - 3 * Y) / 2 + penalty), constraints)
    problem.solve(solver="CLARABEL")
    return x.value, problem.value


def total_variation(x):
    return 5 * cp.norm1(cp.diff(x))


@pytest.mark.parametrize(
    ("operator", "term"),
    [
        (pyproximal.L1(10.0), lambda x: 10 * cp.norm1(x)),
        (pyproximal.Euclidean(10.0), lambda x: 10 * cp.norm(x)),
        (pyproximal.Box(-0.1, 0.2), lambda x: cp.abs(x - 0.05) <= 0.15),
        (pyproximal.EuclideanBall(START, 0.5), lambda x: cp.norm(x) <= 0.5),
        (pyproximal.L1Ball(12, 1.0, xtol=1e-13), lambda x: cp.norm1(x) <= 1),
        (pyproximal.Nuclear((3, 4), 20.0), lambda x: 20 * cp.normNuc(cp.reshape(x, (3, 4), "C"))),
        (pyproximal.TV((12,), 5.0, niter=300, rtol=0), total_variation),
    ],
    ids=lambda own: type(own).__name__,
)
def test_an_operator_as_it_is(operator, term):
    x, value = reference(term)
    result = aamd.minimize(lambda x: FUN(x.ravel()), START, penalty=operator)
    assert_allclose(result.x, x, atol=2e-4)
    assert_allclose(result.fun, value, rtol=1e-7)


@pytest.mark.parametrize(
    ("operator", "term"),
    [
        (pyproximal.TV((12,), 5.0), total_variation),
        (pyproximal.TV((12,), 5.0, niter=3), total_variation),
        (pyproximal.L1Ball(12, 1.0), lambda x: cp.norm1(x) <= 1),
    ],
    ids=lambda own: type(own).__name__,
)
def test_a_rough_prox_is_right_or_is_named(operator, term):
    result = quietly(aamd.minimize, FUN, START, penalty=operator)
    if result.success:
        assert_allclose(result.x, reference(term)[0], atol=2e-4)
    else:
        assert "prox is not exact" in result.message


@pytest.mark.parametrize("radius", [0.1, 0.3, 0.7, 1 / 3])
@pytest.mark.parametrize("method", ["auto", "aamd"])
def test_a_ball_that_its_projection_misses_by_rounding(radius, method):
    class Ball:
        def value(self, x):
            return 0.0 if np.linalg.norm(x) <= radius else np.inf

        def prox(self, v, step):
            return v * (radius / max(np.linalg.norm(v), radius))

    x, value = reference(lambda x: cp.norm(x) <= radius)
    result = aamd.minimize(FUN, START + 1, penalty=Ball(), method=method)
    assert_allclose(result.x, x, atol=1e-4)
    assert_allclose(result.fun, value, rtol=1e-7)


def test_matrix_completion_takes_one_svd_for_each_evaluation():
    counted = proximal.Counted(proximal.GROUPS["tuned on"]["completion"]())
    result = aamd.minimize(counted.problem.fun, np.zeros(3000), penalty=counted)
    assert counted.calls <= result.nfev + 5 < 80
    step = result.x - counted.problem.fun(result.x)[1]
    assert_allclose(counted.prox(step, 1), result.x, atol=1e-7)
