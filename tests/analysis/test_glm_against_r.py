"""What follows a fit of independent rows, against R on generated tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.analysis.tables import FAMILIES, close, drawn, fitted, in_r, same_tests

FORMULA = "y ~ a * factor(g) + b + twin + factor(h) + offset(o)"
SMALL = "y ~ a + offset(o)"
MIDDLE = "y ~ a + b + factor(g) + offset(o)"


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    family = request.param
    table = drawn(family, len(family))
    is_f = family in ("gaussian", "gamma", "quasipoisson", "quasibinomial")
    code = f"""
    models <- lapply(c({SMALL!r}, {MIDDLE!r}, {FORMULA!r}), function(text) {{
        f <- as.formula(text); {FAMILIES[family][1]} }})
    fit <- models[[3]]; f <- formula(fit); test <- {"F" if is_f else "Chisq"!r}
    at <- predict(fit, d[1:20, ], se.fit = TRUE)
    slopes <- grep("^factor.g", names(coef(fit)))
    list(deviance = residuals(fit, "deviance"), pearson = residuals(fit, "pearson"),
         response = residuals(fit, "response"), leverage = hatvalues(fit),
         cook = cooks.distance(fit), link = at$fit, error = at$se.fit, dof = df.residual(fit),
         wald = coef(fit)[slopes] %*% solve(vcov(fit)[slopes, slopes], coef(fit)[slopes]),
         nested = data.matrix(do.call(anova, c(models, test = test))),
         added = data.matrix(anova(fit, test = test)),
         dropped = data.matrix(drop1(fit, test = test)))
    """
    return family, table, fitted(FORMULA, table, family, weights="w"), in_r(code, table), is_f


@pytest.mark.parametrize("kind", ["deviance", "pearson", "response"])
def test_residuals(case, kind):
    _, table, fit, expected, _ = case
    close(fit.residuals(table, kind=kind), expected[kind], 4)


def test_influence(case):
    _, table, fit, expected, _ = case
    influence = fit.influence(table)
    close(influence.leverage, expected["leverage"], 4)
    close(influence.cooks_distance, expected["cook"], 4)


def test_confidence_intervals(case):
    from scipy import stats

    _, table, fit, expected, is_f = case
    critical = stats.t.ppf(0.95, expected["dof"][0]) if is_f else stats.norm.ppf(0.95)
    links = expected["link"][:, None] + np.outer(expected["error"], [0, -critical, critical])
    close(fit.predict(table[:20], linear=True, interval="confidence", level=0.9), links, 4)
    means = fit.predict(table[:20], interval="confidence", level=0.9)
    assert_allclose(means[:, 0], fit.predict(table[:20]))
    assert (np.diff(means[:, [1, 0, 2]]) > 0).all()


def test_wald(case):
    from scipy import stats

    _, _, fit, expected, is_f = case
    wald = expected["wald"]
    p_value = stats.f.sf(wald / 3, 3, expected["dof"]) if is_f else stats.chi2.sf(wald, 3)
    same_tests(fit.test("factor(g)"), 3, wald / 3 if is_f else wald, p_value, 4)


def test_nested_fits(case):
    family, table, fit, expected, is_f = case
    fits = [fitted(formula, table, family, weights="w") for formula in (SMALL, MIDDLE)]
    theirs = expected["nested"][1:]
    df = theirs[:, -3] if family == "negative_binomial" else theirs[:, 2]
    same_tests(aamd.anova(*fits, fit), df, theirs[:, -2], theirs[:, -1], 4)
    assert ("F tests" in repr(aamd.anova(*fits))) == is_f


def test_terms_in_order(case):
    _, table, fit, expected, is_f = case
    ours = aamd.anova(fit, data=table)
    assert ours.to_frame().index.tolist() == list(fit.terms)
    assert ours.to_frame().df["twin"] == 0
    assert np.isnan(ours.to_frame().p_value["twin"])
    frame, theirs = ours.to_frame().drop("twin"), expected["added"]
    theirs = theirs[np.isfinite(theirs[:, -1])]
    assert frame.df.tolist() == theirs[:, 0].tolist()
    close(frame.deviance, theirs[:, 1], 4)
    close(frame.statistic, theirs[:, -2 if is_f else 1], 4)
    assert_allclose(np.log(frame.p_value), np.log(theirs[:, -1]), 1e-3, 1e-4)


def test_dropping_terms(case):
    _, table, fit, expected, _ = case
    frame, theirs = aamd.anova(fit, data=table, kind="drop").to_frame(), expected["dropped"][1:]
    assert frame.index.tolist() == ["b", "twin", "factor(h)", "a:factor(g)"]
    assert frame.df.tolist() == theirs[:, 0].tolist() == [0, 0, 2, 3]
    close(frame.statistic[2:], theirs[2:, -2], 4)
    close(frame.p_value[2:], theirs[2:, -1], 4)


@pytest.mark.parametrize("covariance", [None, "model"])
@pytest.mark.parametrize("formula", ["y ~ a + b + twin + factor(g)", "y ~ 0 + a + b", "y ~ 1"])
def test_least_squares(formula, covariance):
    table = drawn("gaussian", 1)
    code = f"""fit <- lm({formula}, d, weights = w); s <- summary(fit)
    list(r2 = s$r.squared, adjusted = s$adj.r.squared, f = c(s$fstatistic, 0),
         new = predict(fit, d[1:9, ], interval = "prediction", level = 0.8, weights = d$w[1:9]))"""
    expected = in_r(code, table)
    fit = aamd.glm(formula, table, weights="w", covariance=covariance)
    assert fit.r_squared == pytest.approx(expected["r2"][0], abs=1e-9)
    assert fit.adjusted_r_squared == pytest.approx(expected["adjusted"][0], abs=1e-9)
    if formula != "y ~ 1":
        statistic, df, dof, _ = expected["f"]
        assert f"F({df:g}, {dof:g}) = {statistic:.6g}" in repr(fit.summary())
    if covariance:
        close(fit.predict(table[:9], interval="prediction", level=0.8), expected["new"])


def test_counts_of_trials():
    table = drawn("poisson", 2).assign(failures=lambda own: own.repeats + own.h)
    code = """fit <- glm(cbind(y, failures) ~ a + factor(g), binomial, d, epsilon = 1e-13)
    list(deviance = residuals(fit), pearson = residuals(fit, "pearson"),
         response = residuals(fit, "response"), cook = cooks.distance(fit))"""
    expected = in_r(code, table)
    fit = aamd.glm("cbind(y, failures) ~ a + factor(g)", table, "binomial")
    for kind in "deviance", "pearson", "response":
        close(fit.residuals(table, kind), expected[kind])
    close(fit.influence(table).cooks_distance, expected["cook"])


@pytest.mark.parametrize("formula", ["y ~ far + a", "y ~ b + I(b^2) + I(b^3) + I(b^4)"])
@pytest.mark.parametrize("covariance", ["model", "HC3"])
def test_columns_that_cancel(formula, covariance):
    """R gets the same model in columns that do not."""
    table = drawn("gaussian", 3).assign(far=lambda own: 1.7e9 + np.round(own.b * 10))
    tame = "y ~ I(far - 1.7e9) + a" if "far" in formula else "y ~ poly(b, 4)"
    code = f"""fit <- lm({tame}, d); X <- model.matrix(fit)
    V <- {"vcov(fit)" if covariance == "model" else "sandwich::vcovHC(fit)"}
    list(variance = rowSums((X %*% V) * X), leverage = hatvalues(fit),
         wald = coef(fit)[-1] %*% solve(V[-1, -1], coef(fit)[-1]))"""
    expected = in_r(code, table, ["sandwich"])
    fit = aamd.glm(formula, table, covariance=covariance)
    reach = np.diff(fit.predict(table, interval="confidence")[:, 1:]).ravel()
    close(reach / reach[0], np.sqrt(expected["variance"] / expected["variance"][0]), 4)
    close(fit.influence(table).leverage, expected["leverage"], 4)
    close(fit.test(*fit.terms).to_frame().statistic * len(fit.coef), expected["wald"], 4)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_absorbed_effects_act_as_factors(family):
    table = drawn(family, 4)
    small, large, plain = (
        fitted(formula, table, family, weights="w")
        for formula in ("y ~ a | g", "y ~ a + b | g + h", "y ~ factor(g) + factor(h) + a + b")
    )
    reference = fitted("y ~ factor(g) + a", table, family, weights="w")
    close(aamd.anova(small, large).to_frame(), aamd.anova(reference, plain).to_frame())
    close(aamd.anova(large, data=table).to_frame(), aamd.anova(plain, data=table).to_frame()[2:])
    close(large.test("a", "b").to_frame(), plain.test("a", "b").to_frame())
    close(large.residuals(table), plain.residuals(table))
    close(large.influence(table).cooks_distance, plain.influence(table).cooks_distance)
    assert large.adjusted_r_squared == pytest.approx(plain.adjusted_r_squared)
    with pytest.raises(ValueError, match="errors of the absorbed effects"):
        large.predict(table, interval="confidence")


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_absorbed_effects_are_counted_without_a_covariance(family):
    table = drawn(family, 5)
    formulas = "y ~ 1 | g", "y ~ a | g", "y ~ a + b + twin | g + h + repeats"
    fits = [fitted(formula, table, family, covariance=None) for formula in formulas]
    plain = (
        "y ~ factor(g)",
        "y ~ factor(g) + a",
        "y ~ factor(g) + factor(h) + factor(repeats) + a + b",
    )
    references = [fitted(formula, table, family) for formula in plain]
    close(aamd.anova(*fits).to_frame(), aamd.anova(*references).to_frame())
    assert fits[2].adjusted_r_squared == pytest.approx(references[2].adjusted_r_squared)


@pytest.mark.parametrize("family", ["logistic", "probit", "negative_binomial", "gamma"])
@pytest.mark.parametrize("distant", ["I(a + 200)", "I(a + 200 * g)"])
def test_influence_where_absorbed_effects_cancel_a_large_term(family, distant):
    table = drawn(family, 6)
    absorbed = fitted(f"y ~ {distant} + b | g + h", table, family)
    plain = fitted("y ~ factor(g) + factor(h) + a + b", table, family)
    close(absorbed.influence(table).leverage, plain.influence(table).leverage, digits=4)
    close(aamd.anova(absorbed, data=table).to_frame(), aamd.anova(plain, data=table).to_frame()[2:])


@pytest.mark.parametrize("seed", range(4))
def test_quantile_errors(seed):
    table, q = drawn("quantile", seed, 150 + 400 * seed), (0.5, 0.1, 0.75, 0.97)[seed]
    # Without weights, a factor's level may have many minimizers.
    table["w"], terms = (table.w, "factor(g)") if seed % 2 else (1.0, "g")
    code = f"""fit <- rq(y ~ a + b + {terms}, q, d, weights = w)
    list(table = summary(fit, se = "nid")$coefficients)"""
    expected = in_r(code, table, ["quantreg"], q=q)["table"]
    family = aamd.families.Quantile(q)
    fit = aamd.glm(f"y ~ a + b + twin + {terms}", table, family, weights="w", covariance="robust")
    frame = fit.summary().to_frame()
    assert np.isnan(frame.std_error["twin"])
    close(frame.drop("twin")[["estimate", "std_error", "t", "p_value"]], expected, 4)
    close(fit.residuals(table), table.y - fit.predict(table))
