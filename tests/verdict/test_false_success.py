"""Fits that a loose scale or a generous allowance would pass off as right.

Each expected value is a closed form, or comes from the independent solver of `tests.support`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aamd
from tests.support.checks import quietly
from tests.support.other_references import CoxProblem, QuantileProblem
from tests.support.reference import Problem

SEEDS = range(3)


def indicators(codes):
    return np.eye(codes.max() + 1)[codes]


def dominated_lasso(seed, size, n=60, d=200):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d))
    X[:, 0] *= size
    return Problem(
        X, X[:, :4] @ [1, 1, -1, 0.5] + 0.1 * rng.standard_normal(n), "gaussian", 0.01, 1
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [3e4, 1e7])
@pytest.mark.parametrize(("n", "d"), [(60, 200), (500, 40)])
def test_one_large_column_leaves_a_lasso_its_small_coefficients(seed, size, n, d):
    problem = dominated_lasso(seed, size, n, d)
    fit, best = aamd.solve_glm(**problem.arguments()), problem.solve().astype(float)
    assert fit.success
    np.testing.assert_allclose(fit.x, best, atol=1e-4)
    assert np.array_equal(np.abs(fit.coef) > 1e-6, np.abs(best[:-1]) > 1e-6)
    paper = aamd.solve_lasso(problem.X, problem.y, 0.01 * n)
    alone = replace(problem, fit_intercept=False)
    np.testing.assert_allclose(paper.x, alone.solve().astype(float), atol=1e-4)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(("n", "d"), [(60, 200), (500, 40)])
def test_one_large_column_leaves_a_path_its_small_coefficients(l1_ratio, n, d):
    problem, alphas = dominated_lasso(0, 3e4, n, d), np.geomspace(1, 0.01, 12)
    path = aamd.glm_path(problem.X, problem.y, alphas=alphas, l1_ratio=l1_ratio)
    assert path.success
    for alpha, coef in zip(alphas, path.coefs, strict=True):
        best = replace(problem, alpha=alpha, l1_ratio=l1_ratio).solve().astype(float)
        np.testing.assert_allclose(coef, best[:-1], atol=3e-4)


@pytest.mark.parametrize("penalty", [{}, {"alpha": 0.05}, {"alpha": 0.05, "l1_ratio": 1}])
def test_one_large_response_moves_no_other(penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 60)) + 3 * rng.standard_normal((300, 1))
    Y = X[:, :5] @ rng.standard_normal((5, 40)) + rng.standard_normal((300, 40))
    Y[:, 0] *= 1e9
    fit = aamd.solve_glm(X, Y, **penalty)
    assert fit.success
    for k in 1, 39:
        best = Problem(X, Y[:, k], **penalty).solve().astype(float)
        np.testing.assert_allclose(fit.coef[:, k], best[:-1], atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("absorbs", [False, True])
@pytest.mark.parametrize(
    ("family", "span"), [("tweedie", 360), ("gamma", 360), ("gamma", 750), ("poisson", 300)]
)
def test_an_offset_that_a_factor_undoes_changes_no_slope(seed, absorbs, family, span):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.standard_normal(200), "a": np.arange(200) % 10})
    table["y"] = rng.gamma(2, np.exp(0.4 * table.x) / 2)
    formula = "y ~ x | a" if absorbs else "y ~ x + C(a)"
    problem = Problem(np.c_[table.x, indicators(table.a)[:, 1:]], table.y.values, family)
    slope = float(replace(problem, huber_delta=1.5).solve()[0])
    fit = aamd.glm(formula, table, family, offset=table.a * span / 9)
    assert fit.success
    assert fit.params["x"] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("offset", "alpha"), [(46, 0), (400, 0), (46, 0.01), (400, 0.01)])
def test_a_poor_null_model_loosens_nothing(seed, offset, alpha):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.standard_normal(200), np.ones(200)]
    y = 1.0 * rng.poisson(np.exp(0.6 * X[:, 0]))
    problem = Problem(X, y, "poisson", alpha, 0, False, offset=np.full(200, 1.0 * offset))
    fit = aamd.solve_glm(**problem.arguments())
    assert fit.success
    np.testing.assert_allclose(fit.x, problem.solve([0, -offset]).astype(float), atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("absorbs", [False, True])
@pytest.mark.parametrize("huge", [-1e9, -1e15, -1e30])
def test_one_huge_entry_beside_a_large_factor_excuses_no_other_row(seed, absorbs, huge):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.standard_normal(8000), "a": np.arange(8000) % 400})
    table["y"] = 1.0 * (rng.logistic(size=8000) < table.x)
    table.loc[400:799, "y"], table.loc[800:1199, "y"] = 0, 1
    formula = "y ~ x | a" if absorbs else "y ~ x + C(a)"
    # At any positive slope that row has no loss.
    without = aamd.glm(formula, table[1:], "logistic")
    table.loc[0, ["x", "y"]] = huge, 0
    fit = aamd.glm(formula, table, "logistic")
    assert fit.success
    assert fit.params["x"] == pytest.approx(without.params["x"], abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("alpha", [0, 0.01])
@pytest.mark.parametrize("huge", [1e12, 1e20])
def test_one_huge_entry_in_a_cox_model_excuses_no_other_row(seed, alpha, huge):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 2))
    times = rng.exponential(np.exp(-X[:, 0]))
    first = times.argmin()
    rest = np.arange(100) != first
    problem = CoxProblem(
        X[rest], np.ones(99), "cox", alpha * 100 / 99, 0, False, huber_delta="efron",
        times=times[rest, None], strata=np.zeros(99, int),
    )  # fmt: skip
    X[first, 0] = huge
    fit = quietly(aamd.solve_glm, X, np.c_[times, np.ones(100)], "cox", alpha=alpha)
    assert not fit.separating
    assert fit.gap >= fit.fun - 0.99 * problem.optimum - 1e-12
    assert fit.success or huge > 1e15
    if fit.success:
        np.testing.assert_allclose(fit.coef, problem.solve().astype(float), atol=1e-4)


@pytest.mark.parametrize("unit", [1e-100, 1e-16, 1e16, 1e100])
@pytest.mark.parametrize("penalty", [{}, {"alpha": 0.1}, {"alpha": 0.01, "l1_ratio": 1}])
def test_the_units_of_y_change_only_the_intercept_of_a_gamma_fit(unit, penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 4))
    y = rng.gamma(2, np.exp(0.5 * X[:, 0]))
    best = Problem(X, y, "gamma", **penalty).solve().astype(float)
    fit = aamd.solve_glm(X, unit * y, "gamma", **penalty)
    assert fit.success
    np.testing.assert_allclose(fit.coef, best[:-1], atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("degree", [3, 4, 5, 6])
def test_raw_powers_of_a_year_are_fitted_or_named(seed, degree):
    rng = np.random.default_rng(seed)
    years = np.repeat(np.arange(2010.0, 2025), 4)
    basis = np.vander((years - 2017) / 7, degree + 1)
    y = basis @ rng.standard_normal(degree + 1) + 0.05 * rng.standard_normal(60)
    least = np.linalg.lstsq(basis, y, rcond=None)[1][0] / 120
    fit = quietly(aamd.solve_glm, years[:, None] ** np.arange(1, degree + 1), y)
    if fit.fun > least * (1 + 1e-4):
        assert "olumns: " in fit.message
        # A sixth power's own part is under its rounding, so the gap is of the model without it.
        assert fit.gap is None or degree == 6
        assert not fit.success or fit.fun < 1.5 * least


@pytest.mark.parametrize("seed", SEEDS)
def test_a_ridge_path_on_nearly_equal_free_columns_has_true_gaps(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2000, 6))
    X[:, 1] = X[:, 0] + 1e-10 * X[:, 1]
    y = X[:, 0] + X[:, 2] + rng.standard_normal(2000)
    factors, alphas = np.array([0, 0, 1, 1, 1, 1.0]), np.geomspace(1, 0.01, 10)
    path = quietly(aamd.glm_path, X, y, l1_ratio=0, alphas=alphas, penalty_factor=factors)
    apart = np.c_[X[:, 0], X[:, 1] - X[:, 0], X[:, 2:]]  # That difference is exact.
    for k, alpha in enumerate(alphas):
        best = Problem(apart, y, alpha=alpha, penalty_factor=factors)
        given = replace(best, X=X).objective(np.r_[path.coefs[k], path.intercepts[k]])
        assert path.gaps[k] >= given - best.optimum - 1e-9
        assert path.statuses[k] != "converged" or given - best.optimum < 1e-7


@pytest.mark.parametrize("limit", range(5, 30))
def test_a_limit_does_not_waive_the_coefficients(limit):
    rng, groups = np.random.default_rng(0), np.arange(90) % 3
    y = rng.poisson(np.array([1e9, 3, 8])[groups])
    fit = quietly(aamd.solve_glm, indicators(groups)[:, 1:], y, "poisson", max_iter=limit)
    assert fit.status in ("converged", "max_iter")
    if fit.success:
        means = [y[groups == g].mean() for g in range(3)]
        np.testing.assert_allclose(fit.predict(np.eye(3)[:, 1:]), means, rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_column_that_effects_explain_is_named_where_the_objective_is_zero(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(30, size=600), rng.integers(8, size=600)
    table = pd.DataFrame({"a": a, "b": b, "x": rng.standard_normal(600)})
    table["u"] = rng.standard_normal(30)[a] + rng.standard_normal(8)[b]
    table["y"] = rng.gamma(4, np.exp(0.3 * table.x))
    plain = aamd.glm("y ~ x | a + b", table, "poisson")
    # Times c, the objective is c (F - mean(y) log c).
    table["y"] *= np.exp(plain.fun / table.y.mean())
    fit = aamd.glm("y ~ u + x | a + b", table, "poisson")
    assert fit.success
    assert abs(fit.fun) < 1e-9
    assert fit.coef[0] == 0
    assert "Aliased columns: 'u'" in fit.message
    assert fit.coef[1] == pytest.approx(plain.coef[0], abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_median_is_judged_on_the_intercept_that_is_returned(seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1000, size=101).astype(float)
    y = 0.01 * steps + rng.standard_normal(101)
    fit = quietly(aamd.solve_glm, (1.7e15 + steps)[:, None], y, "quantile")
    problem = QuantileProblem(steps[:, None], y, "quantile", huber_delta=(0.5, 0))
    x = np.array([fit.coef[0], np.longdouble(fit.coef[0]) * 1.7e15 + fit.intercept])
    error = problem.objective(x) - problem.optimum
    assert fit.gap >= error - 1e-6
    assert not fit.success or fit.gap <= 1e-8 * (problem.objective(problem.null) - fit.fun)


@pytest.mark.parametrize("power", [44, 50, 52])
def test_a_column_that_varies_in_its_last_bits_is_fitted_or_named(power):
    bit = 1.0 * (np.arange(40) % 2)
    fit = quietly(aamd.solve_glm, (2.0**power + bit)[:, None], bit)
    assert not fit.success or fit.fun < 1e-20
    assert fit.success or "olumns: 0" in fit.message
    assert fit.gap is None or fit.gap >= fit.fun


def negative_binomial_profile(theta, y, groups):
    """With a mean for each group, those are the groups' own at any theta."""
    means = (np.bincount(groups, y) / np.bincount(groups))[groups]
    return stats.nbinom.logpmf(y, theta, theta / (theta + means)).sum()


@pytest.mark.parametrize("seed", range(12))
def test_theta_is_the_highest_of_several_maxima(seed):
    rng, groups = np.random.default_rng(seed), np.arange(40) // 20
    y = np.r_[rng.negative_binomial(0.5, 0.15, 20), rng.poisson(1e4, 20)]
    fit = aamd.solve_glm(groups[:, None], y, "negative_binomial")
    best = max(negative_binomial_profile(t, y, groups) for t in np.geomspace(1e-2, 1e7, 400))
    assert fit.success
    assert negative_binomial_profile(min(fit.theta, 1e7), y, groups) >= best - 1e-3


@pytest.mark.parametrize("family", ["gaussian", "huber", "quantile", "gamma", "tweedie", "poisson"])
@pytest.mark.parametrize(
    ("x_unit", "y_unit"), [(1, 1e-200), (1e-156, 1), (1e-200, 1), (1e200, 1), (1, 1e200)]
)
def test_entries_beyond_the_range_are_refused(family, x_unit, y_unit):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 2))
    y = rng.gamma(3, np.exp(0.5 * X[:, 0]))
    with pytest.raises(ValueError, match=r"too (small|large) to square.*rescale"):
        aamd.solve_glm(X * [x_unit, 1], y * y_unit, family)
