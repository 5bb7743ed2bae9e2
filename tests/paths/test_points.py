"""A path's points as results, between the points, and the ways to give folds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

import aamd
from tests.support.problems import FAMILIES, small

FIELDS = ("fun", "deviance", "null_deviance", "n_observations", "x", "coef", "intercept")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=150), "z": rng.normal(size=150)})
    table["g"], table["s"] = rng.choice(list("abc"), 150), rng.choice(["north", "south"], 150)
    table["y"] = table.x + (table.g == "a") + rng.normal(size=150)
    table["time"], table["event"] = rng.exponential(np.exp(-table.x)), rng.random(150) < 0.8
    return table


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial"])
def test_a_point_is_the_single_fit(family, intercept):
    p = small(family.replace("negative_binomial", "poisson"), extras=True)
    given = {"sample_weight": p.sample_weight, "offset": p.offset, "fit_intercept": intercept}
    path = aamd.glm_path(p.X, p.y, family, l1_ratio=0.7, n_alphas=12, eps=0.05, **given)
    point = pickle.loads(pickle.dumps(path)).at(path.alphas[7])
    single = aamd.solve_glm(p.X, p.y, family, alpha=path.alphas[7], l1_ratio=0.7, **given)
    assert (point.success, point.gap, point.theta is None) == (True, path.gaps[7], not single.theta)
    if family == "multinomial" and intercept:  # Only the intercepts' differences are determined.
        single.intercept = single.x[-3:] = single.intercept - single.x[-1] + point.x[-1]
    for name in FIELDS:
        assert_allclose(getattr(point, name), getattr(single, name), rtol=1e-3, atol=1e-4)
    assert_allclose(point.predict(p.X, p.offset), path.predict(p.X, p.offset)[:, 7], rtol=1e-12)
    assert_allclose(path.deviance_ratios[7], 1 - point.deviance / point.null_deviance)
    point.coef[:] = 99
    assert (path.coefs != 99).all()


@pytest.mark.parametrize(
    ("formula", "family"),
    [("Surv(time, event) ~ x + z + g + strata(s)", "cox"), ("y ~ x + z | g", "gaussian")],
)
def test_a_point_of_a_formula_has_names_effects_and_curves(table, formula, family):
    table.loc[3, "x"] = np.nan
    path = aamd.glm_path(formula, table, family, n_alphas=10, missing="drop")
    point = path.at(path.alphas[4])
    single = aamd.glm(formula, table, family, alpha=path.alphas[4], l1_ratio=1, missing="drop")
    assert (point.names, point.terms, point.n_dropped) == (single.names, single.terms, 1)
    assert "1 rows with missing values" in str(point.summary())
    assert_allclose(point.predict(table), single.predict(table), rtol=1e-3, atol=1e-4)
    if family == "cox":
        curves = (fit.predict_survival(table, [0.2, 1, 3]) for fit in (point, single))
        assert_allclose(*curves, atol=1e-4)
    else:
        assert point.effects["g"] == pytest.approx(single.effects["g"], abs=1e-4)
    ends = path.predict(table, alpha=path.alphas[4:6], linear=True)
    middle = path.predict(table, alpha=path.alphas[4:6].mean(), linear=True)
    assert_allclose(middle, ends.mean(axis=1), atol=1e-12)


def test_interpolation_is_linear_in_alpha_in_any_order_of_the_grid():
    p = small()
    path = aamd.glm_path(p.X, p.y, alphas=[0.1, 0.4, 0, 0.1, 0.2])
    coefs, intercepts = path.interpolate([0.25, 0.4, 0.05])
    assert_allclose(coefs[0], 0.75 * path.coefs[4] + 0.25 * path.coefs[1])
    assert_array_equal(coefs[1], path.coefs[1])
    assert_allclose(intercepts[2], path.intercepts[[0, 2]].mean())
    assert_array_equal(path.interpolate(0.25)[0], coefs[0])
    assert path.predict(p.X, alpha=[0.25]).shape == (60, 1)


@pytest.mark.filterwarnings("error")
def test_beyond_the_path_its_end_is_used_only_where_that_is_exact():
    p = small()
    path = aamd.glm_path(p.X, p.y, n_alphas=5)
    assert_allclose(path.predict(p.X, alpha=1e6), p.y.mean())
    with pytest.raises(ValueError, match="says nothing of those beyond"):
        aamd.glm_path(p.X, p.y, alphas=[0.01, 0.02]).predict(p.X, alpha=0.03)
    with pytest.raises(ValueError, match=f"nearest is {path.alphas[1]}.*interpolate"):
        path.at(1.1 * path.alphas[1])


@pytest.mark.parametrize("alpha", [-1, np.nan, [], [[0.1]], "min"])
def test_an_alpha_that_is_none(alpha):
    p = small()
    with pytest.raises((ValueError, TypeError), match="alpha"):
        aamd.glm_path(p.X, p.y, n_alphas=3).predict(p.X, alpha=alpha)


def test_pairs_of_rows_refer_to_the_table_before_any_is_dropped(table):
    table.loc[[3, 40], "x"] = np.nan
    labels, options = np.arange(150) % 3, {"n_alphas": 6, "missing": "drop"}
    expected = aamd.glm_cv("y ~ x + z", table, cv=labels, **options)
    masks = [(labels != k, labels == k) for k in range(3)]
    lists = [[np.flatnonzero(own).tolist() for own in pair] for pair in masks]
    for pairs in masks, lists, iter(lists):
        assert_allclose(aamd.glm_cv("y ~ x + z", table, cv=pairs, **options).mean, expected.mean)
    with pytest.raises(ValueError, match="row numbers below 150"):
        aamd.glm_cv("y ~ x + z", table, cv=[([0, 1], [150])], **options)


def test_pairs_need_not_cover_the_rows(table):
    """As in a forecast, which trains on the past."""
    result = aamd.glm_cv("y ~ x + z", table, cv=[(range(80), range(80, 100))], alphas=[0.1])
    fit = aamd.glm("y ~ x + z", table[:80], alpha=0.1, l1_ratio=1)
    assert_allclose(result.mean, np.mean((fit.predict(table) - table.y)[80:100] ** 2), rtol=1e-5)


@pytest.mark.parametrize("coding", [(0, 1), (-1, 1), ("no", "yes")])
def test_binary_measures_for_every_coding(coding):
    p = small("logistic", n=90)
    train, test = np.arange(60), np.arange(60, 90)
    y, options = np.array(coding)[p.y.astype(int)], {"alphas": [0.02], "cv": [(train, test)]}
    chances = aamd.solve_glm(p.X[:60], p.y[:60], "probit", alpha=0.02, l1_ratio=1).predict(p.X[60:])
    expected = {
        "auc": roc_auc_score(p.y[60:], chances),
        "class": np.mean((chances > 0.5) != p.y[60:]),
        "mse": 2 * np.mean((chances - p.y[60:]) ** 2),
    }
    for measure, value in expected.items():
        result = aamd.glm_cv(p.X, y, "probit", measure=measure, **options)
        assert_allclose(result.mean, value, rtol=1e-4)


def test_a_proportion_is_rows_of_both_kinds():
    p, rng = small("logistic", n=40), np.random.default_rng(0)
    ones, folds = rng.binomial(3, 0.3 + 0.4 * p.y), np.arange(40) % 2
    single = (np.arange(3) < ones[:, None]).ravel()
    options = {"alphas": [0.05, 0.01], "measure": "auc"}
    grouped = aamd.glm_cv(p.X, ones / 3, "logistic", cv=folds, **options)
    expanded = aamd.glm_cv(p.X.repeat(3, axis=0), single, "logistic", cv=folds.repeat(3), **options)
    assert_allclose(grouped.mean, expanded.mean)


def test_folds_without_a_pair_to_compare():
    p = small("logistic")
    y = np.arange(60) < 4
    with pytest.warns(UserWarning, match="6 folds lack both outcomes"):
        result = aamd.glm_cv(p.X, y, "logistic", measure="auc", n_alphas=3, eps=0.3)
    assert result.mean[result.alphas == result.alpha_min] == result.mean.max()
    with pytest.raises(ValueError, match="use fewer folds"):
        aamd.glm_cv(p.X, p.y, "logistic", measure="auc", cv=60, n_alphas=2, eps=0.3)


@pytest.mark.parametrize(
    ("family", "measure"),
    [("gaussian", "auc"), ("multinomial", "auc"), ("poisson", "class"), ("cox", "mse")],
)
def test_a_measure_without_a_meaning(family, measure):
    with pytest.raises(ValueError, match=f"no meaning for the {family} family, which has"):
        aamd.glm_cv(np.eye(4), np.ones(4), family, measure=measure)
