"""What a result says of itself, and of new rows."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import aamd
from aamd._results.distributions import critical_value, two_tails
from tests.support.problems import LAYOUTS, small

MEANS = {
    "gaussian": ("gaussian", lambda t: t),
    "quantile": ("gaussian", lambda t: t),
    "logistic": ("logistic", special.expit),
    "probit": ("logistic", special.ndtr),
    "multinomial": ("multinomial", lambda t: special.softmax(t, axis=-1)),
    "poisson": ("poisson", np.exp),
    "negative_binomial": ("poisson", np.exp),
    "tweedie": ("poisson", np.exp),
    "gamma": ("gamma", np.exp),
}


@pytest.mark.parametrize("layout", ["C", "csc"])
@pytest.mark.parametrize("family", MEANS)
def test_results_paths_and_folds_predict_the_mean(family, layout):
    p, mean = small(MEANS[family][0], n=300, extras=True), MEANS[family][1]
    X = LAYOUTS[layout](p.X)
    result = aamd.solve_glm(X, p.y, family, alpha=0.1, offset=p.offset)
    t = p.X @ result.coef + result.intercept
    assert_allclose(result.predict(X, 0 * p.offset), mean(t))
    assert_allclose(result.predict(X, p.offset, linear=True), t + p.offset)
    folds = aamd.glm_cv(X, p.y, family, n_alphas=4, cv=3, offset=p.offset)
    path = folds.path
    means = [mean(p.X @ w + c + p.offset) for w, c in zip(path.coefs, path.intercepts, strict=True)]
    assert_allclose(path.predict(X, p.offset), np.stack(means, axis=1))
    assert_allclose(folds.predict(X, p.offset), means[folds.mean.argmin()])
    assert_allclose(folds.predict(X, p.offset, alpha=path.alphas[1]), means[1])


def test_rows_that_cannot_be_predicted():
    p = small()
    result = aamd.solve_glm(p.X, p.y)
    with pytest.raises(ValueError, match="X has 5 columns, but the model has 6"):
        result.predict(p.X[:, 1:])
    with pytest.raises(ValueError, match=r"X\[0, 0\] is not finite"):
        result.predict(np.full((1, 6), np.nan))
    with pytest.raises(ValueError, match="offset must have an entry for each of the 60 rows"):
        result.predict(p.X, [1, 2])
    with pytest.raises(ValueError, match="only a Cox model"):
        result.predict_survival(p.X, [1])


@pytest.mark.parametrize("dof", [0.5, 1, 2, 7.3, 100, 2e6, 9e7, 2e8, np.inf])
def test_students_distribution(dof):
    for t in 0, 1e-9, 0.3, -1.7, 2, 6, 30:
        assert_allclose(two_tails(t, dof), 2 * stats.t.sf(abs(t), dof), rtol=1e-6)
    for level in 0.5, 0.95, 0.999:
        assert_allclose(critical_value(level, dof), stats.t.isf((1 - level) / 2, dof), rtol=1e-6)


def test_the_table_of_a_linear_model_is_that_of_ols():
    p = small(n=15)
    summary = aamd.solve_glm(p.X, p.y, covariance="model").summary(level=0.9)
    theirs = sm.OLS(p.y, sm.add_constant(p.X)).fit()
    expected = np.c_[
        theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int(0.1)
    ]
    frame = summary.to_frame()
    assert_allclose(frame, expected, rtol=1e-7)
    assert list(frame) == ["estimate", "std_error", "t", "p_value", "lower", "upper"]
    assert list(frame.index[:2]) == ["Intercept", "x0"]
    for words in (
        f"{theirs.params[1]:.6g}",
        f"Deviance: {theirs.ssr:.7g}",
        f"Log-likelihood: {theirs.llf:.7g}",
        "AIC",
    ):
        assert words in str(summary)


def test_names_stay_text_in_html():
    p = small("logistic")
    names = ["<script>alert(1)</script>", "a & b", "$x$", '"', "two\nlines", "</table>"]
    labels = np.where(p.y > 0, "<b>", "<a>")
    summary = aamd.solve_glm(
        pd.DataFrame(p.X, columns=names), labels, "logistic", covariance="robust"
    ).summary()
    page = ElementTree.fromstring(summary._repr_html_().replace("<br>", "<br/>"))
    shown = [row[0].text for row in page.find("table/tbody")]
    assert shown == ["Intercept", *(name.replace("\n", r"\n") for name in names)]
    assert "'<b>'" in page.find("table/caption").text


def test_without_a_covariance_it_shows_the_estimates():
    p = small("multinomial")
    summary = aamd.solve_glm(
        p.X, np.array(list("abc"))[p.y.astype(int)], "multinomial", alpha=1
    ).summary()
    assert list(summary.to_frame()) == ["estimate"]
    assert list(summary.to_frame().index[1:3]) == ["Intercept | c", "x0 | b"]
    assert "no errors or tests under a penalty" in str(summary)
