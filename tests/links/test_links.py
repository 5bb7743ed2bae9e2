"""Links, ordered outcomes and the squared hinge: by their formulas, and with the other features."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import aamd
from aamd.families import Tweedie
from aamd.linear_model import GLMRegressor
from tests.support.checks import ends_with

MODELS = [
    ("event", "binomial", "cloglog"),
    ("event", "binomial", "log"),
    ("event", "quasibinomial", "probit"),
    ("count", "poisson", "identity"),
    ("amount", "gamma", "inverse"),
    ("event", "squared_hinge", None),
    ("rank", "ordinal", None),
    ("rank", "ordinal", "probit"),
    ("rank", "ordinal", "cloglog"),
]
each_model = pytest.mark.parametrize(("y", "family", "link"), MODELS)


@each_model
def test_one_factor_predicts_each_levels_mean(table, y, family, link):
    table = table.assign(rank=1 * (table["rank"] > 1))
    predicted = aamd.glm(f"{y} ~ f", table, family, link=link).predict(table)
    predicted = predicted[:, 1] if family == "ordinal" else predicted
    assert_allclose(predicted, table.groupby("f")[y].transform("mean"), rtol=1e-6)


@each_model
def test_repeats_dask_threads_and_pickles_change_nothing(table, y, family, link):
    formula, options = f"{y} ~ x + f + offset(z / 100)", {"link": link, "clusters": "g"}
    fit = aamd.glm(formula, table, family, sample_weight="repeats", n_threads=1, **options)
    fit, long = pickle.loads(pickle.dumps(fit)), table.loc[table.index.repeat(table.repeats)]
    for rows in long, dd.from_pandas(long.reset_index(), 3):
        other = aamd.glm(formula, rows, family, **options)
        assert_allclose(other.x, fit.x, atol=1e-5)
        assert_allclose(other.std_errors, fit.std_errors, rtol=1e-5)
        assert_allclose(np.asarray(other.predict(rows)), fit.predict(long), atol=1e-5)
    null = aamd.glm(f"{y} ~ offset(z / 100)", long, family, link=link)
    assert_allclose(fit.null_deviance, null.deviance, rtol=1e-8)


@each_model
def test_paths_folds_residuals_and_the_estimator(table, y, family, link):
    formula = f"{y} ~ x + z + f"
    chosen = aamd.glm_cv(formula, table, family, link=link, cv=table.g % 3, n_alphas=8, eps=0.01)
    assert not chosen.path.coefs[0].any()
    alpha, deviances = chosen.alphas[5], 0
    options = {"link": link, "alpha": alpha, "l1_ratio": 1}
    single = aamd.glm(formula, table, family, **options)
    assert_allclose(chosen.predict(table, alpha=alpha), single.predict(table), atol=1e-3)
    assert_allclose(chosen.path.predict(table)[:, 5], chosen.path.at(alpha).predict(table))
    if family != "squared_hinge":
        assert_allclose(np.square(single.residuals(table)).sum(), single.deviance)
    for fold in range(3 * (family == "ordinal")):
        train, test = table[table.g % 3 != fold], table[table.g % 3 == fold]
        shares = aamd.glm(formula, train, family, **options).predict(test)
        deviances -= 2 * np.log(shares[range(len(test)), test[y]]).sum()
    assert family != "ordinal" or deviances / len(table) == pytest.approx(chosen.mean[5], 1e-4)
    model = GLMRegressor(family, link=link).fit(X := table[["x", "f"]], table[y])
    share = 1 - model.result_.deviance / model.result_.null_deviance
    assert model.score(X, table[y]) == pytest.approx(share)


@pytest.mark.parametrize(("y", "family", "link"), [MODELS[k] for k in (0, 1, 3, 6)])
def test_likelihood_ratios(table, y, family, link):
    small, large = (aamd.glm(f"{y} ~ {own}", table, family, link=link) for own in ("x", "x + f"))
    expected = stats.chi2.sf(2 * (large.log_likelihood - small.log_likelihood), 2)
    assert aamd.anova(small, large).to_frame().p_value.item() == pytest.approx(expected)
    assert aamd.anova(large, data=table).to_frame().p_value["f"] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_an_additive_fit_on_the_edge_is_a_line_through_zero(unit):
    """With mean b x, the likelihood is greatest at b = sum(y) / sum(x)."""
    rows = pd.DataFrame(
        {"x": np.arange(10.0), "y": unit * np.array([0, 0, 0, 0, 1, 2, 5, 9, 14, 20])}
    )
    fit = aamd.glm("y ~ x", rows, "poisson", link="identity")
    assert_allclose(fit.x / unit, [51 / 45, 0], atol=1e-7)
    assert fit.gap <= 1e-8 * fit.null_deviance
    assert fit.predict(rows).min() >= 0
    assert "edge of the link's domain" in str(fit.summary())
    assert np.isnan(fit.std_errors).all()
    assert "std_error" not in fit.marginal_effects(rows).to_frame()
    for ask in lambda: fit.test("x"), lambda: fit.predict(rows, interval="confidence"):
        with pytest.raises(ValueError, match="bound on the means"):
            ask()
    with pytest.raises(ValueError, match="not in Dask"):
        aamd.glm("y ~ x", dd.from_pandas(rows, 2), "poisson", link="identity")


def test_a_level_of_successes_lies_on_the_edge_and_one_of_failures_separates():
    rows = pd.DataFrame({"f": [*"aaaabbbccc"], "y": [1, 0, 0, 0, 1, 1, 1, 0, 0, 0]})
    fit = aamd.glm("y ~ f", rows, "binomial", link="log")
    assert_allclose(fit.predict(rows), [0.25] * 4 + [1] * 3 + [0] * 3, atol=1e-6)
    assert "edge" in fit.message
    assert fit.separating == (1,)


def test_a_domain_that_no_coefficients_reach_claims_nothing():
    fit = ends_with(
        "stalled",
        aamd.solve_glm,
        [[1.0], [-1]],
        [1, 2],
        "poisson",
        link="identity",
        fit_intercept=False,
    )
    assert fit.gap is None
    assert "no mean" in fit.message


def test_the_inverse_links_interval_rises_from_lower_to_upper(table):
    fit = aamd.glm("amount ~ x", table, "gamma", link="inverse")
    mean, lower, upper = fit.predict(
        pd.DataFrame({"x": [0, -1 * fit.intercept / fit.coef[0] + 0.1]}), interval="confidence"
    ).T
    assert (lower < mean).all()
    assert mean[0] < upper[0] < upper[1] == np.inf


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("end", [0, 3])
def test_an_ordinal_level_at_one_end_separates_and_spares_the_rest(table, link, end):
    table = table.assign(rank=table["rank"].where(table.f != "c", end), twin=2 * table.x)
    fit = aamd.glm("rank ~ x + f + twin", table, "ordinal", link=link)
    rest = (
        aamd.glm("rank ~ x + f", table[table.f != "c"], "ordinal", link=link).summary().to_frame()
    )
    ours = fit.summary().to_frame()
    assert ours.loc[["f[T.c]", "twin"]].isna().all(axis=None)
    assert_allclose(ours.loc[rest.index], rest, rtol=1e-4, atol=1e-6)
    assert_allclose(fit.predict(table[table.f == "c"])[:, end], 1, atol=1e-6)
    assert np.isnan(fit.predict(table.assign(twin=9))).all()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_many_ranks_in_the_order_of_a_column_are_unbounded(link):
    x = np.arange(40.0)
    with pytest.warns(aamd.ConvergenceWarning, match="unbounded"):
        fit = aamd.solve_glm(x[:, None], x // 2, "ordinal", link=link)
    assert fit.status == "unbounded"


def test_the_hinge_gives_a_level_with_one_outcome_no_test(table):
    rest = table.f != "c"
    fit = aamd.glm("event ~ x + f", table.assign(event=table.event * rest), "squared_hinge")
    assert fit.success
    found = fit.summary().to_frame().p_value
    expected = aamd.glm("event ~ x + f", table[rest], "squared_hinge").summary().to_frame().p_value
    assert np.isnan(found["f[T.c]"])
    assert_allclose(found[expected.index], expected, rtol=1e-3)


def test_thresholds_follow_the_categories_and_a_far_column(table):
    names = ["low", "fair", "good", "top"]
    plain = aamd.glm("rank ~ x", table, "ordinal")
    rows = table.assign(y=pd.Categorical.from_codes(table["rank"], names), x=table.x + 1e6)
    fit = aamd.glm("y ~ x", rows, "ordinal", x0=np.r_[0, 1, 2, 3.0])
    assert [*fit.params] == ["x", "low|fair", "fair|good", "good|top"]
    assert_allclose(fit.thresholds - 1e6 * fit.coef, plain.thresholds, atol=1e-5)
    gaps = (
        own.test({a: -1, b: 1}).to_frame().std_error.item()
        for own, a, b in [(fit, "low|fair", "fair|good"), (plain, "0|1", "1|2")]
    )
    assert next(gaps) == pytest.approx(next(gaps), 1e-5)
    null = aamd.glm("rank ~ 1", table, "ordinal")
    shares = table["rank"].value_counts(normalize=True).sort_index().cumsum()[:-1]
    assert_allclose(null.thresholds, stats.logistic.ppf(shares))


def test_a_tweedie_weight_divides_the_dispersion(table):
    """At a power of 1.5, four times the weight is the same as 16 times y."""
    y = table.amount * table.event
    heavy = aamd.solve_glm(table[["x"]], y, "tweedie", weights=np.where(table.b, 4, 1))
    scale = np.where(table.b, 16, 1)
    scaled = aamd.solve_glm(table[["x"]], scale * y, "tweedie", offset=np.log(scale))
    assert heavy.log_likelihood == pytest.approx(scaled.log_likelihood + np.log(scale[y > 0]).sum())
    assert aamd.solve_glm(table[["x"]], y, Tweedie(1)).aic is None


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("amount ~ x", "gaussian", {"link": "log"}, "not convex.*quasipoisson"),
        ("amount ~ x", "gamma", {"link": "identity"}, "not convex.*quasipoisson"),
        ("event ~ x", "binomial", {"link": "cauchit"}, "not convex.*logit"),
        ("count ~ x", "poisson", {"link": "sqrt"}, "'log' or 'identity'"),
        ("count ~ x | g", "poisson", {"link": "identity"}, "link with an edge"),
        ("count ~ x + (1 | g)", "poisson", {"link": "identity"}, "has an edge"),
        ("I(0 * count) ~ x", "poisson", {"link": "identity"}, "zero in every"),
        ("f ~ x", "ordinal", {}, "needs an order"),
        ("rank ~ 0 + x", "ordinal", {}, "thresholds are its intercepts"),
        ("rank ~ x | g", "ordinal", {}, "ordinal"),
        ("rank ~ x + (1 | g)", "ordinal", {}, "one predictor for each row"),
        ("rank ~ x", "ordinal", {"covariance": "HC3"}, "leverage"),
        ("event ~ x", "squared_hinge", {"covariance": "model"}, "no likelihood"),
        ("amount ~ s(x)", "tweedie", {}, "need a likelihood"),
    ],
)
def test_refusals(table, formula, family, options, message):
    with pytest.raises(ValueError, match=message):
        aamd.glm(formula, table, family, **options)


def test_what_else_does_not_combine(table):
    with pytest.raises(ValueError, match="different powers"):
        aamd.glm_path("amount ~ x", table, Tweedie(None))
    with pytest.raises(ValueError, match="marginal_means"):
        aamd.glm("rank ~ x", table, "ordinal").predict(table, interval="confidence")
    fits = (aamd.glm("event ~ x", table, "binomial", link=link) for link in ("log", "logit"))
    with pytest.raises(ValueError, match="same family and link"):
        aamd.anova(*fits)
