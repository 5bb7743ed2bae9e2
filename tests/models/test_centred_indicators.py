"""Standardized indicators are dense, but each column mostly holds one value."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from tests.support.checks import solve_and_check
from tests.support.problems import FAMILIES, draw_targets
from tests.support.reference import Problem

rng = np.random.RandomState(0)
RAW = np.c_[rng.standard_normal(700), rng.randint(31, size=(700, 1)) == np.arange(30)]
CENTRED = RAW - RAW.mean(axis=0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("order", "dtype", "options"),
    [
        ("C", np.float64, {"l1_ratio": 1}),
        ("F", np.float64, {"bounds": (-0.1, 0.2)}),
        ("C", np.float32, {}),
        ("F", np.float64, {"fit_intercept": False}),
    ],
)
def test_the_fit_is_optimal(family, order, dtype, options):
    X = np.array(CENTRED / RAW.std(axis=0), dtype, order=order)
    y = draw_targets(np.random.RandomState(1), family, CENTRED)
    problem = Problem(X.astype(float), y, family, alpha=0.01)
    solve_and_check(replace(problem, **options), X=X)
    assert_array_equal(X, (CENTRED / RAW.std(axis=0)).astype(dtype))


def test_errors_are_those_of_least_squares():
    y = draw_targets(np.random.RandomState(1), "gaussian", RAW)
    result = aamd.solve_glm(CENTRED, y, covariance="model")
    design = np.c_[CENTRED, np.ones(700)]
    x, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    assert_allclose(result.x, x, atol=1e-9)
    expected = squares / (700 - 32) * np.linalg.inv(design.T @ design)
    assert_allclose(result.covariance, expected, atol=1e-10)


def test_centring_changes_no_survival_curve():
    y = np.c_[np.random.RandomState(1).exponential(np.exp(RAW[:, 0])), np.ones(700)]
    raw, centred = (
        aamd.solve_glm(X, y, "cox").predict_survival(X[:5], [0.5, 2]) for X in (RAW, CENTRED)
    )
    assert_allclose(centred, raw, rtol=1e-5)


@pytest.mark.parametrize("family", ["quantile", "logistic"])
def test_centring_changes_no_prediction_on_a_path(family):
    y = 1.0 * (np.random.RandomState(1).logistic(RAW[:, 0] + 2 * RAW[:, 3]) > 0)
    y += (family == "quantile") * np.random.RandomState(2).standard_normal(700)
    raw, centred = (
        aamd.glm_path(X, y, family, alphas=[0.0101, 0.00101], tol=1e-12).predict(X)
        for X in (RAW, CENTRED)
    )
    assert_allclose(centred, raw, atol=1e-5)


def test_a_value_that_is_not_finite_is_named():
    X = CENTRED.copy()
    X[400, 7] = np.nan
    with pytest.raises(ValueError, match=r"X\[400, 7\]"):
        aamd.solve_glm(X, RAW[:, 0])
