"""LinearRegression, RidgeCV, HuberRegressor and LinearSVC, against scikit-learn's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model, svm

import aamd

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def drawn(rows=80, columns=6):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, (rows, columns)) * (rng.random((rows, columns)) < 0.7)
    return X, X[:, :2] + rng.standard_t(3, (rows, 2)), rng.uniform(0.5, 2, rows)


@pytest.mark.parametrize("shape", [(80, 6), (20, 50)])
@pytest.mark.parametrize("intercept", [True, False])
def test_linear_regression(shape, intercept):
    X, Y, weights = drawn(*shape)
    X = np.c_[X, X[:, 0] + X[:, 1]]
    ours, theirs = (
        own.LinearRegression(fit_intercept=intercept).fit(X, Y, weights)
        for own in (aamd.linear_model, linear_model)
    )
    for name in "coef_", "intercept_", "singular_", "rank_":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-7)


@pytest.mark.parametrize("shape", [(80, 6), (20, 50)])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "options",
    [{"store_cv_results": True}, {"alpha_per_target": True, "fit_intercept": False}, {"cv": 3}],
)
def test_ridge_cv(shape, container, options):
    X, Y, weights = drawn(*shape)
    alphas, weights = np.geomspace(0.01, 1000, 9), None if "cv" in options else weights
    ours = aamd.linear_model.RidgeCV(alphas, **options).fit(container(X), Y, weights)
    theirs = linear_model.RidgeCV(alphas, **options).fit(X, Y, weights)
    for name in vars(theirs).keys() & {
        "coef_",
        "intercept_",
        "alpha_",
        "best_score_",
        "cv_results_",
    }:
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-4, atol=1e-6)


def test_leaving_out_a_row_is_right_in_any_units():
    X, Y, _ = drawn(30)
    X = X * np.logspace(-3, 9, 6)
    found = aamd.linear_model.RidgeCV([1e-4, 10], store_cv_results=True).fit(X, Y[:, 0]).cv_results_
    for k, alpha in enumerate([1e-4, 10]):
        without = aamd.linear_model.Ridge(alpha).fit(X[1:], Y[1:, 0])
        assert found[0, k] == pytest.approx((Y[0, 0] - without.predict(X[:1])[0]) ** 2, 1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"epsilon": 1.1, "alpha": 10}, {"epsilon": 3, "fit_intercept": False}]
)
def test_huber(options):
    X, Y, weights = drawn()
    ours = aamd.linear_model.HuberRegressor(**options).fit(X, Y[:, 0], weights)
    theirs = linear_model.HuberRegressor(**options, tol=1e-9, max_iter=1000).fit(
        X, Y[:, 0], weights
    )
    for name in "coef_", "intercept_", "scale_":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-3)
    assert_array_equal(ours.outliers_, theirs.outliers_)


def test_huber_finds_an_exact_majority():
    X, _, _ = drawn()
    y = X @ np.arange(6) + 100 * (np.arange(80) < 8)
    fit = aamd.linear_model.HuberRegressor().fit(X, y)
    assert_allclose(fit.coef_, np.arange(6), atol=1e-5)
    assert fit.scale_ < 1e-5


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "l1", "C": 0.1},
        {"class_weight": "balanced", "intercept_scaling": 5},
        {"fit_intercept": False},
    ],
)
def test_linear_svc(classes, options):
    X, Y, _ = drawn()
    y = np.array([*"abc"])[np.digitize(Y[:, 0], [0, 1.5][: classes - 1])]
    theirs = svm.LinearSVC(**options, tol=1e-10, max_iter=100_000).fit(X, y)
    for rows in X, sparse.csc_matrix(X):
        ours = aamd.linear_model.LinearSVC(**options).fit(rows, y)
        assert_allclose(ours.decision_function(rows), theirs.decision_function(X), atol=1e-3)
        assert_array_equal(ours.predict(rows), theirs.predict(X))
