"""Random effects, against their formulas, and crossed with the other features."""

import pickle
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aamd
from tests.support.checks import ends_with

SLOPES = "y ~ x + (x | g)"


def indicators(*columns):
    return pd.get_dummies([*zip(*columns, strict=True)], dtype=float).to_numpy()


def test_a_balanced_factor_has_the_variances_of_anova(table):
    means = table.groupby("g").y.mean()
    within = np.square(table.y - means[table.g].to_numpy()).sum() / 228
    fit = aamd.glm("y ~ (1 | g)", table)
    assert_allclose(
        [fit.variances["g"].item(), fit.dispersion], [means.var() - within / 20, within], rtol=1e-5
    )
    test = stats.ttest_1samp(means, 0)
    assert_allclose(
        fit.summary().to_frame().iloc[0][["dof", "t", "p_value"]], [11, *test], rtol=1e-3
    )
    assert fit.gap < 1e-10 * fit.fun
    assert "local minimum" in fit.message


@pytest.mark.parametrize("reml", [True, False])
def test_three_nested_levels_and_a_crossed_one_against_the_dense_likelihood(reml):
    rng = np.random.default_rng(1)
    c, h, x = rng.integers(0, 270, 700), rng.integers(0, 9, 700), rng.normal(size=700)
    groups = {"a": c // 6, "b": c // 2, "c": c, "h": h}
    y = sum(rng.normal(size=270)[own] for own in groups.values()) + rng.normal(size=700)
    y += x * rng.normal(size=270)[c // 6]
    fit = aamd.glm(
        "y ~ x + (x | a) + (1 | b) + (1 | c) + (1 | h)", groups | {"x": x, "y": y}, reml=reml
    )
    X = np.c_[x, np.ones(700)]

    def criterion(changed=None, factor=1):
        V = fit.dispersion * np.eye(700)
        for name, codes in groups.items():
            z = X[:, ::-1][:, : len(fit.variances[name])]
            V += (
                (codes == codes[:, None])
                * (z @ fit.variances[name] @ z.T)
                * factor ** (name == changed)
            )
        weighted = np.linalg.solve(V, X)
        coef = np.linalg.solve(X.T @ weighted, y @ weighted)
        value = np.linalg.slogdet(V)[1] + (y - X @ coef) @ np.linalg.solve(V, y - X @ coef)
        value += reml * np.linalg.slogdet(X.T @ weighted)[1] + (700 - 2 * reml) * np.log(2 * np.pi)
        return value, coef, np.linalg.inv(X.T @ weighted)

    for ours, theirs in zip((fit.criterion, fit.x, fit.covariance), criterion(), strict=True):
        assert_allclose(ours, theirs, rtol=1e-8)
    assert min(criterion(name, k)[0] for name in groups for k in (0.99, 1.01)) > fit.criterion


def test_variances_of_0_and_correlations_of_1_are_answers(table):
    centred = table.assign(y=table.y - table.groupby("g").y.transform("mean"))
    fit = aamd.glm("y ~ (1 | g)", centred)
    assert fit.variances["g"] == 0
    assert_allclose(fit.std_errors, aamd.glm("y ~ 1", centred).std_errors)
    assert "variance of g is 0" in fit.message
    assert "variance of g is 0" in str(fit)
    residuals = aamd.glm("y ~ C(g) * x", table).residuals(table)
    fit = aamd.glm(SLOPES, table.assign(y=residuals + np.sin(table.g) * (1 - table.x)))
    assert_allclose(np.linalg.det(fit.variances["g"]), 0, atol=1e-15)
    assert "correlation of 1 or -1" in fit.message


@pytest.mark.parametrize(
    ("y_unit", "x_unit", "origin"), [(1e-8, 1e6, 0), (1e9, 1e-7, 0), (1, 1, 2e4)]
)
def test_it_needs_no_rescaling(table, y_unit, x_unit, origin):
    fit = aamd.glm(SLOPES, table)
    moved = table.assign(y=(table.y + 100 * origin) * y_unit, x=(table.x + origin) * x_unit)
    other = aamd.glm(SLOPES, moved, weights=np.full(240, y_unit))
    assert_allclose(other.predict(moved) / y_unit - 100 * origin, fit.predict(table), atol=1e-5)
    test = other.test("x").to_frame()
    test[["estimate", "std_error", "lower", "upper"]] *= x_unit / y_unit
    assert_allclose(test, fit.test("x").to_frame(), rtol=0.01)


@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_effects_that_dwarf_the_noise(table, noise):
    fit = aamd.glm("y ~ (1 | g)", table.assign(y=np.sin(table.g) + noise * table.x))
    within = aamd.glm("x ~ C(g)", table).dispersion * noise**2
    assert_allclose(
        [fit.dispersion, fit.variances["g"].item()],
        [within, np.sin(range(12)).var(ddof=1)],
        rtol=0.01,
    )


@pytest.mark.parametrize(
    ("family", "formula"), [("gaussian", SLOPES), ("poisson", "count ~ x + s(u) + (1 | g)")]
)
def test_repeats_gaps_libraries_threads_and_pickles_change_nothing(table, family, formula):
    repeats = table.h.to_numpy() % 3
    fit = aamd.glm(formula, table, family, sample_weight=repeats)
    if family == "gaussian":  # A smooth's knots depend on the rows.
        long = aamd.glm(formula, table.loc[table.index.repeat(repeats)], family)
        assert_allclose(
            [*fit.std_errors, fit.criterion], [*long.std_errors, long.criterion], rtol=1e-5
        )
    fit = aamd.glm(formula, table, family)
    gapped = pd.concat([table, table[:2].assign(g=[np.nan, 1], x=[1, np.nan])], ignore_index=True)
    unused = table.assign(g=pd.Categorical(table.g, range(-3, 20)))
    for other in (
        aamd.glm(formula, gapped, family, missing="drop"),
        aamd.glm(formula, pl.from_pandas(unused.astype({"g": int})), family, n_threads=1),
        aamd.glm(formula, unused, family),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert_allclose(
            other.predict(table, interval="confidence"), fit.predict(table, interval="confidence")
        )
        assert other.effects["g"].keys() == fit.effects["g"].keys()
        assert str(other).split("n: ")[0] == str(fit).split("n: ")[0]
    assert b"aamd._core" not in pickle.dumps(fit)


def test_predictions_and_their_intervals_follow_hendersons_equations(table):
    fit = aamd.glm("y ~ x + (1 | g)", table)
    A = np.c_[indicators(table.g), table.x, np.ones(240)]
    ridge = np.diag([fit.dispersion / fit.variances["g"].item()] * 12 + [0, 0])
    inverse = np.linalg.inv(A.T @ A + ridge)
    bands = fit.predict(table, interval="confidence")
    assert_allclose(bands[:, 0], A @ inverse @ A.T @ table.y)
    ratios = (bands[:, 2] - bands[:, 0]) / np.sqrt(fit.dispersion * ((A @ inverse) * A).sum(axis=1))
    assert stats.t.isf(0.025, 240) < ratios.min() <= ratios.max() < stats.t.isf(0.025, 10.9)
    new = {"x": [0.0], "g": [99]}
    mean = fit.predict({"x": [0.0]}, interval="confidence", random_effects=False)[0]
    assert_allclose(mean, fit.summary().to_frame().iloc[0][["estimate", "lower", "upper"]])
    single = fit.predict(new, interval="prediction")
    assert_allclose(single, fit.predict(new, interval="prediction", random_effects=False))
    total = fit.std_errors[-1] ** 2 + fit.variances["g"].item() + fit.dispersion
    assert_allclose(np.ptp(single) / np.ptp(mean), total**0.5 / fit.std_errors[-1])


def test_aliased_and_separating_columns_are_named_and_spare_the_rest(table):
    fit, aliased = aamd.glm(SLOPES, table), aamd.glm("y ~ x + I(2 * x) + (x | g)", table)
    assert_allclose(aliased.summary().to_frame()[:2], fit.summary().to_frame(), rtol=1e-4)
    assert "aliased" in str(aliased)
    for level in "ac":
        emptied = table.assign(count=table["count"] * (table.f != level))
        fit = aamd.glm("count ~ x + f + (1 | g)", emptied, "poisson")
        rest = aamd.glm("count ~ x + f + (1 | g)", emptied[table.f != level], "poisson")
        assert_allclose(fit.test("x").to_frame(), rest.test("x").to_frame(), rtol=0.01)
        assert_allclose(
            fit.predict(table)[table.f != level], rest.predict(table[table.f != level]), rtol=1e-4
        )
        assert "separating" in str(fit)


def test_likelihood_ratios(table):
    fits = [aamd.glm(own, table, "poisson") for own in ("count ~ x", "count ~ x + (1 | g)")]
    gain = 2 * (fits[1].log_likelihood - fits[0].log_likelihood)
    assert_allclose(aamd.anova(*fits).to_frame().iloc[0], [1, gain, gain, stats.chi2.sf(gain, 1)])
    with pytest.raises(ValueError, match="reml=False"):
        aamd.anova(aamd.glm("y ~ x + (1 | g)", table), aamd.glm(SLOPES, table))


def test_counts_that_are_not_overdispersed_give_the_poisson_fit(table):
    even = table.assign(count=np.round(np.exp(1 + np.sin(table.g) + table.x / 4)))
    fit, other = (
        aamd.glm("count ~ x + (1 | g)", even, own) for own in ("negative_binomial", "poisson")
    )
    assert_allclose([*fit.x, *fit.std_errors], [*other.x, *other.std_errors], rtol=5e-3)
    assert "not overdispersed" in fit.message


def test_limits_callbacks_and_interrupts(table, capsys):
    for status, options in ("max_iter", {"max_iter": 1}), ("max_time", {"max_time": 0}):
        assert np.isnan(ends_with(status, aamd.glm, SLOPES, table, **options).std_errors).all()
    seen = []
    fit = aamd.glm(SLOPES, table, callback=seen.append, history=True, verbose=True)
    assert_array_equal([own.fun for own in seen], fit.history["fun"])
    assert_allclose([*seen[-1].x, seen[-1].fun], [*fit.x, fit.criterion], rtol=1e-3)
    assert "converged" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt):  # By the handler: a background job ignores the signal.
        aamd.glm(SLOPES, table, callback=lambda _: signal.default_int_handler(signal.SIGINT, None))


def test_crossed_factors_too_large_for_memory_are_refused():
    rows = np.arange(900_000)
    with pytest.raises(MemoryError, match="cross its largest factor"):
        aamd.glm("y ~ (1 | a) + (1 | b)", {"y": np.sin(rows), "a": rows // 3, "b": rows % 290_000})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ C(g) + (1 | g)", {}, "cannot identify the variances of g"),
        ("y ~ (1 | g) + (1 | I(2 * g))", {}, "cannot identify"),
        ("y ~ (I(g > 5) | g)", {}, "cannot identify"),
        ("y ~ (1 | g) + (f | g)", {}, "cannot identify"),
        ("y ~ (x + I(2 * x) | g)", {}, "depend on each other"),
        ("y ~ (1 | I(0 * g))", {}, "only one level"),
        ("y ~ (1 | u)", {}, "as many random effects as there are rows"),
        ("I(2 * x) ~ x + (1 | g)", {}, "exactly"),
        ("I(x > 0) ~ x + (1 | g)", {"family": "binomial"}, "separable"),
        ("I(g > 5) ~ x + (1 | g)", {"family": "binomial"}, "no level of g has both outcomes"),
        ("I(u > 0.5) ~ s(u)", {"family": "binomial"}, "separates the rows"),
        ("y ~ x * (1 | g)", {}, "a term of its own"),
        ("y ~ (| g)", {}, "each side"),
        ("y ~ (0 | g)", {}, "its terms before"),
        ("y ~ (1 | g | h)", {}, "one bar"),
        ("y ~ (1 | nothing)", {}, "nothing"),
        ("y ~ (I(1 / (0 * x)) | g)", {}, "infinite value in row 0"),
        ("y ~ x + (1 | g) | h", {}, "absorbed"),
        (SLOPES, {"alpha": 0.1}, "alpha"),
        (SLOPES, {"bounds": (0, None)}, "bounds"),
        (SLOPES, {"clusters": "h"}, "clustered"),
        (SLOPES, {"covariance": "HC3"}, "robust"),
        (SLOPES, {"method": "aamd"}, "method"),
        (SLOPES, {"x0": [0, 0]}, "x0"),
        (SLOPES, {"sample_weight": "u"}, "whole"),
        ("y ~ x", {"reml": False}, "reml is for"),
        ("count ~ (1 | g)", {"family": "poisson", "reml": True}, "only the Gaussian"),
        ("count ~ (1 | g)", {"family": "quasipoisson"}, "need a likelihood"),
        ("f ~ (1 | g)", {"family": "multinomial"}, "need a likelihood"),
        ("Surv(u, x > 0) ~ y + (1 | g)", {"family": "cox"}, "need a likelihood"),
        ("cbind(y, u) ~ (1 | g)", {}, "one predictor"),
    ],
)
def test_refusals(table, formula, options, message):
    with pytest.raises(ValueError, match=message):
        aamd.glm(formula, table, **options)


def test_what_else_does_not_combine(table):
    fit = aamd.glm("y ~ x + (1 | g) + (1 | h)", table)
    for call, message in [
        (lambda: aamd.glm_cv(SLOPES, table), "no path"),
        (lambda: aamd.glm(SLOPES, dd.from_pandas(table, 2)), "Dask"),
        (lambda: fit.influence(table), "leverage"),
        (lambda: fit.predict(table, interval="confidence"), "random_effects=False"),
        (lambda: aamd.anova(fit, data=table), "fit.test"),
        (lambda: aamd.plot.smooths(fit), "no smooth"),
        (lambda: aamd.plot.effects(fit, "f"), "It has 'g', 'h'"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    assert_allclose(fit.predict(dd.from_pandas(table, 2)).compute(), fit.predict(table))
    aamd.plot.residuals(fit, table)
    aamd.plot.coefficients(fit)
