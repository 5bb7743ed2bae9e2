"""Every family and penalty of `solve_glm`, against an independent solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import aamd
from tests.support.checks import quietly, solve_and_check
from tests.support.problems import FAMILIES, LAYOUTS, PENALTIES, small
from tests.support.reference import Problem, find_faults

every_family = pytest.mark.parametrize("family", FAMILIES)
every_penalty = pytest.mark.parametrize("penalty", PENALTIES)

VARIANTS = {
    "plain": {},
    "weights and offsets": {"extras": True},
    "no intercept": {"extras": True, "fit_intercept": False},
    "factors": {"extras": True, "penalty_factor": np.array([0, 0, 0.5, 1, 2, 30])},
    "non-negative": {"bounds": (0, None)},
    "box without zero": {
        "extras": True,
        "bounds": (
            np.array([0.1, -np.inf, -0.1, 0.3, -np.inf, 0]),
            np.array([np.inf, -0.1, 0.1, 0.3, np.inf, 0]),
        ),
    },
}


@every_family
@every_penalty
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_optimum_and_the_gap_at_every_step(family, penalty, variant):
    problem = small(family, penalty, **VARIANTS[variant])
    result, witness = solve_and_check(problem), problem.solve()
    for limit in range(min(result.nit, 8)):
        early = quietly(aamd.solve_glm, **problem.arguments(), max_iter=limit)
        assert early.nit <= limit
        assert early.gap < np.inf
        assert not find_faults(problem, early, witness)


@every_family
@every_penalty
@pytest.mark.parametrize("method", ["aamd", "aamd0"])
def test_the_papers_methods(family, penalty, method):
    solve_and_check(small(family, penalty, extras=True), method=method)


@every_family
@pytest.mark.parametrize("seed", range(5))
def test_optimality_conditions_and_exact_zeros(family, seed):
    bounds = (-0.2, 0.3) if seed % 2 else None
    ratio = 1.0 if seed < 3 else 0.8
    problem = small(family, "l1", 40, 80, seed, True, l1_ratio=ratio, bounds=bounds)
    result = solve_and_check(problem, tol=1e-12)
    assert problem.violation(result.x).max() < 1e-5
    assert result.residual == pytest.approx(problem.violation(result.x).max(), abs=1e-12)
    inactive = np.abs(problem.gradient(problem.solve())) < 0.99 * problem.alpha * ratio
    assert not result.coef.ravel()[inactive[: result.coef.size]].any()


@every_family
@pytest.mark.parametrize(
    ("penalty", "n", "d", "layout"),
    [
        ("ridge", 6000, 40, "C"),
        ("l1", 6000, 40, "csc"),
        ("ridge", 40, 200, "csr"),
        ("elastic", 80, 1500, "F"),
    ],
)
def test_sizes_that_need_samples_chunks_and_working_sets(family, penalty, n, d, layout):
    problem = small(family, penalty, n, d, extras=True)
    solve_and_check(problem, X=LAYOUTS[layout](problem.X))


@pytest.mark.parametrize(
    ("source", "family", "strength", "optimum"),
    [
        (("adult_one_hot", True), "logistic", 1, 0.3332442341336),
        (("adult_one_hot", False), "logistic", 1, 0.3239143463189),
        (("mushroom",), "logistic", 1, 0.01316565836067),
        (("sms",), "logistic", 0.01, 0.01550661652932),
    ],
)
def test_known_optima_on_real_data(dataset, source, family, strength, optimum):
    X, y = dataset(*source)
    result = aamd.solve_glm(X, y, family, alpha=strength / len(y))
    assert -1e-13 <= result.fun - optimum <= result.gap + 1e-13
    assert result.gap <= 1e-8 * np.log(2)


def test_known_l1_optimum_on_real_data(dataset):
    X, y = dataset("sms")
    alpha = 0.01 * np.abs(X.T @ (y - y.mean())).max() / len(y)
    result = aamd.solve_glm(X.tocsc(), y, "logistic", alpha=alpha, l1_ratio=1)
    assert -1e-13 <= result.fun - 0.08347630868543 <= result.gap + 1e-13


def test_ridge_has_a_closed_form():
    problem = small()
    X, y = problem.X - problem.X.mean(axis=0), problem.y
    expected = np.linalg.solve(X.T @ X + 60 * problem.alpha * np.eye(6), X.T @ y)
    result = aamd.solve_glm(**problem.arguments(), tol=1e-14)
    np.testing.assert_allclose(result.coef, expected, atol=1e-6)
    assert result.intercept == pytest.approx(np.mean(y - problem.X @ expected), abs=1e-6)


@pytest.mark.parametrize(
    "bounds", [(0, None), (0, np.inf), ([0] * 6, [None] * 6), optimize.Bounds(0, np.inf)]
)
def test_non_negative_least_squares(bounds):
    problem = small()
    expected = optimize.nnls(problem.X, problem.y)[0]
    result = aamd.solve_glm(problem.X, problem.y, fit_intercept=False, bounds=bounds, tol=1e-13)
    np.testing.assert_allclose(result.coef, expected, atol=1e-6)
    np.testing.assert_array_equal(result.coef == 0, expected == 0)


@every_family
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_layout_of_the_result(family, fit_intercept):
    result = solve_and_check(small(family, fit_intercept=fit_intercept))
    classes = (3,) if family == "multinomial" else ()
    assert (result.coef.shape, np.shape(result.intercept)) == ((6, *classes), classes)
    parts = np.append(result.coef, result.intercept)
    np.testing.assert_array_equal(parts, np.pad(result.x, (0, parts.size - result.x.size)))


@every_family
@every_penalty
def test_warm_starts(family, penalty):
    problem = small(family, penalty, extras=True)
    first = solve_and_check(problem, tol=1e-12)
    assert solve_and_check(problem, x0=first.x).nit == 0
    for x0 in (first.coef, first.x + 0.01, np.full_like(first.x, 1e3), -1e200 * first.x):
        solve_and_check(problem, x0=x0)


@every_family
@pytest.mark.parametrize("extras", [False, True])
def test_an_optimal_null_model_is_returned(family, extras):
    problem = small(family, "l1", extras=extras, alpha=100.0)
    result = solve_and_check(problem)
    assert not result.coef.any()
    assert result.nit == 0


@every_family
@every_penalty
def test_integer_weights_repeat_rows(family, penalty):
    problem, counts = small(family, penalty, extras=True), np.arange(1, 61) % 4
    rows = np.repeat(np.arange(60), counts)
    repeated = replace(
        problem,
        X=problem.X[rows],
        y=problem.y[rows],
        offset=problem.offset[rows],
        sample_weight=None,
    )
    solve_and_check(repeated, **problem.arguments(sample_weight=counts))


@pytest.mark.parametrize("penalty", ["none", "l1"])
@pytest.mark.parametrize("scale", [2.0**-100, 2.0**100])
def test_tol_means_the_same_at_any_scale(penalty, scale):
    base = small("gaussian", penalty)
    for x_scale, y_scale in (scale, 1), (1, scale), (scale, scale):
        alpha = base.alpha * x_scale * y_scale
        solve_and_check(Problem(base.X * x_scale, base.y * y_scale, alpha=alpha, l1_ratio=1.0))
