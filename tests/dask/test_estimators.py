"""The estimators give the same attributes and predictions on Dask as on NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.dask.test_fits import FORMS, STREAM, N, da, dask, frame, problem, rows

clone = pytest.importorskip("sklearn.base").clone
models = pytest.importorskip("aamd.linear_model")

MODELS = {
    "lasso": (models.Lasso(0.05), "gaussian"),
    "elastic net": (models.ElasticNet(0.05, positive=True), "gaussian"),
    "poisson": (models.PoissonRegressor(alpha=0.01), "poisson"),
    "gamma": (models.GammaRegressor(alpha=0.01), "gamma"),
    "binary": (models.LogisticRegression(), "logistic"),
    "balanced": (models.LogisticRegression(class_weight="balanced"), "multinomial"),
}


def assert_same_model(model, expected):
    for name in "coef_", "intercept_", "n_iter_", "n_features_in_":
        assert np.shape(getattr(model, name)) == np.shape(getattr(expected, name))
    assert_allclose(model.coef_, expected.coef_, atol=1e-3)
    assert_allclose(model.intercept_, expected.intercept_, atol=1e-3)


@pytest.mark.parametrize("form", ["empty blocks", "unknown rows", "frames", "csr", "y in NumPy"])
@pytest.mark.parametrize("name", MODELS)
def test_fit_predict_and_score(name, form):
    estimator, family = MODELS[name]
    X, y = problem(family)
    weights = np.arange(N) % 3
    lazy_X, lazy_y = FORMS[form](X, y)
    model = clone(estimator).fit(lazy_X, lazy_y, sample_weight=rows(weights, 70))
    expected = clone(estimator).fit(X, y, sample_weight=weights)
    assert_same_model(model, expected)
    for method in "predict", "predict_proba", "decision_function":
        if hasattr(model, method):
            lazy = getattr(model, method)(lazy_X)
            assert isinstance(lazy, da.Array)
            assert_allclose(lazy.compute(), getattr(expected, method)(X), rtol=1e-2, atol=1e-2)
    assert model.score(lazy_X, lazy_y) == pytest.approx(expected.score(X, y), abs=1e-3)


def test_several_targets():
    X, y = problem("gaussian")
    Y = np.column_stack([y, -2 * y])
    for lazy in rows(Y, 70), frame(Y):
        assert_same_model(models.Lasso(0.05).fit(rows(X), lazy), models.Lasso(0.05).fit(X, Y))


def test_text_labels_in_a_shuffled_frame():
    X, y = problem("multinomial")
    names = {0: "b", 1: "c", 2: "a"}
    table = frame(np.column_stack([X, y]), 6).shuffle("6", npartitions=4)
    with dask.config.set(STREAM):
        labels = table["6"].map(names, meta=("6", object))
        model = models.LogisticRegression().fit(table.drop(columns="6"), labels)
    assert_same_model(model, models.LogisticRegression().fit(X, [names[code] for code in y]))
    assert_array_equal(model.classes_, ["a", "b", "c"])
    assert_array_equal(model.feature_names_in_, list("012345"))


@pytest.mark.parametrize(
    ("dtype", "value", "message"),
    [(float, np.nan, "NaN"), (float, 0.5, "continuous"), (object, None, "missing")],
)
def test_bad_labels(dtype, value, message):
    X, y = problem()
    y = y.astype(dtype)
    y[[130, 200]] = value
    with pytest.raises(ValueError, match=rf"{message}.*y\[130\]"):
        models.LogisticRegression().fit(rows(X), rows(y))


@pytest.mark.parametrize("name", ["lasso", "balanced"])
def test_bad_weight(name):
    estimator, family = MODELS[name]
    weights = np.ones(N)
    weights[130] = -1
    with pytest.raises(ValueError, match=r"sample_weight\[130\] is -1"):
        clone(estimator).fit(*map(rows, problem(family)), sample_weight=rows(weights, 70))


def test_one_weight_for_all_rows():
    X, y = problem()
    model = models.LogisticRegression().fit(frame(X), rows(y), sample_weight=3)
    assert_same_model(model, models.LogisticRegression(C=3).fit(X, y))
