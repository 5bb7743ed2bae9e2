"""The estimators against scikit-learn's, tightly converged, on real data."""

import warnings

import numpy as np
import pytest
import sklearn.linear_model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import scale

from aamd import linear_model

THEIR_PARAMETERS = sklearn.linear_model.LogisticRegressionCV().get_params()
HAS_NEW_LAYOUT = "use_legacy_attributes" in THEIR_PARAMETERS

DIABETES = datasets.load_diabetes(return_X_y=True)
WINE = scale(datasets.load_wine().data), datasets.load_wine().target
CANCER = scale(datasets.load_breast_cancer().data[:, :10]), datasets.load_breast_cancer().target


def weights_for(y):
    return np.random.default_rng(0).uniform(0.2, 3.0, len(y))


def fit_both(name, X, y, sample_weight=None, **parameters):
    ours = getattr(linear_model, name)(tol=1e-13, **parameters).fit(X, y, sample_weight)
    if "penalty" in parameters and "penalty" not in THEIR_PARAMETERS:  # From scikit-learn 1.10.
        parameters |= {"l1": {"l1_ratio": 1}, None: {"C": np.inf}}.get(
            parameters.pop("penalty"), {}
        )
    theirs = getattr(sklearn.linear_model, name)(tol=1e-11, max_iter=100_000, **parameters)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Its deprecations, which vary with the version.
        theirs.fit(X, y, sample_weight)
    return ours, theirs


def assert_close(ours, theirs, name="", tolerance=2e-5):
    assert np.shape(ours) == np.shape(theirs), name
    assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max(), rtol=0, err_msg=name)


def assert_same_model(ours, theirs, X, y, *attributes):
    for name in ("coef_", "intercept_", *attributes):
        mine, reference = getattr(ours, name), getattr(theirs, name)
        assert isinstance(mine, dict) == isinstance(reference, dict)
        if isinstance(reference, dict):
            assert list(mine) == list(reference)
            mine, reference = list(mine.values()), list(reference.values())
        assert_close(mine, reference, name)
    assert np.shape(ours.n_iter_) == np.shape(theirs.n_iter_)
    for method in ("predict", "decision_function", "predict_proba", "predict_log_proba"):
        if hasattr(theirs, method):
            assert_close(getattr(ours, method)(X), getattr(theirs, method)(X), method)
    score = theirs.score(X, y, sample_weight=weights_for(y))
    assert ours.score(X, y, weights_for(y)) == pytest.approx(score, abs=1e-5)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.1, "positive": True, "selection": "random", "random_state": 0}),
        ("Lasso", {"alpha": 0.3, "fit_intercept": False, "precompute": True}),
        ("ElasticNet", {"alpha": 0.01, "l1_ratio": 0.7}),
        ("PoissonRegressor", {"alpha": 0.01, "solver": "newton-cholesky"}),
        ("PoissonRegressor", {"alpha": 0, "solver": "newton-cholesky"}),
        ("GammaRegressor", {"alpha": 1e-3, "solver": "newton-cholesky"}),
    ],
)
def test_regressors(name, parameters, weighted):
    X, y = DIABETES
    assert_same_model(
        *fit_both(name, X, y, weights_for(y) if weighted else None, **parameters), X, y
    )


@pytest.mark.parametrize("targets", [1, 3])
def test_several_targets(targets):
    X, Y = datasets.load_linnerud(return_X_y=True)
    ours, theirs = fit_both("ElasticNet", X, Y[:, :targets])
    assert_same_model(ours, theirs, X, Y[:, :targets])
    assert np.shape(ours.dual_gap_) == np.shape(theirs.dual_gap_)
    assert_close(ours.sparse_coef_.toarray(), theirs.sparse_coef_.toarray())


@pytest.mark.parametrize("data", [CANCER, WINE], ids=["binary", "multinomial"])
@pytest.mark.parametrize(
    "parameters",
    [
        {"solver": "newton-cg"},
        {"solver": "newton-cg", "C": 30, "fit_intercept": False},
        {"solver": "newton-cg", "class_weight": {0: 3.0}},
        {"solver": "saga", "C": 0.05, "penalty": "l1"},
        {"solver": "saga", "C": 0.05, "penalty": "elasticnet", "l1_ratio": 0.4},
    ],
)
def test_logistic(data, parameters):
    ours, theirs = fit_both("LogisticRegression", *data, weights_for(data[1]), **parameters)
    assert_same_model(ours, theirs, *data)


def test_logistic_without_penalty_and_balanced():
    parameters = {"penalty": None, "class_weight": "balanced", "solver": "newton-cholesky"}
    X, y = CANCER[0][:, [0, 1, 4]], CANCER[1]
    assert_same_model(*fit_both("LogisticRegression", X, y, **parameters), X, y)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"penalty": "l2"}, {}),
        ({"penalty": "l1"}, {"l1_ratio": 1}),
        ({"penalty": "elasticnet", "l1_ratio": 0.3}, {"l1_ratio": 0.3}),
        ({"penalty": None}, {"C": np.inf}),
    ],
)
def test_both_spellings_of_the_penalty(old, new):
    fits = [linear_model.LogisticRegression(**spelling).fit(*CANCER) for spelling in (old, new)]
    assert_array_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize(("alpha", "C"), [(4, 0.25), (0, np.inf)])
def test_alpha_is_the_inverse_of_c(alpha, C):
    X, y = CANCER[0][:, :2], CANCER[1]
    expected = linear_model.LogisticRegression(C=C).fit(X, y).coef_
    assert_array_equal(linear_model.LogisticRegression(alpha=alpha).fit(X, y).coef_, expected)
    with pytest.warns(UserWarning, match="C overrides alpha"):
        assert_array_equal(linear_model.LogisticRegression(C=C, alpha=9).fit(X, y).coef_, expected)
    by_alpha = linear_model.LogisticRegressionCV(alphas=[1024, alpha]).fit(X, y)
    by_C = linear_model.LogisticRegressionCV(Cs=[1 / 1024, C]).fit(X, y)
    assert_array_equal(by_alpha.coef_, by_C.coef_)
    assert (by_C.alpha_, list(by_C.alphas_)) == (alpha, [1024, alpha])
    with pytest.raises(ValueError, match="alpha must be finite and non-negative"):
        linear_model.LogisticRegression(alpha=-1).fit(X, y)


@pytest.mark.parametrize(("name", "power"), [("PoissonRegressor", 1), ("GammaRegressor", 2)])
def test_a_log_link_with_an_elastic_net_is_stationary(name, power):
    X, y = scale(DIABETES[0]), DIABETES[1] / 100
    model = getattr(linear_model, name)(alpha=0.1, l1_ratio=0.7, tol=1e-13).fit(X, y)
    w, mean = model.coef_, model.predict(X)
    pull = X.T @ ((y - mean) * mean ** (1 - power)) / len(y) - 0.03 * w
    assert 0 < np.count_nonzero(w) < w.size
    assert_allclose(pull, np.where(w != 0, 0.07 * np.sign(w), pull.clip(-0.07, 0.07)), atol=1e-6)


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-8])
def test_dual_gap_bounds_the_documented_objective(tol):
    X, y = CANCER

    def objective(model):
        t = model.decision_function(X)
        return np.mean(np.logaddexp(0, t) - y * t) + np.sum(model.coef_**2) / (2 * 5 * len(y))

    best = sklearn.linear_model.LogisticRegression(C=5, solver="newton-cholesky", tol=1e-12)
    model = linear_model.LogisticRegression(C=5, tol=tol).fit(X, y)
    null = -y.mean() * np.log(y.mean()) - (1 - y.mean()) * np.log(1 - y.mean())
    assert objective(model) - objective(best.fit(X, y)) <= model.dual_gap_ + 1e-15
    assert model.dual_gap_ <= tol * (null - objective(model))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("LassoCV", {"cv": 3, "eps": 1e-2}),
        ("LassoCV", {"alphas": [0.01, 1.0, 0.1], "positive": True, "n_jobs": 2}),
        ("ElasticNetCV", {"l1_ratio": [0.5, 0.99], "cv": 3, "n_jobs": -1}),
        ("ElasticNetCV", {"l1_ratio": [0.5, 1], "alphas": [0.1, 0.01], "fit_intercept": False}),
    ],
)
def test_least_squares_cv(name, parameters, container):
    X, y = container(DIABETES[0]), DIABETES[1]
    ours, theirs = fit_both(name, X, y, weights_for(y), **parameters)
    assert_same_model(ours, theirs, X, y, "alpha_", "alphas_", "mse_path_")
    assert getattr(ours, "l1_ratio_", None) == getattr(theirs, "l1_ratio_", None)


@pytest.mark.parametrize("data", [CANCER, WINE], ids=["binary", "multinomial"])
@pytest.mark.parametrize("legacy", [True, False])
@pytest.mark.parametrize(
    "parameters",
    [
        {"Cs": [0.01, 1, 0.1], "solver": "newton-cg"},
        {"Cs": [0.01, 1], "solver": "newton-cg", "scoring": "neg_log_loss", "refit": False},
        {"Cs": [0.1, 1], "solver": "newton-cg", "class_weight": "balanced", "n_jobs": 1},
        {"Cs": [0.03, 0.1], "solver": "saga", "penalty": "elasticnet", "l1_ratios": [0.2, 0.5, 0]},
    ],
)
def test_logistic_cv(data, parameters, legacy):
    if HAS_NEW_LAYOUT:
        parameters = {**parameters, "use_legacy_attributes": legacy}
    elif not legacy:
        pytest.skip("this scikit-learn has only the legacy layout")
    if THEIR_PARAMETERS["l1_ratios"] == (0,):  # From 1.10, which adds an axis to the legacy layout.
        parameters = {"l1_ratios": (0,), **parameters}
    if "class_weight" in parameters and "alphas" in THEIR_PARAMETERS:
        pytest.skip("from 1.10, scikit-learn's scores of the folds are not cross_val_score's")
    ours, theirs = fit_both("LogisticRegressionCV", *data, cv=3, **parameters)
    assert_same_model(ours, theirs, *data, "C_", "Cs_", "scores_", "coefs_paths_")
    if "l1_ratios" in parameters:
        assert_close(ours.l1_ratio_, theirs.l1_ratio_)


def test_groups_reach_the_splitter():
    X, y = DIABETES
    groups = np.arange(len(y)) % 7
    ours = linear_model.LassoCV(alphas=[1, 0.1], cv=GroupKFold(3)).fit(X, y, groups=groups)
    splits = list(GroupKFold(3).split(X, y, groups))
    theirs = sklearn.linear_model.LassoCV(alphas=[1, 0.1], cv=splits, tol=1e-10).fit(X, y)
    assert_close(ours.mse_path_, theirs.mse_path_, tolerance=1e-4)


def test_a_split_may_repeat_rows():
    X, y = DIABETES
    rng = np.random.default_rng(0)
    splits = [(rng.integers(0, 300, 300), np.arange(300, 442)) for _ in range(2)]
    assert_same_model(*fit_both("LassoCV", X, y, alphas=[1, 0.1], cv=splits), X, y, "mse_path_")
