"""What the plots of a fit draw."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.analysis.tables import drawn, fitted

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all")


def test_residual_panels():
    table = drawn("poisson", 0)
    fit = fitted("y ~ a + b", table, "poisson")
    first, _, _, last = aamd.plot.residuals(fit, table)
    points = np.c_[fit.predict(table, linear=True), fit.residuals(table)]
    assert_allclose(first.lines[1].get_xydata(), points)
    worst = np.argsort(fit.influence(table).cooks_distance)[-3:]
    assert {text.get_text() for text in last.texts} == set(map(str, worst))


def test_many_rows_are_counted_but_outliers_stay():
    table = drawn("gaussian", 1, 50_000)
    table.loc[5, "y"] = 40
    fit = fitted("y ~ a + b", table, "gaussian")
    panels = aamd.plot.residuals(fit, table)
    assert max(len(line.get_xdata()) for ax in panels for line in ax.lines) < 3000
    lonely = panels[0].lines[1].get_ydata()
    assert lonely.max() == fit.residuals(table)[5]
    assert panels[0].collections[0].get_array().sum() + lonely.size == len(table)


@pytest.mark.parametrize(
    ("formula", "family", "options", "count"),
    [
        ("Surv(stop, y) ~ a", "cox", {}, 2),
        ("stop ~ a", "quantile", {}, 4),
        ("stop ~ a | g", "poisson", {}, 4),
        ("stop ~ a", "gaussian", {"alpha": 0.1}, 4),
        ("stop ~ 1", "gaussian", {}, 4),
    ],
)
def test_other_fits(formula, family, options, count):
    table = drawn("cox", 2)
    panels = aamd.plot.residuals(aamd.glm(formula, table, family, **options), table)
    panels[0].figure.canvas.draw()
    assert [len(ax.lines) > 0 for ax in panels] == [True] * count


def test_coefficients():
    table = drawn("poisson", 3).assign(kind=lambda own: own.h.map(r"$\frac{}$".format))
    fit = fitted("y ~ a + kind", table, "poisson")
    ax = aamd.plot.coefficients(fit, exponentiate=True, level=0.8)
    ax.figure.canvas.draw()
    frame = fit.summary(0.8, exponentiate=True).to_frame()[1:]
    assert [text.get_text() for text in ax.get_yticklabels()] == fit.names
    assert_allclose(ax.lines[0].get_xdata(), frame.estimate)
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], frame[["lower", "upper"]])
    assert len(aamd.plot.coefficients(fit, "kind").get_yticks()) == 2
    many = aamd.glm("y ~ factor(w // 0.03)", table)
    assert len(aamd.plot.coefficients(many).get_yticks()) == 50


def test_survival():
    table = drawn("cox", 4)
    fit = aamd.glm("Surv(stop, y) ~ a + strata(h)", table, "cox", covariance="model")
    ax = aamd.plot.survival(fit, table[:2], labels=["_first", "$second"])
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_first", "$second"]
    curves = fit.predict_survival(table[:2], ax.lines[0].get_xdata())
    assert_allclose([line.get_ydata() for line in ax.lines], curves)
    assert (curves[:, 0] == 1).all()
    assert len(ax.collections) == 2
    assert len(aamd.plot.survival(fit, table).lines) == len(table)
