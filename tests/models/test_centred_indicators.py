"""Standardized indicators are dense, but a path can use that each column mostly holds one value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from tests.support.problems import FAMILIES, draw_targets
from tests.support.reference import Problem

rng = np.random.RandomState(0)
RAW = np.c_[rng.standard_normal(700), rng.randint(31, size=(700, 1)) == np.arange(30)]
CENTRED = RAW - RAW.mean(axis=0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("order", "dtype", "options"),
    [
        ("C", np.float64, {}),
        ("F", np.float64, {"bounds": (-0.1, 0.2)}),
        ("C", np.float32, {}),
        ("F", np.float64, {"fit_intercept": False}),
    ],
)
def test_the_path_is_optimal(family, order, dtype, options):
    X = np.array(CENTRED / RAW.std(axis=0), dtype, order=order)
    y = draw_targets(np.random.RandomState(1), family, CENTRED)
    path = aamd.glm_path(X, y, family, alphas=[0.03, 0.01], huber_delta=1, **options)
    problem = Problem(X.astype(float), y, family, alpha=0.01, l1_ratio=1, **options)
    intercepts = np.ravel(path.intercepts[-1]) if problem.fit_intercept else []
    fun, allowance = problem.measure(np.r_[path.coefs[-1].ravel(), intercepts])
    assert fun - problem.optimum <= path.gaps[-1] + allowance
    assert_array_equal(X, (CENTRED / RAW.std(axis=0)).astype(dtype))


@pytest.mark.parametrize("family", ["quantile", "cox"])
def test_centring_changes_no_coefficient(family):
    y = np.random.RandomState(1).exponential(np.exp(RAW[:, 0] + 2 * RAW[:, 3]))
    y = np.c_[y, np.ones(700)] if family == "cox" else y
    raw, centred = (
        aamd.glm_path(X, y, family, alphas=[0.0101, 0.00101], tol=1e-12) for X in (RAW, CENTRED)
    )
    assert_allclose(centred.coefs, raw.coefs, atol=1e-5)


def test_a_value_that_is_not_finite_is_named():
    X = CENTRED.copy()
    X[400, 7] = np.nan
    with pytest.raises(ValueError, match=r"X\[400, 7\]"):
        aamd.glm_path(X, RAW[:, 0] > 0, "logistic")
