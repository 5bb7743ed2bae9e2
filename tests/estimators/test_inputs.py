"""Hard inputs, warnings and state of the estimators."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import sklearn.linear_model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GroupKFold, cross_validate

import aamd
from aamd import linear_model as lm

rng = np.random.default_rng(0)
X = rng.integers(0, 5, (90, 4)).astype(float)
# Serves as three classes, as counts and as positive amounts.
y = 1.0 + np.digitize(X[:, 0] - X[:, 1] + 2 * rng.standard_normal(90), [-1, 1])

ESTIMATORS = [
    lm.Lasso(0.01),
    lm.ElasticNet(0.01),
    lm.PoissonRegressor(),
    lm.GammaRegressor(),
    lm.LogisticRegression(),
    lm.LassoCV(alphas=4, cv=3),
    lm.ElasticNetCV(n_alphas=4, cv=3),
    lm.LogisticRegressionCV(Cs=[0.1, 1], cv=3),
]


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


def spoiled(array, place, value, dtype=None):
    copy = np.array(array, dtype=dtype)
    copy[place] = value
    return copy


def response(model, X):
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_containers_give_the_same_model(estimator):
    estimator.set_params(tol=1e-13)
    expected = response(estimator.fit(X, y), X)
    for same in [
        X.tolist(),
        X.astype(np.int8),
        X.astype(np.float32),
        X.astype(">f8"),
        np.repeat(X, 2, axis=1)[:, ::2],
        np.matrix(X),
        pd.DataFrame(X).astype("Int64"),
        pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
        pl.DataFrame(X),
        sparse.csc_array(X),
        sparse.coo_matrix(X.astype(int)),
        sparse.lil_array(X),
    ]:
        assert_allclose(response(estimator.fit(same, y), same), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_feature_names(estimator, frame):
    estimator.fit(frame(dict(zip("abcd", X.T, strict=True))), y)
    assert_array_equal(estimator.feature_names_in_, list("abcd"))
    with pytest.raises(ValueError, match="feature names should match"):
        estimator.predict(frame(dict(zip("bacd", X.T, strict=True))))
    assert not hasattr(estimator.fit(X, y), "feature_names_in_")


def test_bad_data_is_named_with_its_position(estimator):
    weights = np.ones(90)
    for arguments, message in [
        ((spoiled(X, (7, 2), np.nan), y), r"X\[7, 2\]"),
        ((sparse.csr_array(spoiled(X, (7, 2), np.inf)), y), r"X\[7, 2\]"),
        ((spoiled(X, (7, 2), "a", object), y), r"X\[7, 2\]"),
        ((np.ma.masked_invalid(spoiled(X, (7, 2), np.nan)), y), r"X\[7, 2\] is masked"),
        ((X, spoiled(y, 5, np.nan)), r"y\[5\]"),
        ((X, spoiled(y, 5, None, object)), r"y\[5\]"),
        ((X, np.ma.masked_invalid(spoiled(y, 5, np.nan))), r"y\[5\] is masked"),
        ((X, y[1:]), "y has 89 entries, but X has 90"),
        ((X, y, spoiled(weights, 3, -1)), r"sample_weight\[3\]"),
        ((X, y, spoiled(weights, 3, np.nan)), r"sample_weight\[3\]"),
        ((X, y, weights[1:]), "sample_weight has 89"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            estimator.fit(*arguments)
    with pytest.raises(NotFittedError):
        estimator.predict(X)
    estimator.fit(X, y)
    for container in (np.asarray, sparse.csc_array):
        with pytest.raises(ValueError, match=r"X\[7, 2\]"):
            estimator.predict(container(spoiled(X, ([7, 9], [2, 0]), np.nan)))


@pytest.mark.parametrize("layout", ["csr", "coo"])
def test_sparse_indices_out_of_range(estimator, layout):
    broken = sparse.csr_matrix(X).asformat(layout)
    (broken.indices if layout == "csr" else broken.col)[3] = 10**8
    with pytest.raises(ValueError, match="X"):
        estimator.fit(broken, y)
    estimator.fit(X, y)
    with pytest.raises(ValueError, match="X"):
        estimator.predict(broken)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lm.Lasso(-1), "alpha"),
        (lm.Lasso(positive="no"), "positive"),
        (lm.Lasso(fit_intercept="False"), "fit_intercept"),
        (lm.ElasticNet(l1_ratio=2), "l1_ratio"),
        (lm.GammaRegressor(tol=-1), "tol"),
        (lm.LassoCV(alphas=[1, -1]), r"alphas\[1\]"),
        (lm.LassoCV(alphas=0), "alphas"),
        (lm.LassoCV(eps=0), "eps"),
        (lm.LassoCV(n_jobs=0), "n_jobs"),
        (lm.LassoCV(cv=[]), "cv"),
        (lm.LogisticRegression(C=0), "C must be positive"),
        (lm.LogisticRegression("l0"), "penalty"),
        (lm.LogisticRegression("elasticnet", l1_ratio=None), "l1_ratio"),
        (lm.LogisticRegression(class_weight="even"), "class_weight"),
        (lm.LogisticRegression(class_weight={9: 1}), "class_weight has the key 9"),
        (lm.LogisticRegression(class_weight={1: -1}), r"class_weight\[1"),
        (lm.LogisticRegressionCV(Cs=[1, -1]), "Cs"),
        (lm.LogisticRegressionCV(l1_ratios=[2]), "l1_ratios"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)


def test_scikit_learns_parameters_carry_over(estimator):
    theirs = getattr(sklearn.linear_model, type(estimator).__name__)().get_params()
    theirs.pop("multi_class", None)
    theirs.update(tol=1e-8, max_iter=100_000)
    expected = type(estimator)().fit(X, y).coef_
    assert_array_equal(type(estimator)(**theirs).fit(X, y).coef_, expected)


def test_the_placeholders_of_scikit_learn_1_7_mean_the_default_grid():
    assert lm.LassoCV(alphas="warn", n_alphas="deprecated").fit(X, y).alphas_.shape == (100,)


def test_parameters_that_would_mislead_draw_a_warning():
    with pytest.warns(UserWarning, match="liblinear penalizes the intercept"):
        lm.LogisticRegression(solver="liblinear").fit(X, y)
    with pytest.warns(UserWarning, match="overrides l1_ratio") as caught:
        lm.LogisticRegression("l2", l1_ratio=0.5).fit(X, y)
    assert caught[0].filename == __file__


def test_targets_outside_the_family():
    with pytest.raises(ValueError, match=r"y\[4\]"):
        lm.PoissonRegressor().fit(X, spoiled(y, 4, -1))
    with pytest.raises(ValueError, match=r"y\[4\]"):
        lm.GammaRegressor().fit(X, spoiled(y, 4, 0))
    with pytest.raises(ValueError, match=r"y\[4, 1\]"):
        lm.Lasso().fit(X, spoiled(X, (4, 1), np.nan))
    with pytest.raises(ValueError, match=r"continuous.*y\[4\] is 0.5"):
        lm.LogisticRegression().fit(X, spoiled(y, 4, 0.5))
    with pytest.raises(ValueError, match=r"y\[4\] is 3"):
        lm.LogisticRegression().fit(X, spoiled(y.astype(str), 4, 3, object))
    with pytest.raises(ValueError, match="only one class: 'a'"):
        lm.LogisticRegression().fit(X, ["a"] * 90)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "container", [list, np.array, pd.Series, pd.Categorical, lambda v: pl.Series(list(v))]
)
def test_text_labels(classes, container):
    codes = y.astype(int) % classes
    names = np.array(["ant", "bee", "cat"])
    expected = lm.LogisticRegression().fit(X, codes)
    model = lm.LogisticRegression().fit(X, container(names[codes].tolist()))
    assert_array_equal(model.classes_, names[:classes])
    assert_array_equal(model.predict(X), names[expected.predict(X)])


@pytest.mark.parametrize("absent", [0, 1, 3])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_a_class_without_weight_is_as_if_its_rows_were_dropped(absent, class_weight):
    labels = spoiled(y - 1, slice(0, 12), 3)
    kept = labels != absent
    model = lm.LogisticRegression(class_weight=class_weight, tol=1e-13, warm_start=True)
    expected = sklearn.linear_model.LogisticRegression(
        class_weight=class_weight, solver="newton-cg", tol=1e-10
    ).fit(X[kept], labels[kept])
    for _ in range(2):
        probabilities = model.fit(X, labels, kept).predict_proba(X)
        assert_allclose(
            probabilities, np.insert(expected.predict_proba(X), absent, 0, 1), atol=1e-5
        )
    assert np.isfinite(model.fit(X, labels).intercept_).all()


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_a_class_missing_from_a_fold(scoring):
    labels = spoiled(y, 0, 9)
    model = lm.LogisticRegressionCV(Cs=[0.1, 1], scoring=scoring).fit(X, labels)
    expected = sklearn.linear_model.LogisticRegression(C=model.C_[0], solver="newton-cg", tol=1e-10)
    assert_allclose(model.predict_proba(X), expected.fit(X, labels).predict_proba(X), atol=1e-3)
    assert np.isfinite(model.scores_[9]).all()


def test_one_weight_for_all_rows_scales_C():
    doubled = lm.LogisticRegression(C=1, tol=1e-13).fit(X, y, 2.0)
    assert_allclose(doubled.coef_, lm.LogisticRegression(C=2, tol=1e-13).fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("model", [lm.LassoCV(), lm.ElasticNetCV(l1_ratio=[0, 1])])
def test_a_constant_target(model):
    model.fit(X, np.full(90, 3.0))
    assert_allclose(model.predict(X), 3.0)


@pytest.mark.parametrize("spelling", [{"penalty": None}, {"C": np.inf}])
def test_separable_classes_without_a_penalty(spelling):
    with pytest.warns(ConvergenceWarning, match="unbounded.*penalty"):
        model = lm.LogisticRegression(**spelling).fit([[-2], [-1], [1], [2]], [0, 0, 1, 1])
    assert_array_equal(model.predict([[-2], [2]]), [0, 1])
    assert model.dual_gap_ > 0


def test_one_warning_that_belongs_to_both_libraries(estimator):
    estimator.set_params(max_iter=0)
    if "n_jobs" in estimator.get_params():
        estimator.set_params(n_jobs=2)
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        estimator.fit(X, y)
    assert len(caught) == 1
    assert issubclass(caught[0].category, aamd.ConvergenceWarning)
    assert caught[0].filename == __file__


def test_log_probabilities_at_huge_margins():
    model = lm.LogisticRegression().fit(X, y > 2)
    margins = model.decision_function(1e4 * X)
    expected = -np.logaddexp(0, np.column_stack([margins, -margins]))
    assert_allclose(model.predict_log_proba(1e4 * X), expected)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("model", ESTIMATORS[:5], ids=lambda model: type(model).__name__)
def test_warm_start(model, fit_intercept):
    model = clone(model).set_params(warm_start=True, fit_intercept=fit_intercept, tol=1e-12)
    cold = response(model.fit(X, y), X)
    assert_allclose(response(model.set_params(tol=1e-8).fit(X, y), X), cold, atol=1e-6)
    assert np.all(model.n_iter_ == 0)
    assert model.fit(X[:, :2], np.minimum(y, 2)).coef_.size == 2


@pytest.mark.parametrize("model", ESTIMATORS[5:], ids=lambda model: type(model).__name__)
def test_n_jobs_does_not_change_the_answer(model):
    fits = [clone(model).set_params(n_jobs=n_jobs).fit(X, y) for n_jobs in (None, 1, 2, -1, 99)]
    for fit in fits[1:]:
        assert_array_equal(fit.coef_, fits[0].coef_)


def test_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        model = lm.LassoCV(alphas=3, cv=GroupKFold(2)).set_fit_request(groups=True)
        groups = {"groups": np.arange(90) % 6}
        assert np.isfinite(cross_validate(model, X, y, cv=2, params=groups)["test_score"]).all()


@pytest.mark.parametrize(("dtype", "order"), [(np.float32, "C"), (np.float64, "F")])
def test_X_is_not_copied(estimator, dtype, order):
    rng = np.random.default_rng(1)
    large = np.asarray(rng.standard_normal((20_000, 120)), dtype=dtype, order=order)
    large.flags.writeable = False
    target = 1.0 + (large[:, 0] + rng.standard_normal(20_000) > 0)
    tracemalloc.start()
    try:
        estimator.set_params(tol=1e-2).fit(large, target).predict(large)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A scorer needs the test rows of a fold as one matrix.
    assert peak < large.nbytes * (0.7 if hasattr(estimator, "scoring") else 0.4)
