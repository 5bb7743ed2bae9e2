"""Reading a fit's rows again: every way to give them, and every way to give the wrong ones."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aamd
from tests.analysis.tables import FAMILIES, close, drawn, fitted


@pytest.mark.parametrize("family", FAMILIES)
def test_sample_weight_repeats_rows(family):
    table, formula = drawn(family, 5), "y ~ a + b + factor(g) + offset(o)"
    rows = np.repeat(table.index, table.repeats)
    long = table.loc[rows]
    fit = fitted(formula, table, family, sample_weight="repeats", weights="w")
    plain = fitted(formula, long, family, weights="w")
    close(fit.residuals(table)[rows], plain.residuals(long))
    close(fit.influence(table).cooks_distance[rows], plain.influence(long).cooks_distance)
    close(aamd.anova(fit, data=table).to_frame(), aamd.anova(plain, data=long).to_frame(), 4)


def test_sample_weight_repeats_rows_of_cox_and_quantile_fits():
    table = drawn("cox", 5)
    long, breslow = table.loc[np.repeat(table.index, table.repeats)], aamd.families.Cox("breslow")
    fit = aamd.glm("Surv(stop, y) ~ a + b", table, breslow, sample_weight="repeats")
    plain = aamd.glm("Surv(stop, y) ~ a + b", long, breslow)
    close(fit.proportional_hazards(table).to_frame(), plain.proportional_hazards(long).to_frame())
    assert fit.concordance == pytest.approx(plain.concordance)
    fit = aamd.glm("o ~ a + b", table, "quantile", sample_weight="repeats", covariance="robust")
    close(fit.covariance, aamd.glm("o ~ a + b", long, "quantile", covariance="robust").covariance)


LAYOUTS = [np.asarray, np.asfortranarray, sparse.csr_matrix, sparse.csc_matrix, np.float32]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays_against_the_hat_matrix(layout, intercept):
    rng = np.random.default_rng(0)
    X = np.float64(np.float32(rng.normal(size=(700, 60)) * (rng.random((700, 60)) < 0.2)))
    y, w, offset = rng.normal(size=700), rng.uniform(size=700), rng.normal(size=700)
    w[:5] = 0
    rows = {"weights": w, "offset": offset}
    fit = aamd.solve_glm(layout(X), y, fit_intercept=intercept, covariance="model", **rows)
    A = np.c_[X, np.ones(700)] if intercept else X
    variances = np.einsum("ij,ji->i", A, np.linalg.solve(A.T * w @ A, A.T))
    close(fit.influence(layout(X), y, **rows).leverage, w * variances)
    close(fit.residuals(layout(X), y, "response", **rows), y - offset - A @ fit.x)
    close(fit.residuals(X=layout(X), y=y, **rows), np.sqrt(w) * (y - offset - A @ fit.x))
    reach = np.diff(fit.predict(layout(X), 0, interval="confidence")[:, 1:]).ravel()
    close((reach / reach[9]) ** 2, variances / variances[9])
    with pytest.raises(TypeError, match="given weights and offset"):
        fit.residuals(layout(X), y)


def test_a_plain_table_with_labels_for_y():
    table = drawn("logistic", 6).assign(kind=lambda own: own.g.map("level {}".format))
    X, y = table[["a", "kind"]], np.where(table.y, "yes", "no")
    fit = aamd.solve_glm(X, y, "logistic", covariance="model")
    same = fitted("y ~ a + kind", table, "logistic")
    close(fit.residuals(pl.from_pandas(X), y), same.residuals(table))
    close(aamd.anova(fit, X=X, y=y).to_frame(), aamd.anova(same, data=table).to_frame())
    signs = 2 * table.y - 1
    fit = aamd.solve_glm(X, signs, "logistic")
    close(fit.residuals(X, signs, "response"), table.y - same.predict(table))


def test_classes_and_responses():
    table = drawn("gaussian", 7)
    fit = aamd.glm("g ~ a + b", table, "multinomial", covariance="model")
    chances, outcomes = fit.predict(table), np.eye(4)[table.g]
    close(fit.residuals(table, "response"), outcomes - chances)
    close(fit.residuals(table), np.sqrt(-2 * np.log((chances * outcomes).sum(axis=1))))
    small = aamd.glm("g ~ b", table, "multinomial")
    ratio = aamd.anova(small, fit).to_frame()
    assert ratio.df.item() == fit.test("a").to_frame().df.item() == 3
    close(ratio, aamd.anova(fit, data=table, kind="drop").to_frame()[:1])
    assert aamd.anova(aamd.glm("g ~ 1", table, "multinomial"), fit).to_frame().df.item() == 6
    fit = aamd.glm("cbind(y, o) ~ a + b", table)
    close(fit.residuals(table), table[["y", "o"]] - fit.predict(table))


def test_dropped_rows_keep_their_places():
    table = drawn("poisson", 8)
    table.loc[[3, 40], "a"], table.loc[table.g == 0, "y"] = np.nan, 0
    fit = fitted("y ~ a + scale(b) | g", table, "poisson", missing="drop")
    is_used = table.a.notna() & (table.g > 0)
    rest = fitted("y ~ a + scale(b) | g", table[is_used], "poisson")
    for find in (lambda f, d: f.residuals(d), lambda f, d: f.influence(d).cooks_distance):
        values = find(fit, table)
        assert (np.isnan(values) == ~is_used).all()
        close(values[is_used], find(rest, table[is_used]))
    close(aamd.anova(fit, data=table).to_frame(), aamd.anova(rest, data=table[is_used]).to_frame())


def test_a_stored_fit_reads_its_rows_quietly_and_changes_nothing():
    table = drawn("gaussian", 9).assign(flag=lambda own: own.h > 0)
    with pytest.warns(UserWarning, match="statsmodels"):
        fit = aamd.glm("y ~ b:o + b:flag + I(a - a.max())", table, covariance="model")
    stored, before = pickle.dumps(fit), table.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(pickle.loads(stored).residuals(table), fit.residuals(table))
    assert pickle.dumps(fit) == stored
    assert table.equals(before)


@pytest.mark.parametrize("family", ["gaussian", "huber", "quantile", "poisson"])
def test_an_exact_fit(family):
    x = np.arange(12.0)[:, None]
    y = np.exp(0.3 * x[:, 0]) if family == "poisson" else 1e3 + 0.1 * x[:, 0]
    assert np.abs(aamd.solve_glm(x, y, family).residuals(x, y, "response")).max() < 1e-5


def test_penalized_fits_and_points_of_a_path_have_residuals():
    table = drawn("poisson", 10)
    path = aamd.glm_path("y ~ a + b + factor(g)", table, "poisson", n_alphas=5)
    fit = aamd.glm("y ~ a + b + factor(g)", table, "poisson", alpha=0.1)
    for own in fit, path.at(path.alphas[3]):
        assert np.square(own.residuals(table)).sum() == pytest.approx(own.deviance)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table[1:],
        lambda table: table[::-1],
        lambda table: table.assign(y=table.y + (table.index == 7)),
        lambda table: table.assign(a=table.a * 1.5),
        lambda table: table.assign(w=1.0),
        lambda table: table.assign(g=table.g.replace(3, 2)),
    ],
)
def test_other_rows_are_refused(change):
    table = drawn("poisson", 11)
    fit = fitted("y ~ a + factor(g)", table, "poisson", weights="w")
    for method in fit.residuals, fit.influence, lambda own: aamd.anova(fit, data=own):
        with pytest.raises(ValueError, match="not the rows of the fit"):
            method(change(table))


def test_the_concordance_of_many_rows_is_that_of_all_their_pairs():
    """Enough rows to be sorted in several buckets, with tied risks, tied times and zero weights."""
    rng, n = np.random.default_rng(0), 15_000
    x, weights = rng.integers(300, size=n), rng.integers(3, size=n)
    times, events = np.ceil(50 * rng.exponential(np.exp(-x / 200))), rng.random(n) < 0.1
    table = pl.DataFrame({"x": x, "time": times, "event": events, "repeats": weights})
    fit = aamd.glm("Surv(time, event) ~ x", table, "cox", sample_weight="repeats")
    outlives = (times > times[events, None]) | ((times == times[events, None]) & ~events)
    pairs = weights[events] @ outlives @ weights
    score = weights[events] @ (outlives * (1 + np.sign(x[events, None] - x))) @ weights / 2
    assert fit.coef[0] > 0 and fit.concordance == pytest.approx(score / pairs, rel=1e-12)
