"""Data in which rounding must not pass for information."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aamd
from aamd.families import Quantile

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
    slope = 1 if family == "huber" else 0.5 if family == "quantile" else 0.8 if far > 0 else 0.2
    assert fit.fun == pytest.approx(2 * slope * abs(far) / rows)
    paths = (aamd.glm_path(A, t, family, alphas=[0.1, 0.01]) for t in (huge, large))
    assert_allclose(*(path.coefs for path in paths), atol=1e-3)


def test_far_targets_that_the_model_explains_are_fitted():
    group = np.arange(N) < 20
    fit = aamd.solve_glm(group[:, None], np.where(group, 1e12, Y), "quantile")
    assert fit.coef[0] == pytest.approx(1e12)
