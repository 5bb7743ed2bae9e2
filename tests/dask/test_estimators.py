"""The estimators give the same attributes and predictions on Dask as on NumPy."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.dask.test_fits import FORMS, STREAM, D, N, da, dask, dd, frame, pd, problem, rows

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


def test_an_array_of_unknown_width():
    X, y = problem("gaussian")
    Y = np.column_stack([y, -2 * y])
    lazy = da.from_array(X, (50, 4))[:, da.ones(D, dtype=bool, chunks=4)]
    lazy_Y = rows(Y)[:, da.ones(2, dtype=bool)]
    model, expected = models.Lasso(0.05).fit(lazy, lazy_Y), models.Lasso(0.05).fit(X, Y)
    assert_same_model(model, expected)
    assert_allclose(model.predict(lazy).compute(), model.predict(X))
    assert model.score(lazy, lazy_Y) == pytest.approx(model.score(X, Y))


def test_a_slice_of_a_frame():
    X, y = problem()
    table = frame(X, 6).loc[30:200]
    model = models.LogisticRegression().fit(table, y[30:201])
    assert_allclose(model.predict_proba(table).compute(), model.predict_proba(table.compute()))


def test_array_query_planning(run_python):
    code = """
        import dask.array as da, dask.dataframe as dd, numpy as np, pandas as pd
        from aamd.linear_model import Lasso, LogisticRegression

        X = np.random.default_rng(0).standard_normal((60, 3))
        y = X[:, 0] > X[::-1, 1]
        for model in Lasso(0.01), LogisticRegression(class_weight="balanced"):
            for lazy in da.from_array(X, (25, 2)), dd.from_pandas(pd.DataFrame(X), 3):
                coef = model.fit(X, y).coef_
                assert np.allclose(model.fit(lazy, da.from_array(y, 40)).coef_, coef, atol=1e-3)
                assert np.isclose(model.score(lazy, y), model.score(X, y))
                predict = getattr(model, "predict_proba", model.predict)
                assert isinstance(predict(lazy), da.Array)
                assert np.allclose((2 * predict(lazy)).compute(), 2 * predict(X))
    """
    run_python(code, DASK_ARRAY__QUERY_PLANNING="True")


@pytest.mark.parametrize("name", MODELS)
def test_scores_by_block_are_those_of_the_whole(name):
    estimator, family = MODELS[name]
    X, y = problem(family)
    model = clone(estimator).fit(X, y)
    weights = np.arange(N) % 3 * (np.arange(N) >= 40)
    metrics = pytest.importorskip("sklearn.metrics")
    metric = {
        "gaussian": metrics.r2_score,
        "poisson": partial(metrics.d2_tweedie_score, power=1),
        "gamma": partial(metrics.d2_tweedie_score, power=2),
    }.get(family, metrics.accuracy_score)
    replies = []

    def watched(graph, keys):
        replies.append(dask.get(graph, keys))
        return replies[-1]

    with dask.config.set(scheduler=watched):
        score = model.score(rows(X, 20), rows(y, 77), rows(weights, 70))
    assert score == pytest.approx(metric(y, model.predict(X), sample_weight=weights), rel=1e-12)
    assert len(pickle.dumps(replies)) < y.nbytes / 3


def test_scores_of_awkward_targets():
    X, y = problem("gaussian")
    model = models.Lasso(0.05).fit(X, y + 1e9)
    assert model.score(rows(X), rows(y + 1e9)) == pytest.approx(model.score(X, y + 1e9), rel=1e-6)
    assert model.score(rows(X), np.full(N, 0.1)) == 0
    with pytest.raises(ValueError, match=r"y\[30\] is nan.*starts at row 100"):
        model.score(rows(X), np.where(np.arange(N) == 130, np.nan, y))
    with pytest.raises(ValueError, match="no row has any weight"):
        model.score(rows(X), y, np.zeros(N))


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_samples_that_lack_classes_or_counts(fit_intercept):
    X, y = problem("multinomial")
    for model, weights in [
        (models.LogisticRegression(), y > 0),
        (models.LogisticRegression(), y == 1),
        (models.PoissonRegressor(), y == 0),
    ]:
        model.set_params(fit_intercept=fit_intercept)
        expected = clone(model).fit(X, y, weights)
        assert_same_model(model.fit(rows(X, 120), rows(y), rows(weights)), expected)


def test_blocks_of_mostly_sparse_columns():
    table = pd.get_dummies(np.arange(N) % 20, prefix="is", sparse=True).assign(x=problem()[0][:, 0])
    y = problem("gaussian")[1]
    model = models.Lasso(0.01).fit(dd.from_pandas(table, 3), y)
    assert_same_model(model, models.Lasso(0.01).fit(table.to_numpy(float), y))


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
