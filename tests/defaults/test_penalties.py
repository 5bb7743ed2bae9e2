"""Default grids, scales and thresholds follow the data's units. Named figures are from R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

import aamd
from aamd.linear_model import ElasticNetCV, GLMRegressor
from bench import r
from tests.analysis.tables import drawn
from tests.defaults.tables import lazy, named, row

CARS = named("mtcars")


def tenths(table):
    return np.arange(len(table)) % 10


def test_a_ridge_reaches_its_minimum():
    boston = named("Boston", "MASS")
    cv = aamd.glm_cv("medv ~ .", boston, l1_ratio=0, cv=tenths(boston))
    assert cv.mean.min() < 23.9 and cv.alphas[0] > cv.alpha_min > cv.alphas[-1]
    X, y = load_diabetes(return_X_y=True)
    assert ElasticNetCV(l1_ratio=0).fit(X, y).score(X, y) == pytest.approx(0.517, abs=0.002)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "gamma", "logistic", "huber", "quantile", "cox"]
)
def test_a_ridges_grid_runs_from_the_null_model_to_no_penalty(family, unit):
    table = drawn(family, 0)
    X = np.c_[table.a * unit, table.b, table.b + table.o / 100]
    y = table[["stop", "y"]] if family == "cox" else table.y * (1 if family == "logistic" else unit)
    path, free = aamd.glm_path(X, y, family, l1_ratio=0, n_alphas=12), aamd.solve_glm(X, y, family)
    ends, best = path.predict(X, linear=True)[:, [0, -1]], free.predict(X, linear=True)
    assert ends[:, 0].std() < 0.02 * best.std()
    assert (ends[:, 1] - best).std() < 0.02 * best.std()


def test_columns_that_enter_far_below_the_usual_end():
    ames = named("ames", "modeldata")
    X = ames[["Lot_Area", "Gr_Liv_Area", "Year_Built", "Full_Bath", "Garage_Cars", "Fireplaces"]]
    cv = aamd.glm_cv(X, np.log(ames.Sale_Price), cv=tenths(ames))
    assert cv.mean.min() == pytest.approx(0.0416, abs=2e-4)
    assert cv.best.coef[4:].all() and len(cv.alphas) == len(cv.mean) == len(cv.path.coefs)
    assert len(aamd.glm_cv(X, np.log(ames.Sale_Price), eps=1e-3).alphas) == 100


@pytest.mark.parametrize("columns", [8, 150])
def test_a_small_column_beyond_a_rise_of_the_curve(columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, columns))
    y = X[:, 0] + 0.1 * rng.normal(size=200)
    X[:, 0] *= 1e-7
    assert aamd.glm_cv(X, y).mean.min() < 0.1


def test_a_formula_is_standardized():
    cv = aamd.glm_cv("mpg ~ .", CARS, cv=tenths(CARS))
    assert [name for name, value in cv.best.params.items() if value][1:] == ["cyl", "hp", "wt"]
    assert cv.mean.min() == pytest.approx(8.37, abs=0.01)
    X, options = CARS.drop(columns="mpg"), {"alpha": 0.5, "l1_ratio": 0.5}
    for given, meant in ({}, {"standardize": True}), ({"standardize": False}, {}):
        expected = aamd.solve_glm(X, CARS.mpg, **options, **meant).coef
        assert_allclose(aamd.glm("mpg ~ .", CARS, **options, **given).coef, expected, atol=1e-4)
        path = aamd.glm_path("mpg ~ .", CARS, alphas=[0.5], l1_ratio=0.5, **given)
        assert_allclose(path.coefs[0], expected, atol=1e-3)


def test_paths_take_weights():
    options = {"n_alphas": 5, "cv": 4}
    cv = aamd.glm_cv("mpg ~ wt + hp", CARS, weights="qsec", **options)
    assert_allclose(
        cv.mean, aamd.glm_cv("mpg ~ wt + hp", CARS, sample_weight="qsec", **options).mean
    )
    assert cv.best.n_observations == 32
    assert_allclose(cv.best.predict(CARS), cv.predict(CARS))


def test_hubers_threshold_is_that_of_rlm():
    fit = aamd.glm("income ~ education + women", named("Prestige", "carData"), "huber")
    assert row(fit, "education").std_error == pytest.approx(50.8, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_huber_against_rlm(seed):
    table = drawn("huber", seed, 60 + seed)
    table["y"] = 10.0 ** (3 * seed - 5) * (table.y + 40 * (table.index % 20 == 0))
    code = """fit <- rlm(y ~ X, acc = 1e-10, maxit = 500)
    list(table = summary(fit)$coefficients[, 1:2], scale = fit$s)"""
    expected = r.run(code, ["MASS"], X=table[["a", "b"]], y=table.y).value
    for fit in (
        aamd.glm("y ~ a + b", table, "huber"),
        aamd.glm("y ~ a + b", lazy(table), "huber"),
        GLMRegressor("huber", covariance="model").fit(table[["a", "b"]], table.y).result_,
    ):
        frame = fit.summary().to_frame()
        assert_allclose(frame.estimate, expected["table"][:, 0], rtol=1e-4)
        # In Huber's correction rlm divides a variance by n - 1, and statsmodels, as we do, by n.
        assert_allclose(frame.std_error, expected["table"][:, 1], rtol=1e-3)
        assert fit.huber_delta == pytest.approx(1.345 * expected["scale"][0], rel=1e-5)


def test_huber_where_most_rows_lie_on_a_line():
    x = np.arange(40.0)
    fit = aamd.solve_glm(x[:, None], 2 * x + 50 * (x % 10 == 3), "huber", covariance="model")
    assert fit.success and fit.coef == pytest.approx(2, abs=1e-5)
    assert np.isnan(fit.std_errors).all() and "no scale" in str(fit)
