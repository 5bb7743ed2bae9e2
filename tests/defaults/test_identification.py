"""What the data do not determine is NaN, with the reason: aliases, separation and predictions."""

import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from aamd import linear_model
from tests.analysis.tables import drawn
from tests.defaults.tables import lazy, named, panel, row

CARS = named("mtcars")


def with_separating_dummy(family, share=0.1):
    table = drawn(family, 0)
    is_marked = (table.y == 0) & (np.random.default_rng(0).random(len(table)) < share)
    return table.assign(
        dummy=1.0 * is_marked, firm=np.where(is_marked, -1, table.index % 25)
    ), is_marked


@pytest.mark.parametrize(
    "errors", [{}, {"covariance": "HC1"}, {"covariance": "HC3"}, {"clusters": "firm"}]
)
@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "quasipoisson"])
@pytest.mark.parametrize(("bar", "where"), [("", pd.DataFrame), ("", lazy), ("| g", pd.DataFrame)])
def test_separated_rows_count_for_nothing(family, errors, bar, where):
    table, is_marked = with_separating_dummy(family, 0.7)
    fit = aamd.glm(f"y ~ a + dummy {bar}", where(table), family, **errors)
    rest = aamd.glm(f"y ~ a {bar}", table[~is_marked], family, **errors)
    frame = fit.summary().to_frame()
    assert_allclose(frame.drop("dummy"), rest.summary().to_frame(), rtol=2e-4, atol=1e-12)
    assert frame.loc["dummy"].isna().all() and np.isnan(fit.params["dummy"])
    assert "separating" in next(line for line in str(fit).splitlines() if line.startswith("dummy"))
    assert fit.n_dropped == is_marked.sum()
    assert (fit.n_observations, fit.residual_dof, fit.n_clusters) == (
        rest.n_observations,
        rest.residual_dof,
        rest.n_clusters,
    )
    with pytest.raises(ValueError, match="nothing is left to test"):
        fit.test("dummy")


def test_a_separated_reference_level_leaves_the_others_no_estimate():
    table = drawn("logistic", 1).assign(y=lambda own: own.y * (own.g > 0))
    fit = aamd.glm("y ~ a + C(g)", table, "logistic", covariance=None)
    assert [name for name, value in fit.params.items() if np.isfinite(value)] == ["a"]


def test_predictions_beside_separation():
    table, is_marked = with_separating_dummy("poisson")
    fit = aamd.glm("y ~ a + dummy", table, "poisson")
    found = fit.predict(table, interval="confidence")
    assert found[is_marked, 0].max() < 1e-4 and np.isnan(found[is_marked, 1:]).all()
    assert np.isfinite(found[~is_marked]).all()
    assert np.isnan(fit.predict(table[:2].assign(dummy=[0.1, -1]))).all()


def test_separation_of_one_class_and_in_a_cox_model():
    table = drawn("cox", 2)
    table["dummy"] = 1.0 * ((table.h != 2) & (table.index % 9 == 0))
    frame = aamd.glm("h ~ a + dummy", table, "multinomial").summary().to_frame()
    assert frame.index[frame.p_value.isna()].tolist() == ["dummy | 2"]
    table["dummy"] = 1.0 * ((table.y == 0) & (table.index % 3 == 0))
    fit = aamd.glm("Surv(stop, y) ~ a + dummy", table, "cox", covariance="robust")
    rest = aamd.glm("Surv(stop, y) ~ a", table[table.dummy == 0], "cox", covariance="robust")
    assert row(fit, "dummy").isna().all()
    assert_allclose(row(fit, "a"), row(rest, "a"), rtol=1e-4)
    risks = fit.predict(table)[table.dummy == 0]
    assert_allclose(
        risks, np.exp(rest.coef * (table.a - table.a.mean()))[table.dummy == 0], rtol=1e-4
    )
    bands = fit.predict_survival(table, [5], interval="confidence")[:, 0, 1]
    assert_array_equal(np.isnan(bands), table.dummy == 1)


@pytest.mark.parametrize("number", range(1, 19))
def test_the_tables_of_ppmlhdfe(number):
    file = Path(os.environ.get("AAMD_DATA", ""), "separation", f"{number:02}.csv")
    if not file.exists():
        pytest.skip("AAMD_DATA has no folder separation")
    table = pd.read_csv(file)
    columns, factors = (" + ".join(table.filter(regex=f"^{stem}")) for stem in ("x", "id"))
    fit = aamd.glm(f"y ~ {columns or 1}" + f" | {factors}" * bool(factors), table, "poisson")
    assert fit.n_dropped == table.separated.sum()
    assert not (fit.predict(table)[table.separated == 1] > 1e-6).any()
    assert np.isfinite(fit.predict(table)[table.separated == 0]).all()


@pytest.mark.parametrize("covariance", ["auto", None])
@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "gamma", "huber", "quantile", "cox", "multinomial"]
)
def test_aliasing_is_the_same_with_and_without_a_covariance(family, covariance):
    table = drawn(family if family != "multinomial" else "gaussian", 3)
    left = {"cox": "Surv(stop, y)", "multinomial": "h"}.get(family, "y")
    fit, rest = (
        aamd.glm(f"{left} ~ a + b {more}", table, family, covariance=covariance)
        for more in ("+ twin", "")
    )
    assert_allclose(fit.coef[:2], rest.coef, rtol=1e-5, atol=1e-7)
    assert not fit.coef[2].any() and "Aliased columns: 'twin'" in fit.message
    assert "aliased" in next(line for line in str(fit).splitlines() if line.startswith("twin"))
    assert fit.aic == pytest.approx(rest.aic)
    assert_allclose(fit.predict(table), rest.predict(table), rtol=1e-4, atol=1e-6)
    assert np.isnan(fit.predict(table.assign(twin=table.twin + 0.01))).all()


def test_a_doubled_column():
    fit = aamd.glm("mpg ~ wt + I(2 * wt)", CARS, covariance=None)
    assert_allclose(list(fit.params.values()), [37.285126, -5.344472, np.nan], rtol=1e-6)


def test_the_shortest_solution_stays_where_it_is_usual():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(5, 9)), rng.normal(size=5)
    shortest = np.linalg.pinv(X - X.mean(axis=0)) @ y
    for covariance in None, "model":
        fit = aamd.solve_glm(X, y, covariance=covariance)
        assert_allclose(fit.coef, shortest, atol=1e-8)
        assert np.isfinite(fit.predict(X + 1)).all()
    doubled = np.c_[CARS.wt, 2 * CARS.wt]
    assert_allclose(
        linear_model.Ridge(alpha=0).fit(doubled, CARS.mpg).coef_,
        np.array([1, 2]) * -5.344472 / 5,
        rtol=1e-6,
    )


@pytest.mark.parametrize("right", ["x + age | firm + year", "x + C(firm) + C(year) + age"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_aliasing_is_judged_at_a_columns_own_precision(right, family):
    table = panel(400, 20, seed=1)
    born = np.random.default_rng(0).uniform(20, 60, 20)
    table["age"] = np.float32(table.year + born[table.firm])
    fit = aamd.glm(f"y ~ {right}", table, family)
    rest = aamd.glm("y ~ x | firm + year", table, family)
    assert fit.success and np.isnan(fit.params["age"])
    assert_allclose(row(fit, "x"), row(rest, "x"), rtol=1e-4)
    assert_allclose(fit.predict(table), rest.predict(table), rtol=1e-4, atol=1e-6)
    assert np.isnan(fit.predict(table.assign(age=table.age + 1))).all()


@pytest.mark.parametrize("where", [np.asarray, pd.DataFrame, lambda X: lazy(pd.DataFrame(X))])
def test_a_sum_of_float32_columns_and_a_time_in_two_units(where):
    rng = np.random.default_rng(2)
    X, y = rng.normal(size=(200, 3)), rng.normal(size=200)
    assert aamd.solve_glm(where(np.float32(np.c_[X, X.sum(axis=1)])), y).coef[3] == 0
    seconds = 1.7e9 + 100 * X[:, 0]
    assert aamd.solve_glm(where(np.c_[seconds, seconds / 3600]), y).coef[1] == 0


def rank_of(table, factors):
    codes = (table.groupby(factor.split("^")).ngroup() for factor in factors)
    D = np.hstack([pd.get_dummies(own).to_numpy(float) for own in codes])
    return np.linalg.matrix_rank(D), D


def test_the_rank_of_many_markets():
    cells = itertools.product(range(150), range(3), range(3), range(2))
    table = pd.DataFrame(
        [(3 * m + i, 3 * m + j, t) for m, i, j, t in cells if i != j], columns=[*"ijt"]
    )
    rng = np.random.default_rng(0)
    table = table.assign(x=rng.normal(size=len(table)), y=rng.normal(size=len(table)))
    assert aamd.glm("y ~ x | i^t + j^t + i^j", table).residual_dof == 149


def test_the_rank_of_age_period_and_cohort():
    age, period = np.indices((80, 80)).reshape(2, -1)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": age, "period": period, "cohort": period - age})
    table = table.assign(x=rng.normal(size=6400), y=rng.normal(size=6400))
    # Beside the two constants, a linear trend is common to all three.
    assert aamd.glm("y ~ x | age + period + cohort", table).residual_dof == 6400 - 1 - (
        80 + 80 + 159 - 3
    )


@pytest.mark.parametrize("stays", [0, 0.8])
@pytest.mark.parametrize("seed", range(40))
def test_any_factors_have_their_rank_and_their_span(seed, stays):
    rng = np.random.default_rng(seed)
    factors, rows = list("abcde")[: 2 + seed % 4], rng.integers(30, 120)
    table = pd.DataFrame(
        {name: rng.integers(rng.integers(2, 30), size=rows + 200) for name in factors}
    )
    # As workers who keep their firm, so that many rows differ in one factor alone.
    table["b"] = table.b.where(rng.random(len(table)) >= stays, table.a // 2)
    table[factors[:2]] += 100 * (seed % 3 == 0) * (table.index.to_numpy()[:, None] % 2)
    table.iloc[rows:] = [[rng.choice(table[name][:rows]) for name in factors] for _ in range(200)]
    table["y"] = rng.normal(size=len(table))
    fit = aamd.glm(f"y ~ 1 | {' + '.join(factors)}", table[:rows])
    D = rank_of(table, factors)[1]
    assert fit.residual_dof == rows - np.linalg.matrix_rank(D[:rows])
    is_spanned = np.abs(D - D @ np.linalg.pinv(D[:rows], 1e-9) @ D[:rows]).max(axis=1) < 1e-7
    assert_array_equal(np.isfinite(fit.predict(table)), is_spanned)


@pytest.mark.parametrize("apart", [0, 1, 2])
def test_the_rank_of_well_mixed_factors_with_rare_levels(apart):
    rng = np.random.default_rng(apart)
    table = pd.DataFrame(
        {k: rng.integers(n, size=3000) for k, n in zip("abc", (300, 20, 10), strict=True)}
    )
    # So many levels of the last rows are found nowhere else.
    table.iloc[-4:, 3 - apart :] = 1000 + np.arange(4)[:, None] // 2
    table["y"] = rng.normal(size=len(table))
    rank = np.linalg.matrix_rank(rank_of(table, list("abc"))[1])
    assert aamd.glm("y ~ 1 | a + b + c", table).residual_dof == len(table) - rank


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("other", ["x", "C(h)", "C(g // 300)", "I(g % 7)", "C(h) + I(g + h)"])
def test_aliasing_beside_a_large_factor(family, other):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(40_000) % 1500, "h": rng.integers(5, size=40_000)})
    table = table.assign(x=rng.normal(size=len(table)), y=rng.poisson(2, len(table)))
    fit = aamd.glm(f"y ~ C(g) + {other}", table, family, covariance=None)
    aliased = {"x": 0, "C(h)": 0, "C(g // 300)": 4}.get(other, 1)
    assert np.isnan([*fit.params.values()]).sum() == aliased
    assert fit.residual_dof == len(table) - fit.x.size + aliased


def test_an_empty_cell_and_disconnected_effects():
    table = drawn("gaussian", 4)
    for cell in (0, 0), (3, 2):
        is_empty = (table.g == cell[0]) & (table.h == cell[1])
        fit = aamd.glm("y ~ C(g) * C(h)", table[~is_empty])
        assert_array_equal(np.isnan(fit.predict(table, interval="confidence")).T, [is_empty] * 3)
    table["h"] += 3 * (table.g // 2)
    for fit in (
        aamd.glm("y ~ a | g + h", table),
        aamd.glm("y ~ a + C(g) + C(h)", table),
        aamd.glm_cv("y ~ a | g + h", table, n_alphas=5),
    ):
        assert_array_equal(np.isnan(fit.predict(table.assign(h=0))), table.g >= 2)


def test_a_cox_model_predicts_for_its_own_times_and_from_its_mean_row():
    ovarian = named("ovarian", "survival").assign(year=lambda own: 2000 - own.age)
    fit = aamd.glm("Surv(futime, fustat) ~ year", ovarian, "cox")
    assert_allclose(fit.predict(ovarian), np.exp(fit.coef * (ovarian.year - ovarian.year.mean())))
    path = aamd.glm_path("Surv(futime, fustat) ~ year", ovarian, "cox", n_alphas=4)
    assert_allclose(path.predict(ovarian, linear=True).mean(axis=0), 0, atol=1e-9)
    curves = fit.predict_survival(ovarian, [1227, 36500], interval="confidence")
    assert np.isfinite(curves[:, 0]).all() and np.isnan(curves[:, 1]).all()
    by_arm = aamd.glm("Surv(futime, fustat) ~ age + strata(rx)", ovarian, "cox")
    assert_array_equal(np.isnan(by_arm.predict_survival(ovarian, [1200])[:, 0]), ovarian.rx == 1)


@pytest.mark.parametrize("where", [pd.DataFrame, lazy])
def test_an_offset_must_be_given_again(where):
    table = named("Insurance", "MASS")
    offset = np.log(table.Holders).to_numpy()
    fit = aamd.glm("Claims ~ Group + Age", where(table), "poisson", offset=offset)
    path = aamd.glm_path("Claims ~ Group + Age", where(table), "poisson", offset=offset, n_alphas=3)
    for own in fit, path, path.at(path.alphas[1]):
        with pytest.raises(ValueError, match="needs offset="):
            own.predict(table)
    assert np.asarray(fit.predict(where(table), offset)).sum() == pytest.approx(3151)
    assert_allclose(
        np.asarray(fit.predict(where(table), 0)) * table.Holders, fit.predict(table, offset)
    )


@pytest.mark.parametrize("where", [pd.DataFrame, lazy])
def test_a_prediction_interval_takes_the_rows_weight(where):
    cars = named("cars").assign(w=lambda own: 1 / own.speed**2)
    by_name, by_array = (aamd.glm("dist ~ speed", cars, weights=w) for w in ("w", cars.w))
    for found in (
        by_name.predict(where(cars), interval="prediction"),
        by_array.predict(where(cars), interval="prediction", weights=cars.w),
    ):
        assert_allclose(np.asarray(found)[-1, 1:], [23.83, 125.6], atol=0.05)
    with pytest.raises(ValueError, match="needs weights="):
        by_array.predict(cars, interval="prediction")
    with pytest.raises(ValueError, match="lacks the column 'w'"):
        by_name.predict(cars[["speed"]], interval="prediction")


@pytest.mark.parametrize(
    "term",
    [
        "wt - wt.mean()",
        "(wt - np.mean(wt)) / wt.std()",
        "wt / wt.max()",
        "wt - np.quantile(wt, [0.2, 0.5])[1]",
        "wt / len(wt)",
    ],
)
def test_a_summary_of_the_rows_is_learnt(term):
    assert aamd.glm(f"mpg ~ I({term})", CARS).predict(CARS[:1]) == pytest.approx(23.28261)


def test_a_first_day_is_learnt():
    table = CARS.assign(
        day=pd.Timestamp("2020-03-01", tz="Europe/Oslo") + pd.to_timedelta(CARS.hp, "D")
    )
    fit = aamd.glm("mpg ~ I((day - day.min()).dt.days)", table)
    assert_allclose(fit.predict(table[:1]), aamd.glm("mpg ~ hp", table).predict(table[:1]))


@pytest.mark.parametrize(
    "term", ["wt.rank()", "wt.cumsum()", "I(wt - wt.groupby(cyl).transform('mean'))"]
)
def test_any_other_dependence_on_the_rows_is_refused(term):
    fit = aamd.glm(f"mpg ~ {term}", CARS)
    assert np.isfinite(fit.residuals(CARS)).all()
    with pytest.raises(ValueError, match="depends on the rows that come with"):
        fit.predict(CARS)


def test_an_alpha_beyond_a_path_is_refused():
    lasso = aamd.glm_path("mpg ~ wt + hp", CARS, penalty_factor={"wt": 0})
    ridge = aamd.glm_path("mpg ~ wt + hp", CARS, l1_ratio=0)
    for path, alpha in (lasso, 0), (lasso, lasso.alphas[-1] / 2), (ridge, 2 * ridge.alphas[0]):
        with pytest.raises(ValueError, match="says nothing of those beyond"):
            path.predict(CARS, alpha=alpha)
    assert_allclose(lasso.predict(CARS, alpha=1e9), aamd.glm("mpg ~ wt", CARS).predict(CARS))
