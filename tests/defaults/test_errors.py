"""The plainest call gives the errors and tests that a careful statistician would accept.

Figures for named tables are from R 4.2 and fixest 0.14.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import aamd
from aamd.linear_model import GLMRegressor
from tests.analysis.tables import drawn
from tests.defaults.tables import lazy, named, panel, row

CARS = named("mtcars")


@pytest.mark.parametrize(
    ("formula", "family", "options", "kind"),
    [
        ("y ~ a", "gaussian", {}, "model"),
        ("y ~ a", "poisson", {"bounds": (-9, 9)}, "model"),
        ("y ~ a | g", "negative_binomial", {}, "model"),
        ("y ~ a", "quantile", {}, "robust"),
        ("h ~ a", "multinomial", {}, "model"),
        ("Surv(w, y > 2) ~ a", "cox", {"weights": "repeats"}, "model"),
        ("Surv(b, y > 2) ~ a", "cox", {"weights": "w"}, "robust"),
    ],
)
def test_errors_come_unasked(formula, family, options, kind):
    table = drawn("poisson", 0)
    fit = aamd.glm(formula, table, family, **options)
    asked = aamd.glm(formula, table, family, covariance=kind, **options)
    assert_allclose(fit.std_errors, asked.std_errors, rtol=1e-6)
    assert f"Errors: {kind}" in str(fit)
    assert aamd.glm(formula, table, family, covariance=None, **options).std_errors is None


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ a", {"alpha": 0.1}, "under a penalty"),
        ("y ~ a", {"bounds": (None, 0)}, "under an active bound"),
        ("y ~ a", {"sample_weight": "w"}, "must be whole"),
        ("cbind(y, b) ~ a", {"groups": "columns"}, "join several responses"),
        ("y ~ a + C(level)", {}, "costly"),
    ],
)
def test_the_summary_says_why_there_are_none(formula, options, reason):
    table = drawn("gaussian", 0, 7000).assign(level=lambda own: own.index % 3100)
    fit = aamd.glm(formula, table, **options)
    assert fit.success and fit.std_errors is None
    assert reason in str(fit)


def test_clusters_are_enough_anywhere():
    table = drawn("gaussian", 1).assign(firm=lambda own: own.index % 12)
    expected = aamd.glm("y ~ a", table, covariance="robust", clusters="firm").std_errors
    for fit in (
        aamd.glm("y ~ a", table, clusters="firm"),
        aamd.glm("y ~ a + cluster(firm)", table),
        aamd.glm("y ~ a", lazy(table), clusters="firm"),
        aamd.solve_glm(table[["a"]], table.y, clusters=table.firm),
        GLMRegressor().fit(table[["a"]], table.y, clusters=table.firm).result_,
    ):
        assert_allclose(fit.std_errors, expected)
        assert fit.n_clusters == (12,)
    assert aamd.glm("y ~ a + cluster(firm)", table, covariance=None).std_errors is None


def test_three_clusters_have_two_degrees_of_freedom():
    iris = named("iris")
    fit = aamd.glm("Petal.Length ~ Petal.Width | Species", iris, clusters="Species")
    assert row(fit, "Petal.Width").p_value == pytest.approx(0.1405, abs=5e-5)
    assert fit.test("Petal.Width").to_frame().p_value.item() == pytest.approx(0.1405, abs=5e-5)
    assert "Clusters: 3" in str(fit)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_the_smallest_way_of_clustering_decides(family):
    table = drawn(family, 2).assign(
        firm=lambda own: own.index % 30, year=lambda own: own.index // 50
    )
    formula = "Surv(stop, y) ~ a" if family == "cox" else "y ~ a"
    own = row(aamd.glm(formula, table, family, clusters=["firm", "year"]), "a")
    assert own.p_value == pytest.approx(2 * stats.t.sf(abs(own.t), 5))
    assert own.upper - own.estimate == pytest.approx(stats.t.ppf(0.975, 5) * own.std_error)


def test_a_dispersion_brings_t_and_f_under_any_covariance():
    fit = aamd.glm("mpg ~ wt + qsec + am", CARS, covariance="HC1")
    assert row(fit, "am").p_value == pytest.approx(0.05245, abs=5e-6)
    joint = aamd.glm("mpg ~ wt + hp + qsec", CARS[:8]).test("hp", "qsec")
    assert joint.to_frame().p_value.item() == pytest.approx(0.06347, abs=5e-6)
    assert "z" in aamd.glm("carb ~ wt", CARS, "poisson", covariance="HC1").summary().to_frame()


@pytest.mark.parametrize(
    "errors", [{}, {"covariance": "HC1"}, {"clusters": "firm"}, {"clusters": "g"}]
)
@pytest.mark.parametrize("family", ["gaussian", "quasipoisson", "negative_binomial", "huber"])
def test_singletons_count_for_nothing(family, errors):
    rows, singletons = panel(40, 8, seed=3), panel(500, 500, seed=4)
    # The last two are singletons only once those before them are gone.
    chain = panel(3, 1, seed=5).assign(firm=[900, 901, 901], year=[70, 70, 71])
    table = pd.concat([rows, singletons.assign(firm=singletons.firm + 100), chain])
    table = table.assign(g=table.firm // 2, y=table.y + 1)
    fit, alone = (
        aamd.glm("y ~ x | firm + year", own, family, **errors) for own in (table, table[:40])
    )
    assert_allclose(fit.summary().to_frame(), alone.summary().to_frame(), rtol=1e-4)
    assert (fit.n_observations, fit.n_singletons, fit.n_dropped) == (40, 503, 0)
    assert (fit.residual_dof, fit.n_clusters) == (alone.residual_dof, alone.n_clusters)
    assert_allclose(fit.predict(table)[40:], table.y[40:], rtol=1e-5)
    assert "503 singletons" in str(fit)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_nested_fits_are_compared_on_all_their_rows(family):
    table = panel(200, 90, seed=6)
    small, absorbed, plain = (
        aamd.glm(f, table, family) for f in ("y ~ x", "y ~ x | firm", "y ~ x + C(firm)")
    )
    assert absorbed.n_observations < small.n_observations
    assert_allclose(
        aamd.anova(small, absorbed).to_frame(), aamd.anova(small, plain).to_frame(), rtol=1e-5
    )
    assert absorbed.aic == pytest.approx(plain.aic)


@pytest.mark.parametrize("covariance", ["robust", "HC1", "HC2", "HC3"])
def test_a_row_of_leverage_one(covariance):
    fit = aamd.glm("mpg ~ wt + C(carb)", CARS, covariance=covariance)
    frame = fit.summary().to_frame()
    assert frame.index[frame.p_value.isna()].tolist() == ["C(carb)[T.6]", "C(carb)[T.8]"]
    assert frame.estimate.notna().all() and "leverage 1" in str(fit)
    if covariance != "HC1":
        others = aamd.glm("mpg ~ wt + C(carb)", CARS[CARS.carb < 6], covariance=covariance)
        assert_allclose(frame.std_error.dropna(), others.summary().to_frame().std_error)
    # Such a row's interval is that of one observation.
    _, lower, upper = fit.predict(CARS, interval="confidence").T
    reach = stats.t.ppf(0.975, fit.residual_dof) * np.sqrt(fit.dispersion)
    assert (upper > lower).all()
    assert_allclose((upper - lower)[CARS.carb >= 6] / 2, reach)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize(
    ("bar", "where"), [("", pd.DataFrame), ("", lazy), ("| firm", pd.DataFrame)]
)
def test_a_dummy_for_one_row(family, bar, where):
    table = panel(300, 30, seed=7).assign(y=lambda own: own.y + 1, lone=lambda own: own.index == 5)
    for errors in {"covariance": "HC1"}, {"clusters": "firm"}:
        frame = aamd.glm(f"y ~ x + lone {bar}", where(table), family, **errors).summary().to_frame()
        assert frame.index[frame.std_error.isna()].tolist() == ["lone"]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_scores_that_cancel_by_construction(family):
    table = panel(40, 2, seed=8).assign(firm=np.arange(40) // 20, year=np.arange(40) % 20)
    table = table.assign(y=table.y + 1, treated=table.firm * (table.year > 9))
    fit = aamd.glm("y ~ treated | firm + year", table, family, clusters="firm")
    assert np.isnan(fit.std_errors).all() and np.isfinite(fit.params["treated"])
    assert "cancel by construction" in str(fit)
    means = aamd.glm("y ~ C(firm)", panel(90, 3, seed=9), family, clusters="firm")
    assert np.isnan(means.std_errors).all()
    assert np.isnan(means.predict(table, interval="confidence")[:, 1:]).all()


def test_groups_of_very_different_noise_do_not_seem_to_cancel():
    table = panel(400, 20, seed=10)
    table["y"] = np.where(table.year < 2, 1e-5, 1) * table.x
    assert np.isfinite(aamd.glm("y ~ 0 + C(year)", table, clusters="firm").std_errors).all()


def two_way_variances(table):
    X = np.c_[table.x, np.ones(len(table))]
    bread = np.linalg.inv(X.T @ X)
    scores = pd.DataFrame(X * (table.y - X @ bread @ X.T @ table.y).to_numpy()[:, None])
    sums = [
        scores.groupby(keys).sum().to_numpy()
        for keys in (table.firm, table.year, [table.firm, table.year])
    ]
    a, b, both = (own.T @ own * len(own) / (len(own) - 1) for own in sums)
    return np.diag(bread @ (a + b - both) @ bread)


def test_a_negative_variance_is_repaired():
    tables = (panel(60, 4, seed) for seed in range(200))
    table = next(own for own in tables if two_way_variances(own).min() < 0)
    fit = aamd.glm("y ~ x", table, clusters=["firm", "year"])
    assert np.linalg.eigvalsh(fit.covariance).min() > 0
    assert (fit.std_errors**2 >= two_way_variances(table)).all()
    assert "repaired by its eigenvalues" in str(fit) and "aliased" not in str(fit).lower()
    other = aamd.glm("y ~ I(1000 * x + 7)", table, clusters=["firm", "year"])
    assert other.std_errors[0] * 1000 == pytest.approx(fit.std_errors[0])


def test_sampling_weights_of_a_cox_model_have_no_units():
    table = drawn("cox", 3)
    fits = [
        (aamd.glm("Surv(stop, y) ~ a + b", own, "cox", weights="repeats", covariance="robust"), own)
        for own in (table, table.assign(repeats=1000 * table.repeats))
    ]
    assert_allclose(*(fit.proportional_hazards(own).to_frame() for fit, own in fits), rtol=1e-5)
    weighted = aamd.glm("Surv(stop, y) ~ a + b", table, "cox", weights="w")
    assert "likelihood ratio" not in str(weighted)
    with pytest.raises(ValueError, match="not whole"):
        aamd.anova(weighted, data=table)


def test_proportional_hazards_with_no_coefficient_left():
    table = drawn("cox", 4).assign(site=lambda own: own.g.astype("category"))
    fit = aamd.glm("Surv(stop) ~ site + strata(site)", table, "cox")
    with pytest.raises(ValueError, match="no coefficient is left"):
        fit.proportional_hazards(table)
    assert not aamd.glm("y ~ g | site", table).influence(table).leverage.max() > 0.1


def test_repeats_must_be_whole_for_errors():
    for errors in {"covariance": "model"}, {"clusters": CARS.cyl}:
        with pytest.raises(ValueError, match=r"must be whole.*weights="):
            aamd.solve_glm(CARS[["wt"]], CARS.mpg, sample_weight=CARS.qsec, **errors)


def test_a_ridge_or_an_exact_fit_has_no_tests():
    ridge = aamd.glm("mpg ~ wt", CARS, alpha=1, covariance="model")
    exact = aamd.glm("I(2 * wt) ~ wt + hp", CARS)
    for fit, reason in (ridge, "bias of a penalty"), (exact, "the fit is exact"):
        assert fit.summary().to_frame()[["p_value", "lower", "upper"]].isna().all(axis=None)
        assert reason in str(fit)


def test_reading_a_result():
    fit = aamd.solve_glm(CARS[["wt"]], CARS.mpg)
    assert fit.params == pytest.approx({"Intercept": 37.285126, "wt": -5.344472})
    assert (fit.aic, fit.bic) == pytest.approx((166.0294, 170.4266), abs=1e-4)
    assert str(fit) == repr(fit.summary()) and "Link: identity" in str(fit)
    within = aamd.glm("mpg ~ wt | cyl", CARS)
    demeaned = CARS[["mpg", "wt"]] - CARS.groupby("cyl")[["mpg", "wt"]].transform("mean")
    assert within.within_r_squared == pytest.approx(demeaned.corr().iloc[0, 1] ** 2)
    assert "Within R-squared" in str(within)
    ovarian = named("ovarian", "survival")
    cox = aamd.glm("Surv(futime, fustat) ~ age", ovarian, "cox", covariance=None)
    assert "Events: 12" in str(cox)
    assert cox.bic == pytest.approx(np.log(12) - 2 * cox.log_likelihood)


@pytest.mark.parametrize("errors", ["auto", "HC1"])
@pytest.mark.parametrize(("right", "rows"), [("wt", 1), ("wt", 2), ("wt | car", 32)])
def test_no_degree_of_freedom_is_left(right, rows, errors):
    fit = aamd.glm(
        f"mpg ~ {right}", named("mtcars")[:rows].assign(car=np.arange(rows)), covariance=errors
    )
    assert fit.summary().to_frame().p_value.isna().all()
    assert "no more rows than coefficients" in str(fit)


def test_each_of_several_responses_has_its_own_degrees_of_freedom():
    assert aamd.glm("cbind(mpg, hp) ~ wt", named("mtcars")).residual_dof == 30
