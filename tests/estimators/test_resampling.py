"""Folds and bags that lack a class or a count, and what cross-validation hands to others."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import sklearn.linear_model
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.metrics import accuracy_score, get_scorer, log_loss, make_scorer
from sklearn.model_selection import GroupKFold, KFold, cross_val_score, cross_validate

from aamd import linear_model as lm

X, y = load_iris(return_X_y=True)
RARE = np.where(np.isin(np.arange(150), [0, 70]), 3, y)
GROUPS = np.arange(150) % 6
SHUFFLED = KFold(3, shuffle=True, random_state=0)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("size", [150, 75], ids=["two of three classes", "one of two"])
def test_folds_that_lack_a_class(size, refit):
    model = lm.LogisticRegressionCV(cv=KFold(3), refit=refit).fit(X[:size], y[:size])
    for values in model.coef_, model.intercept_, *model.coefs_paths_.values():
        assert np.isfinite(values).all()
    assert np.isfinite(model.decision_function(X)).all()
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("labels", [RARE, RARE == 3], ids=["multinomial", "binary"])
def test_bags_that_lack_a_class(labels):
    bags = BaggingClassifier(lm.LogisticRegression(), 30, random_state=0).fit(X, labels)
    assert any(not np.isin([0, 70], rows).any() for rows in bags.estimators_samples_)
    theirs = sklearn.linear_model.LogisticRegression(solver="newton-cg", tol=1e-8)
    expected = BaggingClassifier(theirs, 30, random_state=0).fit(X, labels)
    assert_allclose(bags.predict_proba(X), expected.predict_proba(X), atol=1e-3)
    assert np.isfinite(bags.decision_function(X)).all()


@pytest.mark.parametrize("labels", [y, y == 0, y > 0], ids=["of three", "second", "first"])
def test_one_class_with_weight(labels):
    model = lm.LogisticRegression(warm_start=True, tol=1e-12).fit(X, labels, y == 0)
    assert np.isfinite(model.predict_log_proba(X)).all()
    assert_array_equal(model.predict(1e6 * X), labels[0])
    assert_allclose(model.predict_proba(X).max(axis=1), 1, rtol=1e-15)
    expected = sklearn.linear_model.LogisticRegression(solver="newton-cg", tol=1e-10).fit(X, labels)
    assert_allclose(model.fit(X, labels).predict_proba(X), expected.predict_proba(X), atol=1e-4)
    # With no intercept, the penalty keeps the minimizer finite.
    for each in model, expected:
        each.set_params(fit_intercept=False).fit(X, labels, 1.0 * (y == 0))
    assert_allclose(model.coef_, expected.coef_, atol=1e-4)


def test_a_class_without_weight_is_never_predicted():
    model = lm.LogisticRegression(l1_ratio=1).fit(X + 1000, RARE, RARE != 3)
    far = np.random.default_rng(0).standard_normal((200, 4)) * 1e4
    assert model.predict_proba(np.vstack([X + 1000, far]))[:, 3].max() < 1e-16


def test_counts_that_are_all_zero():
    counts = 1.0 * (RARE == 3)
    for target, weights in (0 * counts, None), (counts, 1 - counts):
        model = lm.PoissonRegressor(warm_start=True).fit(X, target, weights)
        assert np.isfinite(model.intercept_)
        assert_array_equal(model.coef_, np.zeros(4))
        # The infimum is zero, so the objective is its own error.
        assert 0 < model.predict(X).max() <= model.dual_gap_ * (1 + 1e-12) < 1e-16
    expected = sklearn.linear_model.PoissonRegressor(tol=1e-10).fit(X, y)
    assert_allclose(model.fit(X, y).predict(X), expected.predict(X), rtol=1e-3)
    bags = BaggingRegressor(lm.PoissonRegressor(), 30, random_state=0).fit(X, counts)
    assert -40 < min(bag.intercept_ for bag in bags.estimators_) < -30


def test_input_is_checked_where_no_solve_is_needed():
    spoiled = np.where(np.arange(150)[:, None] == 7, np.nan, X)
    for model, arguments, message in [
        (lm.PoissonRegressor(), (spoiled, 0 * y), r"X\[7, 0\]"),
        (lm.PoissonRegressor(), (X, -y), r"y\[50\]"),
        (lm.PoissonRegressor(alpha=-1), (X, 0 * y), "alpha"),
        (lm.LogisticRegression(), (spoiled, y, y == 0), r"X\[7, 0\]"),
        (lm.LogisticRegression(l1_ratio=2), (X, y, y == 0), "l1_ratio"),
        (lm.LogisticRegression(class_weight={0: 0}), (X, y, y == 0), "zero for every row"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)


@pytest.mark.parametrize("name", ["PoissonRegressor", "GammaRegressor"])
def test_the_score_of_a_constant(name):
    """The null deviance is zero, which leaves 1 - d / 0 or 1 - 0 / 0."""
    model = getattr(lm, name)()
    for constant in np.full(150, 2.0), np.full(150, 0.1):
        assert model.fit(X, y + 1).score(X, constant) == -np.inf
        assert np.isnan(model.fit(X, constant).score(X, constant))
    assert np.isnan(lm.PoissonRegressor().fit(X, y).score(X, 0 * y))


@pytest.mark.parametrize(
    ("scoring", "labels"),
    [
        ("f1", 1 + (y == 1)),
        ("average_precision", 1 + (y == 1)),
        ("neg_brier_score", 1 + (y == 1)),
        ("f1_macro", RARE),
        ("recall_macro", RARE),
        ("neg_log_loss", y),
        ("roc_auc_ovo_weighted", y),
        ("roc_auc_ovr", y),
        ("top_k_accuracy", y),
    ],
)
def test_scores_are_those_of_cross_val_score(scoring, labels):
    model = lm.LogisticRegressionCV(Cs=[1], cv=SHUFFLED, scoring=scoring, tol=1e-12)
    theirs = sklearn.linear_model.LogisticRegression(solver="newton-cg", tol=1e-10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sklearn.exceptions.UndefinedMetricWarning)
        scores = model.fit(X, labels).scores_[labels.max()][:, 0]
        expected = cross_val_score(theirs, X, labels, cv=SHUFFLED, scoring=scoring)
        assert model.score(X, labels) == get_scorer(scoring)(model, X, labels)
    assert_allclose(scores, expected, atol=1e-5)


def test_named_scorers_where_scikit_learns_would_fail():
    text = np.where(y == 1, "yes", "no")
    model = lm.LogisticRegressionCV(Cs=[1], cv=SHUFFLED, scoring="f1")
    assert_array_equal(model.fit(X, text).scores_["yes"], model.fit(X, y == 1).scores_[True])
    model.set_params(scoring="neg_log_loss").fit(X, y)
    assert model.score(X[:9], y[:9]) == -log_loss(
        y[:9], model.predict_proba(X[:9]), labels=[0, 1, 2]
    )


def test_a_scorer_gets_a_true_candidate():
    table, seen = pd.DataFrame(X, columns=list("abcd")), []

    def scorer(candidate, X_test, y_test):
        train = table.index.difference(X_test.index)
        refitted = sklearn.clone(candidate).fit(table.loc[train], y[train])
        assert_allclose(candidate.predict_proba(X_test), refitted.predict_proba(X_test), atol=1e-3)
        assert vars(candidate).keys() == vars(refitted).keys()
        seen.append((candidate.C, candidate.l1_ratio))
        return 0.0

    grid = {"Cs": [0.1, 2], "l1_ratios": [0.5], "class_weight": {0: 3}}
    lm.LogisticRegressionCV(**grid, cv=2, scoring=scorer).fit(table, y)
    assert seen == [(0.1, 0.5), (2, 0.5)] * 2


@pytest.mark.parametrize(
    "model",
    [lm.LassoCV(alphas=3), lm.ElasticNetCV(alphas=3), lm.LogisticRegressionCV(Cs=2, scoring="f1")],
    ids=lambda model: type(model).__name__,
)
def test_groups_are_routed_to_the_splitter(model, routing):
    labels, weights = y % 2, 1.0 + GROUPS
    model = sklearn.clone(model).set_params(cv=GroupKFold(3))
    model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
    params = {"groups": GROUPS, "sample_weight": weights}
    found = cross_validate(model, X, labels, cv=SHUFFLED, params=params, return_estimator=True)
    train = next(SHUFFLED.split(X))[0]
    model.set_params(cv=list(GroupKFold(3).split(train, groups=GROUPS[train])))
    expected = model.fit(X[train], labels[train], weights[train])
    assert_array_equal(found["estimator"][0].coef_, expected.coef_)


def test_aliases_are_routed_to_the_splitter_and_the_scorer(routing):
    costs, cv = np.arange(150.0), GroupKFold(3).set_split_request(groups="site")
    scoring = make_scorer(accuracy_score).set_score_request(sample_weight="cost")
    model = lm.LogisticRegressionCV(Cs=[0.01], cv=cv, scoring=scoring, n_jobs=2, tol=1e-12)
    model.fit(X, y, site=GROUPS, cost=costs)
    theirs = sklearn.linear_model.LogisticRegression(C=0.01, solver="newton-cg", tol=1e-10)
    params = {"site": GROUPS, "cost": costs}
    expected = cross_val_score(theirs, X, y, cv=cv, scoring=scoring, params=params)
    assert_allclose(model.scores_[0][:, 0], expected)
    assert model.score(X, y, cost=costs) == accuracy_score(y, model.predict(X), sample_weight=costs)
    with pytest.raises(TypeError, match="typo"):
        model.fit(X, y, site=GROUPS, typo=costs)


def test_weights_reach_a_scorer_unless_it_declines(routing):
    def scores(scoring):
        model = lm.LogisticRegressionCV(Cs=[0.001], cv=SHUFFLED, scoring=scoring)
        return model.fit(X, y, 1.0 + GROUPS**2).scores_[0]

    scorer = make_scorer(accuracy_score)
    assert_allclose(scores(scorer), scores(None))
    assert not np.allclose(scores(scorer.set_score_request(sample_weight=False)), scores(None))


def test_other_metadata_needs_routing():
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        lm.LassoCV().fit(X, y, site=GROUPS)
