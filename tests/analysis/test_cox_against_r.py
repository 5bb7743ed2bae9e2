"""What follows a Cox fit, against R's survival package on generated tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.analysis.tables import close, drawn, in_r, same_tests

TIMES = [0.5, 3, 7.5, 15, 30]
CASES = {
    "plain": ("Surv(stop, y) ~ a + b + factor(g)", "efron", False),
    "breslow": ("Surv(stop, y) ~ a + b + factor(g)", "breslow", True),
    "strata": ("Surv(stop, y) ~ a + b + factor(g) + strata(h)", "efron", True),
    "starts": ("Surv(start, stop, y) ~ a + b + factor(g) + strata(h)", "efron", True),
    "offset": ("Surv(start, stop, y) ~ a + b + factor(g) + offset(o)", "breslow", False),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    formula, ties, is_weighted = CASES[request.param]
    table = drawn("cox", len(request.param))
    table["w"] = table.w if is_weighted else 1.0
    code = f"""
    fit <- coxph({formula}, d, w, ties = {ties!r}, robust = FALSE, eps = 1e-11, model = TRUE)
    curves <- lapply(1:4, function(i)
        summary(survfit(fit, d[i, ], conf.int = 0.9), times, extend = TRUE))
    # survival 3.5's own anova of one fit loses its weights.
    loglik <- function(less) tail(update(fit, paste(". ~ .", less))$loglik, 1)
    logliks <- sapply(c("- a - b - factor(g)", "- b - factor(g)", "- factor(g)", ""), loglik)
    each <- function(name) t(sapply(curves, `[[`, name))
    list(martingale = residuals(fit), deviance = residuals(fit, "deviance"),
         schoenfeld = residuals(fit, "schoenfeld"), zph = cox.zph(fit)$table,
         concordance = fit$concordance["concordance"], ratio = summary(fit)$logtest,
         ratios = summary(fit)$conf.int, surv = each("surv"), lower = each("lower"),
         upper = each("upper"), added = 2 * diff(logliks),
         dropped = data.matrix(drop1(fit, ~ a + b + factor(g), test = "Chisq")))
    """
    expected = in_r(code, table, ["survival"], times=TIMES)
    formula = formula.replace("+ b", "+ b + twin")
    fit = aamd.glm(formula, table, aamd.families.Cox(ties), weights="w", covariance="model")
    return table, fit, expected


def test_residuals(case):
    table, fit, expected = case
    close(fit.residuals(table), expected["deviance"])
    close(fit.residuals(table, kind="martingale"), expected["martingale"])
    close(np.delete(fit.residuals(table, kind="schoenfeld"), 2, 1), expected["schoenfeld"], 4)


def test_proportional_hazards(case):
    table, fit, expected = case
    frame = fit.proportional_hazards(table).to_frame()
    assert frame.index.tolist() == ["a", "b", "twin", "factor(g)", "GLOBAL"]
    close(frame.drop("twin")[["statistic", "df", "p_value"]], expected["zph"], 4)


def test_summary(case):
    _, fit, expected = case
    assert fit.concordance == pytest.approx(expected["concordance"][0], rel=1e-9)
    summary = fit.summary(exponentiate=True)
    ratios = summary.to_frame().drop("twin")[["estimate", "lower", "upper"]]
    close(ratios, expected["ratios"][:, [0, 2, 3]])
    assert f"likelihood ratio(5) = {expected['ratio'][0]:.6g}" in repr(summary)
    assert "hazard ratios" in repr(summary)
    assert f"Concordance: {fit.concordance:.7g}" in repr(summary)


def test_bands(case):
    table, fit, expected = case
    curves = fit.predict_survival(table[:4], TIMES, interval="confidence", level=0.9)
    assert_allclose(curves[..., 0], fit.predict_survival(table[:4], TIMES))
    close(curves, np.stack([expected[name] for name in ("surv", "lower", "upper")], -1), 4)


def test_terms(case):
    table, fit, expected = case
    added = aamd.anova(fit, data=table).to_frame().drop("twin")
    close(added.statistic, expected["added"])
    assert added.df.tolist() == [1, 1, 3]
    dropped = aamd.anova(fit, data=table, kind="drop").to_frame()
    close(
        dropped.loc["factor(g)", ["df", "statistic", "p_value"]], expected["dropped"][3, [0, 2, 3]]
    )


def test_nested_fits_need_no_covariance():
    table = drawn("cox", 0)
    formulas = "Surv(stop, y) ~ a", "Surv(stop, y) ~ a + b + twin + factor(g)"
    code = f"list(table = data.matrix(anova(coxph({formulas[0]}, d), coxph({formulas[1]}, d))))"
    _, statistic, df, p_value = in_r(code, table, ["survival"])["table"][1]
    same_tests(aamd.anova(*(aamd.glm(f, table, "cox") for f in formulas)), df, statistic, p_value)


def test_a_far_column_changes_no_band():
    table = drawn("cox", 1).assign(b=lambda own: np.round(own.b * 10))
    bands = []
    for own in table, table.assign(b=table.b + 1.7e9):
        fit = aamd.glm("Surv(stop, y) ~ a + b", own, "cox", covariance="robust")
        bands.append(fit.predict_survival(own[:5], TIMES, interval="confidence"))
    close(*bands, 4)
