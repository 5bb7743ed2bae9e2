"""Ridge, TweedieRegressor, QuantileRegressor and GLMRegressor."""

import numpy as np
import pytest
import sklearn.linear_model
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.model_selection import GridSearchCV

import aamd
from aamd import linear_model
from aamd.linear_model import GLMRegressor, TweedieRegressor
from tests.support.problems import LAYOUTS, draw_targets, small
from tests.support.tables import shop

TIGHT = {"tol": 1e-12, "solver": "newton-cholesky"}


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize(
    ("name", "parameters", "theirs_only"),
    [
        ("Ridge", {"alpha": 7}, {}),
        ("Ridge", {"alpha": 7, "positive": True, "fit_intercept": False}, {"tol": 1e-12}),
        ("TweedieRegressor", {"alpha": 0.1}, TIGHT),
        ("TweedieRegressor", {"alpha": 0.1, "power": 1.3, "link": "log"}, TIGHT),
        ("TweedieRegressor", {"alpha": 0, "power": 2}, TIGHT),
        ("QuantileRegressor", {"alpha": 0.01, "quantile": 0.8}, {}),
    ],
)
def test_against_scikit_learn(name, parameters, theirs_only, layout):
    p = small("gamma", extras=True)
    ours = getattr(linear_model, name)(**parameters).fit(LAYOUTS[layout](p.X), p.y, p.sample_weight)
    theirs = getattr(sklearn.linear_model, name)(**parameters, **theirs_only).fit(
        p.X, p.y, p.sample_weight
    )
    assert_allclose([*ours.coef_, ours.intercept_], [*theirs.coef_, theirs.intercept_], atol=1e-4)
    assert_allclose(
        *(model.score(p.X, p.y, p.sample_weight) for model in (ours, theirs)), atol=1e-4
    )


def test_a_ridge_for_each_target():
    p = small()
    y = np.c_[p.y, p.y**2]
    ours = linear_model.Ridge([1, 30]).fit(p.X, y)
    theirs = sklearn.linear_model.Ridge(np.array([1, 30])).fit(p.X, y)  # 1.6 refuses a list.
    assert_allclose(ours.predict(p.X), theirs.predict(p.X), atol=1e-7)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"power": 3}, "power=3.*not convex"),
        ({"power": -1}, "power=-1.*not convex"),
        ({"power": 0, "link": "log"}, "link='log'.*not convex"),
        ({"power": 1.5, "link": "identity"}, "link='identity'.*not convex"),
        ({"link": "logit"}, "link must be one of"),
    ],
)
def test_what_is_not_convex_is_refused_by_name(parameters, words):
    with pytest.raises(ValueError, match=words):
        TweedieRegressor(**parameters).fit(np.eye(3), [1, 2, 3])


def test_amounts_that_are_all_zero():
    model = TweedieRegressor(power=1.5).fit(np.eye(3), [0, 0, 0])
    assert np.isfinite(model.intercept_)
    assert model.predict(np.eye(3)).max() < 1e-16


@pytest.mark.parametrize(
    ("family", "drawn", "score"),
    [
        ("gaussian", "gaussian", metrics.r2_score),
        (
            aamd.families.Tweedie(1.5),
            "poisson",
            lambda *pair: metrics.d2_tweedie_score(*pair, power=1.5),
        ),
        (
            aamd.families.Quantile(0.3),
            "gaussian",
            lambda *pair: metrics.d2_pinball_score(*pair, alpha=0.3),
        ),
        ("binomial", "logistic", metrics.d2_log_loss_score),
        ("multinomial", "multinomial", metrics.d2_log_loss_score),
    ],
)
def test_any_family_on_a_table_in_a_search(family, drawn, score):
    X = shop(301)[0]
    y = draw_targets(np.random.RandomState(0), drawn, X[["price", "items"]].to_numpy())
    y = np.array(list("abc"))[y.astype(int)] if drawn in ("logistic", "multinomial") else y
    model = (
        GridSearchCV(GLMRegressor(family), {"alpha": [0.01, 100]}, cv=3).fit(X, y).best_estimator_
    )
    assert model.alpha == 0.01
    assert_allclose(model.coef_, aamd.solve_glm(X, y, family, alpha=0.01).coef)
    assert_allclose(model.score(X[X.columns[::-1]], y), score(y, model.predict(X)), rtol=1e-4)
