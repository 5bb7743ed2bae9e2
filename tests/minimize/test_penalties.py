"""The penalties of `minimize`, against CVXPY."""

import functools
import pickle

import numpy as np
import pytest

import aamd
from aamd import mirrors, penalties
from tests.support.checks import METHODS, quietly
from tests.support.functions import Recorder, bowl, least_squares, regression

cp = pytest.importorskip("cvxpy")


class Ball:
    """A constraint of the user's own: |x| <= 0.2."""

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 0.2 * (1 + 1e-12) else np.inf

    def prox(self, v, step):
        return v * 0.2 / max(np.linalg.norm(v), 0.2)


WEIGHTS, GROUPS = np.arange(6.0), [[0, 3], [1, 2, 5]]
LOWER, UPPER = np.array([-1, 0.1, -0.05, 0, -9, 0.2]), np.array([-0.1, 1, 0.05, 9, 0, 0.2])
# Each penalty, and its term and constraints in CVXPY.
CASES = {
    "l1": (penalties.L1(3), lambda x: (3 * cp.norm1(x), [])),
    "weighted l1": (penalties.L1(WEIGHTS), lambda x: (WEIGHTS @ cp.abs(x), [])),
    "elastic net": (
        penalties.ElasticNet(2, WEIGHTS),
        lambda x: (2 * cp.norm1(x) + WEIGHTS @ cp.square(x) / 2, []),
    ),
    "groups": (
        penalties.GroupL1(5, GROUPS),
        lambda x: (5 * sum(cp.norm(x[g]) for g in GROUPS), []),
    ),
    "labels": (
        penalties.GroupL1(5, [7, 7, -1, -1, 7, 2]),
        lambda x: (5 * sum(cp.norm(x[g]) for g in ([0, 1, 4], [2, 3], [5])), []),
    ),
    "box": (penalties.Box(LOWER, UPPER), lambda x: (0, [x >= LOWER, x <= UPPER])),
    "half box": (penalties.Box(None, 0.05), lambda x: (0, [x <= 0.05])),
    "non-negative": (penalties.NonNegative(), lambda x: (0, [x >= 0])),
    "simplex": (penalties.Simplex(), lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "ball": (Ball(), lambda x: (0, [cp.norm(x) <= 0.2])),
}
FEASIBLE = {
    "box": lambda x: np.all((x >= LOWER) & (x <= UPPER)),
    "half box": lambda x: x.max() <= 0.05,
    "non-negative": lambda x: x.min() >= 0,
    "simplex": lambda x: x.min() >= 0 and abs(x.sum() - 1) <= 1e-14,
    "ball": lambda x: Ball().value(x) == 0,
}
every_penalty = pytest.mark.parametrize("name", CASES)
every_method = pytest.mark.parametrize("method", METHODS)


def conic_solution(name, A, b, lower=None):
    x = cp.Variable(6)
    term, constraints = CASES[name][1](x)
    constraints += [] if lower is None else [x >= lower]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + term), constraints)
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9), x.value


@functools.cache
def regression_solution(name):
    return conic_solution(name, *regression(30, 6))


@every_penalty
@every_method
def test_minimize_against_cvxpy(name, method):
    fun, penalty = least_squares(*regression(30, 6)), CASES[name][0]
    optimum, x = regression_solution(name)
    result = aamd.minimize(fun, np.ones(6), penalty=penalty, method=method)
    assert result.fun == pytest.approx(optimum, abs=1e-7)
    assert result.fun == pytest.approx(fun(result.x)[0] + penalty.value(result.x), rel=1e-15)
    np.testing.assert_allclose(result.x, x, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "lower"), [*((name, None) for name in CASES), ("l1", -0.01), ("elastic net", -0.01)]
)
def test_the_learnt_map_copes_with_correlated_columns_in_raw_units(name, lower):
    """The condition number is near 1e5."""
    A, b = regression(30, 6)
    A, b = (A + 3 * A[:, :1]) * np.geomspace(0.3, 30, 6), 10 * b
    optimum, x = conic_solution(name, A, b, lower)
    options = {"penalty": CASES[name][0], "bounds": (lower, None)}
    result = aamd.minimize(least_squares(A, b), np.ones(6), **options)
    assert result.fun == pytest.approx(optimum, rel=1e-8)
    np.testing.assert_allclose(result.x, x, atol=1e-3)
    np.testing.assert_array_equal(result.x == 0, np.abs(x) < 1e-7)
    assert result.nfev <= 100


@every_penalty
def test_prox_against_cvxpy(name):
    v, step = np.array([2, -0.1, 0.4, -3, 0.02, 0.3]), 0.25
    expected = conic_solution(name, np.eye(6) / np.sqrt(step), v / np.sqrt(step))[1]
    np.testing.assert_allclose(CASES[name][0].prox(v, step), expected, atol=1e-4)


@every_penalty
@pytest.mark.parametrize("seed", range(4))
def test_fixed_points_and_gaps_on_random_problems(name, seed):
    A, b = regression(12, 6, seed)
    fun, penalty, mu = least_squares(A, 3 * b), CASES[name][0], np.linalg.eigvalsh(A.T @ A)[0]
    result = aamd.minimize(fun, b[:6], penalty=penalty, tol=1e-10)
    step = penalty.prox(result.x - fun(result.x)[1], 1.0)
    np.testing.assert_allclose(step, result.x, atol=1e-9)
    for limit in (1, 3, 10):
        early = quietly(aamd.minimize, fun, b[:6], penalty=penalty, mu=mu, max_iter=limit)
        assert early.fun - result.fun <= early.gap + 1e-13


@every_method
@pytest.mark.parametrize("name", FEASIBLE)
@pytest.mark.parametrize("size", [0, 5, 1e20])
def test_every_evaluation_is_feasible(name, method, size):
    fun, x0 = Recorder(least_squares(*regression(30, 6))), size * np.cos(np.arange(6))
    result = aamd.minimize(fun, x0, penalty=CASES[name][0], method=method)
    assert all(FEASIBLE[name](x) for x in fun.points)
    assert result.fun == pytest.approx(regression_solution(name)[0], abs=1e-7)


@pytest.mark.parametrize("name", FEASIBLE)
def test_a_broken_constraint_has_infinite_value(name):
    assert CASES[name][0].value(np.array([-5.0, 5, 0, 0, 0, 0])) == np.inf


@pytest.mark.parametrize("v", [[1e300, -1e300, 0], [1e17, 1e17, 1e17], [-1e-300] * 3, [7.0]])
def test_projections_onto_the_simplex_at_extremes(v):
    largest = np.equal(v, max(v))
    np.testing.assert_allclose(penalties.Simplex().prox(v, 1), largest / largest.sum())


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_group_norms_neither_overflow_nor_vanish(scale):
    penalty, v = penalties.GroupL1(1, [[0, 1]]), scale * np.array([3, 4])
    np.testing.assert_allclose(penalty.value(v), 5 * scale)
    np.testing.assert_allclose(penalty.prox(v, scale), 0.8 * v)


def test_a_linear_objective_ends_at_a_vertex():
    costs = np.array([3.0, -1, 2])
    for penalty, vertex in (penalties.Simplex(), [0, 1, 0]), (penalties.Box(-2, 5), [-2, 5, -2]):
        result = aamd.minimize(lambda x: (costs @ x, costs), np.zeros(3), penalty=penalty)
        np.testing.assert_allclose(result.x, vertex, atol=1e-14)


@every_method
@pytest.mark.parametrize("name", ["l1", "elastic net", "box", "non-negative"])
def test_separable_penalties_in_a_diagonal_map(name, method):
    options = {"penalty": CASES[name][0], "mirror": mirrors.Diagonal(1 + WEIGHTS)}
    result = aamd.minimize(least_squares(*regression(30, 6)), np.ones(6), method=method, **options)
    assert result.fun == pytest.approx(regression_solution(name)[0], abs=1e-7)


@pytest.mark.parametrize(
    ("mirror", "name"),
    [
        (mirrors.SymmetrizedLogistic(), "simplex"),
        (mirrors.NormPolynomial(), "groups"),
        (mirrors.Quadratic(np.eye(6) + 1), "ball"),
        (mirrors.Diagonal(1 + WEIGHTS), "ball"),
    ],
)
def test_a_pair_without_a_prox_is_refused_by_name(mirror, name):
    penalty = CASES[name][0]
    with pytest.raises(ValueError, match=f"{type(penalty).__name__}.*{type(mirror).__name__}"):
        aamd.minimize(bowl(1, 0), np.ones(6), mirror=mirror, penalty=penalty)


@every_penalty
def test_pickling(name):
    copy = pickle.loads(pickle.dumps(CASES[name][0]))
    np.testing.assert_array_equal(copy.prox(WEIGHTS, 0.1), CASES[name][0].prox(WEIGHTS, 0.1))


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (penalties.L1, [-1], "lam"),
        (penalties.L1, [[1, np.nan]], "lam"),
        (penalties.L1, [np.inf], "lam"),
        (penalties.L1, [[1, 2]], "penalty.*each entry of x"),
        (penalties.ElasticNet, [1, -1], "l2"),
        (penalties.ElasticNet, [[1, 2], [1, 2, 3]], "same length"),
        (penalties.GroupL1, [-1, [[0]]], "lam"),
        (penalties.GroupL1, [1, [[0, 1], [1, 2]]], "overlap"),
        (penalties.GroupL1, [1, [[0, -1]]], "(?i)group"),
        (penalties.GroupL1, [1, [[0, 3]]], "(?i)group"),
        (penalties.GroupL1, [1, [[0, 2**40]]], "(?i)group"),
        (penalties.GroupL1, [1, [[0, 2**70]]], "(?i)group"),
        (penalties.GroupL1, [1, [0, 0, 1, 1]], "(?i)group"),
        (penalties.GroupL1, [1, [0, 1]], "(?i)group"),
        (penalties.Box, [1, 0], "lower"),
        (penalties.Box, [np.nan, 0], "lower"),
        (penalties.Box, [np.inf, None], "lower"),
        (penalties.Box, [[0, 0], 1], "penalty.*each entry of x"),
    ],
)
def test_invalid_penalties(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        aamd.minimize(bowl(1, 0), np.ones(3), penalty=kind(*arguments))


@pytest.mark.parametrize("penalty", ["l1", 0.1, penalties.Simplex])
def test_what_is_not_a_penalty(penalty):
    with pytest.raises(TypeError, match="penalty must"):
        aamd.minimize(bowl(1, 0), np.ones(3), penalty=penalty)
