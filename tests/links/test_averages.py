"""Marginal effects and means, against predictions on changed copies of the table."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import aamd


def brute_force(fit, table, shares=None):
    def mean(**columns):
        return np.average(fit.predict(table.assign(**columns)), axis=0, weights=shares)

    slope = (mean(x=table.x + 1e-5) - mean(x=table.x - 1e-5)) / 2e-5
    return np.r_[
        slope, mean(f="b") - mean(f="a"), mean(f="c") - mean(f="a"), mean(b=True) - mean(b=False)
    ]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ ns(x, 3) * f + z * b", "gaussian"),
        ("event ~ poly(x, 2) + C(f, Sum) + b", "probit"),
        ("count ~ x + f * b + offset(x / 3)", "negative_binomial"),
        ("rank ~ x + f + b", "multinomial"),
        ("event ~ x + f + b", "squared_hinge"),
    ],
)
def test_estimates_and_errors(table, formula, family):
    fit = aamd.glm(formula, table, family, sample_weight="repeats", clusters="g")
    ours = fit.marginal_effects(table, "x", "f", "b").to_frame()
    assert_allclose(ours.estimate, brute_force(fit, table, table.repeats), rtol=1e-5, atol=1e-9)

    def at(x):
        coef, intercept = x[: fit.coef.size].reshape(fit.coef.shape), x[fit.coef.size :]
        return brute_force(replace(fit, coef=coef, intercept=intercept), table, table.repeats)

    J = np.array([at(fit.x + step) - at(fit.x - step) for step in 1e-4 * np.eye(fit.x.size)]) / 2e-4
    assert_allclose(ours.std_error, np.sqrt(np.diag(J.T @ fit.covariance @ J)), rtol=1e-3)


def test_a_linear_models_averages_are_its_coefficients(table):
    for formula in (
        "y ~ x + f + b",
        "y ~ x + f + b | g",
        "y ~ x + f + b + (1 | g)",
        "y ~ x + f | d ~ v",
    ):
        fit = aamd.glm(formula, table.assign(y=table.y + 1e7))
        ours = fit.marginal_effects(pl.from_pandas(table)).to_frame()
        assert_allclose(
            ours, fit.summary().to_frame().loc[ours.index, ours.columns], rtol=1e-5, atol=1e-12
        )


def test_means_and_their_differences(table):
    fit = aamd.solve_glm(table[["x", "f"]], table.y, covariance="HC3")
    means = fit.marginal_means(table, "f", level=0.9).to_frame()
    centres = table[:3].assign(x=table.x.mean(), f=[*"abc"])[["x", "f"]]
    assert_allclose(
        means[["estimate", "lower", "upper"]],
        fit.predict(centres, interval="confidence", level=0.9),
    )
    pairs = fit.marginal_means(table, "f", pairwise=True).to_frame()
    assert pairs.index.tolist() == ["b - a", "c - a", "c - b"]
    contrast = fit.test({fit.names[2]: 1, fit.names[1]: -1}).to_frame()
    shared = ["estimate", "std_error", "p_value", "lower", "upper"]
    assert_allclose(pairs[shared][2:], contrast[shared])
    grid = fit.marginal_means(table, {"x": [1, 2], "f": "b"}, weights="z").to_frame()
    assert_allclose(grid.estimate, fit.predict(centres[:2].assign(x=[1, 2], f="b")))


def test_smooths_and_random_effects(table):
    fit = aamd.glm("count ~ s(x) + f + b + (1 | g)", table, "poisson")
    ours = fit.marginal_effects(table, "x", "f", "b").to_frame()
    assert_allclose(ours.estimate, brute_force(fit, table), rtol=1e-5)
    curve = aamd.glm("y ~ s(x)", table)
    means = curve.marginal_means(table, {"x": [0, 1]}).to_frame()
    assert_allclose(
        means[["estimate", "lower", "upper"]], curve.predict({"x": [0, 1]}, interval="confidence")
    )


def test_what_is_not_known_is_nan_with_its_reason(table):
    rows = table.assign(twin=2 * table.x, event=table.event * (table.f != "c"))
    found = aamd.glm("event ~ x + twin + z + f + I(v > 0)", rows, "binomial").marginal_effects(rows)
    assert found.to_frame().estimate.isna().tolist() == [True, True, False, False, False, True]
    assert found.to_frame().std_error.isna().tolist() == [True, True, False, False, True, True]
    assert all(word in str(found) for word in ("aliased", "steps with 'v'", "without an error"))
    rows = table[~((table.f == "c") & table.b)]
    means = aamd.glm("y ~ f * b", rows).marginal_means(rows, "f").to_frame()
    assert means.estimate.isna().tolist() == [False, False, True]
    for fit in (
        aamd.glm("count ~ x | g", table, "poisson"),
        aamd.glm("count ~ x", table, "poisson", alpha=0.1),
    ):
        found = fit.marginal_effects(table).to_frame()
        assert found.columns.tolist() == ["estimate"]
        assert found.estimate.item() == pytest.approx(fit.coef[0] * table["count"].mean(), 1e-5)


def test_numbers_as_labels_steep_terms_and_gaps(table):
    rows = table.assign(
        k=table.g % 3 + 4, size=np.exp(4 * table.v), root=table["count"] * table.event
    )
    rows.loc[:4, "size"] = np.nan
    fit = aamd.glm("y ~ factor(k) + event + log(size) + log1p(root)", rows, missing="drop")
    found, kept = fit.marginal_effects(rows).to_frame().estimate, rows.dropna()
    assert found.index.tolist() == ["k[T.5]", "k[T.6]", "event", "size", "root"]
    factors = [1, 1, 1, (1 / kept["size"]).mean(), (1 / (1 + kept.root)).mean()]
    assert_allclose(found, fit.coef * factors, rtol=1e-4)


def test_refusals(table):
    fit = aamd.glm("y ~ x | g", table, offset=table.z)
    for arguments, message in (
        ({"w": [1]}, "no column 'w'"),
        ("x", "where to set"),
        ({"g": [1]}, "absorbed"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.marginal_means(table, arguments, offset=0)
    with pytest.raises(ValueError, match="needs offset"):
        fit.marginal_effects(table)
    with pytest.raises(ValueError, match="predict_survival"):
        aamd.glm("Surv(amount, event) ~ x", table, "cox").marginal_effects(table)
    with pytest.raises(TypeError, match="from a table"):
        aamd.solve_glm(X := table[["x"]].to_numpy(), table.y).marginal_effects(X)


def test_maketables_shows_each_fit(table):
    maketables = pytest.importorskip("maketables")
    fits = aamd.glm("y ~ x | g | d ~ v", table), aamd.glm("event ~ x", table, "binomial")
    shown = maketables.ETable([*fits], coef_fmt="b:.4f (se:.4f)", model_stats=["N"]).df
    cells = [f"{fit.coef[0]:.4f} ({fit.std_errors[0]:.4f})" for fit in fits]
    assert shown.loc["coef", "x"].tolist() == cells
    assert shown.columns.get_level_values(0).tolist() == ["y", "event"]
    assert shown.loc["fe", "g"].tolist() == ["x", "-"]
    assert shown.loc["stats", "Observations"].tolist() == ["400", "400"]
