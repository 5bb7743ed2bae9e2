"""Data in which rounding must not pass for information."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aamd
from aamd.families import Quantile
from tests.support.checks import quietly

rng = np.random.default_rng(0)
N = 300
X = rng.standard_normal((N, 2))
Y = X[:, 0] + rng.standard_normal(N)


@pytest.mark.parametrize("starts", [False, True])
def test_cox_times_that_differ_by_rounding_are_ties(starts):
    entry, years, events = rng.uniform(20, 60, N), rng.integers(2, 9, N) / 10, Y < 1
    rounded = (entry + years) - entry
    assert np.unique(rounded).size > np.unique(years).size
    first = [np.where(Y > 0, (entry + 0.1) - entry, 0)] * starts
    exact = [np.where(Y > 0, 0.1, 0)] * starts
    fit = aamd.solve_glm(X, np.column_stack([*first, rounded, events]), "cox")
    assert_allclose(fit.x, aamd.solve_glm(X, np.column_stack([*exact, years, events]), "cox").x)


def test_seconds_since_1970_are_no_ties():
    times = rng.permutation(N)
    far, near = (aamd.solve_glm(X, np.c_[t, Y < 1], "cox") for t in (1.7e9 + times, times))
    assert_allclose(far.x, near.x)


@pytest.mark.parametrize("seed", range(8))
def test_a_function_of_time_alone_is_aliased_in_a_cox_model(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"stop": np.tile(np.arange(1.0, 9), N), "x": X[:, 0].repeat(8)})
    data["e"] = rng.random(8 * N) < 0.1
    fit, lean = (
        aamd.glm(f"Surv(stop - 1, stop, e) ~ {right}", data, "cox", covariance="model")
        for right in ("x * log(stop)", "x + x:log(stop)")
    )
    assert_allclose(fit.std_errors, np.insert(lean.std_errors, 1, np.nan), rtol=1e-4)
    assert_allclose(fit.x, np.insert(lean.x, 1, 0), atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "huber", "quantile"])
@pytest.mark.parametrize("parts", [2, 30])
def test_shares_that_add_up_to_one_are_aliased_with_the_intercept(family, parts):
    shares = rng.random((N, parts))
    total = sum((shares / shares.sum(axis=1, keepdims=True)).T)
    assert np.ptp(total) > 0
    covariance = None if family == "quantile" else "model"
    fit, lean = (
        aamd.solve_glm(A, abs(Y), family, covariance=covariance) for A in (np.c_[X, total], X)
    )
    assert_allclose(fit.predict(np.c_[X, total]), lean.predict(X), atol=1e-4)
    if covariance:
        assert fit.coef[2] == 0
        assert_allclose(fit.std_errors, np.insert(lean.std_errors, 2, np.nan), rtol=1e-4)


@pytest.mark.parametrize("family", ["quantile", Quantile(0.8), "huber"])
@pytest.mark.parametrize("far", [1e12, 1e20, -1e100])
@pytest.mark.parametrize("rows", [N, 10 * N])
def test_how_far_an_outlier_lies_changes_nothing(family, far, rows):
    A = np.resize(X, (rows, 2)) + np.arange(rows)[:, None] / rows
    y = np.resize(Y, rows)
    huge, large = (np.r_[size, size, y[2:]] for size in (far, np.sign(far) * 1e3))
    fit, expected = aamd.solve_glm(A, huge, family), aamd.solve_glm(A, large, family)
    assert_allclose(fit.x, expected.x, atol=1e-4 if family == "huber" else 1e-9)
    slope = (
        fit.huber_delta
        if family == "huber"
        else 0.5
        if family == "quantile"
        else 0.8
        if far > 0
        else 0.2
    )
    assert fit.fun == pytest.approx(2 * slope * abs(far) / rows)
    paths = (aamd.glm_path(A, t, family, alphas=[0.1, 0.01]) for t in (huge, large))
    assert_allclose(*(path.coefs for path in paths), atol=1e-3)


def test_far_targets_that_the_model_explains_are_fitted():
    group = np.arange(N) < 20
    fit = aamd.solve_glm(group[:, None], np.where(group, 1e12, Y), "quantile")
    assert fit.coef[0] == pytest.approx(1e12)


@pytest.mark.parametrize("size", [1e12, 1e16, 1e30])
@pytest.mark.parametrize("options", [{}, {"alpha": 1e-3}, {"alpha": 1e-3, "l1_ratio": 1}])
@pytest.mark.parametrize("family", ["logistic", "probit", "multinomial", "poisson", "cox"])
def test_a_huge_entry_in_a_separated_row_excuses_no_other_row(family, options, size):
    """Such as a code for a missing value. Its row has no loss at the minimum, whatever its size."""
    rng = np.random.RandomState(0)
    X = rng.standard_normal((300, 3))
    means = np.exp(X @ [1, -0.5, 0.3])
    y = rng.poisson(means) if family == "poisson" else rng.rand(300) < means / (1 + means)
    y = np.c_[rng.exponential(1 / means), y] if family == "cox" else 1.0 * y
    X[0], y[0] = [-200, 0, 0], [1, 0] if family == "cox" else 0
    expected = aamd.solve_glm(X, y, family, tol=1e-12, **options)
    X[0, 0] = -size
    result = quietly(aamd.solve_glm, X, y, family, **options)
    assert result.fun - expected.fun <= result.gap + 1e-14
    assert result.success or family == "cox"


@pytest.mark.parametrize(
    "solve",
    [
        lambda: aamd.minimize(lambda x: (x @ x, 2 * x), np.ones(2)),
        lambda: aamd.minimize(lambda x: (np.inf, x), np.ones(2)),
        lambda: aamd.solve_glm([[-1.0], [1.0]], [0, 1], "logistic"),
        lambda: aamd.solve_glm(
            [[1.0], [2.0]], [1, 2], "poisson", bounds=(1e3, None), offset=[0, 1e5]
        ),
        lambda: aamd.solve_glm(sparse.eye(4000).tocsr()[np.arange(8000) // 2], np.arange(8000.0)),
    ],
)
def test_a_result_without_a_gap_says_so(solve):
    result = quietly(solve)
    assert result.gap is None
    assert re.search("[Nn]o gap is proved|too many unpenalized features to prove", result.message)
