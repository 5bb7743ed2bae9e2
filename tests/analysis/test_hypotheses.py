"""Contrasts, tails, the table of tests, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aamd
from aamd._results.distributions import chi_square_tail, f_tail
from tests.analysis.tables import close, drawn, fitted

TABLE = drawn("poisson", 0)
FORMULA = "y ~ a + b + factor(g)"


@pytest.mark.parametrize("df", [1, 2, 5, 40, 3001])
def test_tails(df):
    for tail in 0.999, 0.5, 1e-3, 1e-40:
        assert chi_square_tail(stats.chi2.isf(tail, df), df) == pytest.approx(tail, 1e-8, 0)
    for dof in 1, 7, 1e3, 3e6:
        for x in 0.1, 1, 1.2, 8:
            assert f_tail(x, df, dof) == pytest.approx(stats.f.sf(x, df, dof), 1e-6, 1e-300)


def test_contrasts():
    fit = fitted(FORMULA, TABLE, "poisson", covariance="robust", clusters=TABLE.index // 5)
    R, value = np.array([[1, -1, 0, 0, 0, 0], [0, 0, 1, 0, -2, 1.0]]), np.array([0.1, -3])
    gap = R @ fit.x - value
    wald = gap @ np.linalg.solve(R @ fit.covariance @ R.T, gap)
    named = pd.DataFrame(R, columns=[*fit.names, "Intercept"]).iloc[:, ::-1]
    dicts = [row.to_dict() for _, row in named.iterrows()]
    for table in (
        fit.test(R, value=value),
        fit.test(named, value=value),
        fit.test(*dicts, value=value),
        fit.test(np.vstack([R, R.sum(axis=0)]), value=[*value, value.sum()]),
    ):
        close(table.to_frame(), [2, wald / 2, stats.f.sf(wald / 2, 2, len(TABLE) / 5 - 1)])
    z = fit.summary().to_frame().t
    close(fit.test("Intercept").to_frame().statistic, z["Intercept"] ** 2)
    close(fit.test([1, 0, 0, 0, 0]).to_frame().statistic, z["a"] ** 2)
    close(fit.test(["a", "b"], "a").to_frame(), fit.test(np.eye(6)[:2]).to_frame())


def test_an_interaction_may_be_named_in_either_order():
    fit = aamd.glm("y ~ a + b + b:a", TABLE, "poisson", covariance="model")
    for name in "a:b", "b:a":
        close(fit.test(name).to_frame().statistic, (fit.coef[2] / fit.std_errors[2]) ** 2)


def test_a_multinomial_term_is_tested_by_its_differences():
    fit = aamd.glm("h ~ a + b", TABLE, "multinomial", covariance="model")
    R = np.zeros((2, 9))
    R[:, :3] = [1, -1, 0], [1, 0, -1]
    wald = R @ fit.x @ np.linalg.solve(R @ fit.covariance @ R.T, R @ fit.x)
    close(fit.test("a").to_frame(), [2, wald, stats.chi2.sf(wald, 2)])


def test_names_stay_text_and_a_tiny_p_value_is_not_zero():
    name = "<b>$x$"
    table = pd.DataFrame({name: TABLE.a, "y": TABLE.a + 1e-3 * TABLE.o})
    fit = aamd.solve_glm(table[[name]], table.y, covariance="model")
    for shown in fit.summary(), fit.test(name), aamd.anova(fit, X=table[[name]], y=table.y):
        assert name in repr(shown)
        assert " <1e-300" in repr(shown)
        assert "&lt;b&gt;$x$" in shown._repr_html_()
        assert name in shown.to_frame().index


def fit_of(formula=FORMULA, family="poisson", table=TABLE, **options):
    return aamd.glm(formula, table, family, **{"covariance": "model"} | options)


def gapped(row):
    table = TABLE.sort_values("y", ignore_index=True)
    return fit_of(table=table.assign(a=table.a.mask(table.index == row)), missing="drop")


REFUSALS = {
    "under a penalty": [
        lambda: fit_of(alpha=0.1).test("a"),
        lambda: fit_of(alpha=0.1).influence(TABLE),
        lambda: fit_of(alpha=0.1).predict(TABLE, interval="confidence"),
        lambda: aamd.anova(fit_of("y ~ a"), fit_of(alpha=0.1)),
        lambda: fit_of("Surv(b, h > 0) ~ a", "cox", alpha=0.1).proportional_hazards(TABLE),
        lambda: fit_of(family="quantile", covariance="robust", alpha=0.1),
    ],
    "an active bound": [lambda: fit_of(bounds=(None, 0.01), covariance=None).influence(TABLE)],
    "meet the bounds": [lambda: aamd.anova(fit_of(bounds=(-9, 9)), data=TABLE)],
    "needs a covariance": [lambda: fit_of(covariance=None).test("a")],
    "needs the dispersion": [
        lambda: aamd.anova(
            *(fit_of(f, "quasipoisson", covariance=None) for f in ("y ~ a", FORMULA))
        )
    ],
    "same rows": [
        lambda: aamd.anova(fit_of("y ~ a", table=TABLE[1:]), fit_of()),
        lambda: aamd.anova(fit_of("repeats ~ a"), fit_of()),
        lambda: aamd.anova(fit_of("y ~ a", weights="w"), fit_of()),
        lambda: aamd.anova(gapped(0), gapped(1)),
    ],
    "same family": [lambda: aamd.anova(fit_of("y ~ a", "gaussian"), fit_of())],
    "not nested": [
        lambda: aamd.anova(fit_of("y ~ a"), fit_of("y ~ b")),
        lambda: aamd.anova(fit_of("y ~ a"), fit_of("y ~ w + h")),
    ],
    "has clusters": [lambda: aamd.anova(fit_of(covariance="robust", clusters="h"), data=TABLE)],
    "more clusters than": [lambda: fit_of(covariance="robust", clusters="h").test("factor(g)")],
    "no log-likelihood": [lambda: aamd.anova(fit_of(family="huber"), data=TABLE)],
    "no term or coefficient 'c'": [lambda: fit_of().test("c")],
    "is absorbed": [lambda: fit_of("y ~ a | g").test("g")],
    "aliased or left out": [lambda: fit_of("y ~ a + b + twin").test({"a": 1, "twin": 1})],
    "contradict": [lambda: fit_of().test("a", "a", value=[0, 1])],
    "a column for each": [lambda: fit_of().test([1, 0])],
    "normal errors": [lambda: fit_of().predict(TABLE, interval="prediction")],
    "level must": [lambda: fit_of().predict(TABLE, interval="confidence", level=95)],
    "one for each class": [
        lambda: fit_of("h ~ a", "multinomial").predict(TABLE, interval="confidence")
    ],
    "a leverage needs": [lambda: fit_of(family="huber").influence(TABLE)],
    "kind must be": [
        lambda: fit_of().residuals(TABLE, kind="martingale"),
        lambda: fit_of(family="huber").residuals(TABLE, kind="pearson"),
    ],
    "only a Cox": [lambda: fit_of().proportional_hazards(TABLE)],
    "exponentiate needs": [lambda: fit_of(family="gaussian").summary(exponentiate=True)],
    "but the robust one": [lambda: fit_of(family="quantile")],
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_refusals(reason):
    for call in REFUSALS[reason]:
        with pytest.raises(ValueError, match=reason):
            call()


def test_a_quantile_without_a_density_has_no_errors():
    fit = aamd.glm("y > 9 ~ 1", TABLE, "quantile", covariance="robust")
    assert np.isnan(fit.std_errors).all()
    assert "few distinct values" in repr(fit.summary())
