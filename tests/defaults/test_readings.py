"""An input is read as its users mean it, or refused where it can be read in two ways."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import aamd
from aamd import linear_model
from tests.analysis.tables import drawn, in_r
from tests.defaults.tables import lazy, named, row

CARS = named("mtcars")
LIBRARIES = [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]


@pytest.mark.parametrize("labels", [["control", "case"], [7, 3], [1, 0]])
def test_the_second_category_is_the_event(labels):
    table = named("infert")
    table["y"] = pd.Categorical.from_codes(table.case, labels)
    for fit in (
        aamd.glm("y ~ spontaneous", table, "logistic"),
        aamd.glm("y ~ spontaneous", lazy(table), "logistic"),
        aamd.solve_glm(table[["spontaneous"]], table.y, "logistic"),
        aamd.solve_glm(lazy(table[["spontaneous"]]), table.y, "logistic"),
    ):
        assert fit.coef == pytest.approx(1.06385, abs=1e-5)
        assert f"probability of {labels[1]!r}" in str(fit)


def test_text_that_r_sorts_otherwise_and_sums_on_the_left_are_refused():
    table = CARS.assign(y=np.where(CARS.am, "Yes", "no"))
    with pytest.raises(ValueError, match="y == 'no' or y == 'Yes'"):
        aamd.glm("y ~ wt", table, "logistic")
    with pytest.raises(ValueError, match=r"cbind\(am, vs\), or I\(am \+ vs\)"):
        aamd.glm("am + vs ~ wt", table, "logistic")
    with pytest.raises(ValueError, match=r"Surv\(hp, vs\)"):
        aamd.glm("hp + vs ~ wt", table, "cox")


def test_a_multinomial_model_is_read_against_its_first_class():
    table = named("housing", "MASS")
    for name in "Sat", "Infl":
        table[name] = pd.Categorical(table[name], ["Low", "Medium", "High"])
    fit = aamd.glm("Sat ~ Infl + Type + Cont", table, "multinomial", sample_weight="Freq")
    name = "Infl[T.High] | High"
    assert fit.summary(exponentiate=True).to_frame().estimate[name] == pytest.approx(
        5.016, abs=5e-4
    )
    assert row(fit, name).std_error == pytest.approx(0.1671317, rel=1e-5)
    for test in fit.test(name), fit.test({name: 1}):
        assert test.to_frame().statistic.item() == pytest.approx(row(fit, name).z ** 2)
    assert fit.test("Infl").to_frame().df.item() == 4
    assert "against the class 'Low'" in str(fit) and "| Low" not in str(fit)


def test_booleans_and_intercepts_span_what_rs_do():
    rights = [
        "0 + flag",
        "flag / a",
        "a:flag",
        "0 + flag + factor(g)",
        "flag:factor(g)",
        "flag:I(b > 22)",
        "(a - 1) * b",
        "(0 + factor(g)) * a",
    ]
    table = drawn("gaussian", 0).assign(flag=lambda own: own.h > 0)
    fits = ", ".join(f"f{k} = fitted(lm(y ~ {right}, d))" for k, right in enumerate(rights))
    expected = in_r(f"d$flag <- d$flag > 0; list({fits})", table.astype(float))
    for k, right in enumerate(rights):
        assert_allclose(
            aamd.glm(f"y ~ {right}", table).predict(table), expected[f"f{k}"], atol=1e-7
        )
        assert_allclose(
            aamd.glm(f"y ~ {right}", table, alpha=1e-12).predict(table),
            expected[f"f{k}"],
            atol=1e-3,
        )
    assert aamd.glm("y ~ 0 + flag", table).names == ["flag[False]", "flag[True]"]
    assert aamd.glm("y ~ a * flag", table).names == ["a", "flag", "a:flag"]


@pytest.mark.parametrize("kind", [int, bool])
@pytest.mark.parametrize(
    "right",
    [
        "C(Quarter_Num, Treatment(3)):treat | State + Quarter_Num",
        "relevel(factor(Quarter_Num), ref='3'):treat | State + Quarter_Num",
        "i(Quarter_Num, treat, ref=3) | State + Quarter_Num",
        "C(State) + C(Quarter_Num) + i(Quarter_Num, var=treat, ref=3)",
    ],
)
def test_an_event_study_keeps_its_reference(right, kind):
    table = named("organ_donations", "causaldata")
    fit = aamd.glm(
        f"Rate ~ {right}", table.assign(treat=(table.State == "California").astype(kind))
    )
    found = [value for name, value in fit.params.items() if "treat" in name and value == value]
    assert len(found) == 5 and found[-1] == pytest.approx(-0.0221654, abs=1e-7)
    assert "aliased" not in repr(fit.summary()).lower()


def test_fixests_i():
    table = drawn("gaussian", 1)
    assert aamd.glm("y ~ i(g)", table).names == ["g::1", "g::2", "g::3"]
    assert aamd.glm("y ~ i(g, ref=c(1, 2))", table).names == ["g::0", "g::3"]
    assert aamd.glm("y ~ i(g, a, keep=2:3)", table).names == ["g::2:a", "g::3:a"]
    fit = aamd.glm("y ~ i(g, log(b), ref=2)", lazy(table))
    X = np.column_stack([(table.g == k) * np.log(table.b) for k in (0, 1, 3)])
    assert_allclose(fit.predict(table[:5]), aamd.solve_glm(X, table.y).predict(X[:5]))
    with pytest.raises(ValueError, match="has no level 9"):
        aamd.glm("y ~ i(g, ref=9)", table)


def test_a_term_on_both_sides_of_the_bar_is_refused():
    with pytest.raises(ValueError, match=r"exper is both a term and absorbed.*instruments follow"):
        aamd.glm("lwage ~ educ + exper | nearc4 + exper", named("card", "wooldridge"))


def test_as_numeric_of_text():
    table = named("esoph")
    with pytest.raises(ValueError, match="is no number"):
        aamd.glm("ncases ~ as.numeric(alcgp)", table)
    assert_allclose(
        aamd.glm("mpg ~ as.numeric(cyl)", CARS.astype({"cyl": str})).x,
        aamd.glm("mpg ~ cyl", CARS).x,
    )


ROLES = {
    "term": lambda d: aamd.glm("y ~ firm", d),
    "in a call": lambda d: aamd.glm("y ~ C(firm)", d),
    "table": lambda d: aamd.solve_glm(d[["a", "firm"]], d.y),
    "absorbed": lambda d: aamd.glm("y ~ a | firm", d),
    "clusters": lambda d: aamd.glm("y ~ a", d, clusters="firm"),
    "cluster()": lambda d: aamd.glm("y ~ a + cluster(firm)", d),
    "clusters on Dask": lambda d: aamd.glm("y ~ a", lazy(d), clusters="firm"),
    "strata": lambda d: aamd.solve_glm(d[["a"]], d[["stop", "y"]], "cox", strata=d.firm),
    "strata()": lambda d: aamd.glm("Surv(stop, y) ~ a + strata(firm, h)", d, "cox"),
    "y": lambda d: aamd.glm("firm ~ a", d, "multinomial"),
    "folds": lambda d: aamd.glm_cv("y ~ a", d, cv=d.firm, n_alphas=2, eps=0.1),
}


@pytest.mark.parametrize("role", ROLES)
def test_near_twins_are_refused_in_every_role(role):
    table = drawn("cox", 2).assign(firm=np.repeat(["Firm A", "Firm B", "Firm A "], 100))
    with pytest.raises(ValueError, match="differ only in case, spaces"):
        ROLES[role](table)
    assert ROLES[role](table.astype({"firm": "category"})) is not None


def test_twins_can_be_mended_in_the_formula():
    table = drawn("gaussian", 2).assign(firm=np.repeat(["Firm A", "Firm B", "Firm A "], 100))
    assert len(aamd.glm("y ~ firm.str.strip()", table).coef) == 1


@pytest.mark.parametrize("library", LIBRARIES)
def test_bytes_are_compared_as_bytes(library):
    labels = np.array([b"M\xfcller", b"M\xf6ller", b"\x20", b"\xff\x00a"], dtype=object)
    table = drawn("gaussian", 3).assign(name=lambda own: labels[own.g])
    expected = aamd.glm("y ~ a | g", table, clusters="g")
    assert_allclose(
        row(aamd.glm("y ~ a | name", library(table), clusters="name"), "a"), row(expected, "a")
    )
    assert_allclose(
        aamd.glm("y ~ a + name", library(table)).predict(table), expected.predict(table)
    )


@pytest.mark.parametrize("library", LIBRARIES)
def test_zoned_times(library):
    """The clocks go back in the third hour."""
    hours = np.arange(60) % 6
    start = pd.Timestamp("2023-10-29 00:00", tz="Europe/Paris")
    table = pd.DataFrame(
        {"t": start + pd.to_timedelta(hours, "h"), "y": hours + 0.1 * np.sin(np.arange(60))}
    )
    table["u"] = pd.Series([start] * 60).dt.tz_convert("America/New_York")
    fit = aamd.glm("y ~ I((t - u).dt.total_seconds() / 3600)", library(table))
    assert_allclose(fit.x, aamd.solve_glm(hours[:, None], table.y).x, atol=1e-9)
    for right in "C(t)", "1 | t":
        assert aamd.glm(f"y ~ {right}", library(table)).residual_dof == 54
    by_hour = aamd.glm("y ~ t.dt.hour", library(table))
    assert_allclose(by_hour.x, aamd.solve_glm(table.t.dt.hour.to_frame(), table.y).x)
    assert_allclose(
        by_hour.predict(table.assign(t=table.t.dt.tz_convert("UTC"))), by_hour.predict(table)
    )
    with pytest.raises(ValueError, match="time zone"):
        by_hour.predict(table.assign(t=table.t.dt.tz_localize(None)))


def test_moments_as_labels():
    start = datetime(2023, 10, 28, 23, tzinfo=ZoneInfo("UTC"))
    moments = [
        (start + timedelta(hours=k % 4)).astimezone(ZoneInfo("Europe/Paris")) for k in range(32)
    ]
    assert aamd.solve_glm(CARS[["wt"]], CARS.mpg, clusters=moments).n_clusters == (4,)
    days = np.ma.masked_array(
        np.datetime64("2020-01-01") + (np.arange(32) % 4).astype("m8[D]"), np.arange(32) == 5
    )
    with pytest.raises(ValueError, match="missing value in row 5"):
        aamd.solve_glm(CARS[["wt"]], CARS.mpg, clusters=days)


def test_the_same_index_in_another_order_is_refused():
    X, y, mixed = CARS[["wt"]], CARS.mpg, CARS.mpg.sort_values()
    fit = aamd.solve_glm(X, y)
    for call in (
        lambda: aamd.solve_glm(X, mixed),
        lambda: aamd.solve_glm(X.to_numpy(), y, weights=mixed),
        lambda: aamd.solve_glm(X, y, clusters=CARS[["cyl", "am"]][::-1]),
        lambda: aamd.glm("mpg ~ wt", CARS, offset=mixed),
        lambda: aamd.glm("mpg ~ wt + mixed", CARS) and mixed,
        lambda: aamd.glm_path(X, mixed),
        lambda: aamd.glm_cv(X, y, cv=CARS.cyl[::-1]),
        lambda: aamd.solve_lasso(X, mixed, 1),
        lambda: aamd.solve_mixture(CARS[["wt", "hp"]], sample_weight=mixed),
        lambda: fit.predict(X, mixed),
        lambda: fit.residuals(X, mixed),
        lambda: aamd.solve_glm(lazy(X), mixed),
        lambda: aamd.solve_glm(lazy(X), dd.from_pandas(mixed, npartitions=2, sort=False)),
    ):
        with pytest.raises(ValueError, match="in another order"):
            call()
    by_position = aamd.solve_glm(X, mixed.to_numpy()).coef
    for model in linear_model.Ridge(alpha=0), linear_model.GLMRegressor():
        assert_allclose(model.fit(X, mixed).coef_, by_position)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (0, 1)],
        (np.zeros(2), np.ones(2)),
        Bounds(0, 1),
        [[0, 1], [-1, 0.5]],
        [[0, -1], [1, 1]],
    ],
)
def test_bounds_for_two_entries(bounds):
    result = aamd.minimize(
        lambda x: ((x - 0.25) @ (x - 0.25), 2 * x - 0.5), [0.0, 0], bounds=bounds
    )
    assert_allclose(result.x, 0.25, atol=1e-6)
    assert_allclose(
        aamd.solve_glm(np.eye(2), [0.25] * 2, fit_intercept=False, bounds=bounds).coef, 0.25
    )


def test_bounds_by_name_and_in_two_readings():
    for bounds in [[0, 1], [0, 1]], np.array([[0, 1], [0, 1]]):
        with pytest.raises(ValueError, match=r"\[\(0, 1\), \(0, 1\)\].*np.array"):
            aamd.glm("mpg ~ wt + C(cyl)", CARS, bounds=bounds)
    fit = aamd.glm("mpg ~ wt + hp + C(cyl)", CARS, bounds={"wt": (-1, None), "C(cyl)": (0, 2)})
    assert fit.coef[[0, 2, 3]].tolist() == [-1, 0, 0] and fit.coef[1] < 0
