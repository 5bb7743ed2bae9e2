import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from tests.many.tables import MODELS, draw

TABLE = draw()


def quietly(*arguments, **options):
    with pytest.warns(aamd.ConvergenceWarning, match="groups did not converge"):
        return aamd.glm_by(*arguments, **options)


@pytest.mark.parametrize("name", MODELS)
def test_each_group_concludes_what_its_own_fit_does(name):
    formula, family, options = MODELS[name]
    fits = aamd.glm_by(formula, TABLE, family, by="store", **options)
    assert list(fits) == ["s0", "s1", "s2"] and fits.success
    frame, predictions = fits.to_frame(0.9), fits.predict(TABLE)
    for store, rows in TABLE.groupby("store"):
        alone = aamd.glm(formula, rows, family, **options)
        expected = alone.summary(0.9).to_frame()
        own = frame[frame.store == store].drop(columns="store").set_index("term")
        for found in own.rename_axis(None), fits[store].summary(0.9).to_frame():
            pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-7)
        assert_allclose(predictions[rows.index], alone.predict(rows), rtol=1e-5, atol=1e-6)
        assert_allclose(fits[store].predict(rows), alone.predict(rows), rtol=1e-5, atol=1e-6)
        if "instruments" not in name:
            kind = "response" if name in ("huber", "quantile", "hinge") else "deviance"
            assert_allclose(*(f.residuals(rows, kind) for f in (fits[store], alone)), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": "firm"},
        {"clusters": ["firm", "year"]},
        {"covariance": "HC3", "sample_weight": "repeats"},
        {"covariance": "jackknife", "clusters": "firm"},
        {"covariance": "bootstrap", "n_resamples": 20},
        {"covariance": None},
        {"alpha": 0.02, "l1_ratio": 1},
        {"bounds": {"x": (None, 0)}},
    ],
    ids=str,
)
def test_options_hold_in_each_group(options):
    fits = aamd.glm_by("event ~ x + z", TABLE, "binomial", by="store", **options)
    alone = aamd.glm("event ~ x + z", TABLE[TABLE.store == "s1"], "binomial", **options)
    expected = alone.summary(exponentiate=True).to_frame()
    found = fits.to_frame(exponentiate=True).query("store == 's1'")
    assert list(found) == ["store", "term", *expected]
    assert_allclose(found[[*expected]], expected, rtol=1e-5)


def test_transforms_are_learnt_from_all_rows():
    fits = aamd.glm_by("y ~ scale(z)", TABLE, by="store")
    rows = TABLE.assign(z=(TABLE.z - TABLE.z.mean()) / TABLE.z.std()).query("store == 's2'")
    assert_allclose(fits["s2"].x, np.polyfit(rows.z, rows.y, 1))


def test_a_level_that_a_group_lacks_changes_no_coefficients_meaning():
    rows = TABLE.query("not (store == 's0' and f == 'c') and not (store == 's1' and f == 'a')")
    fits = aamd.glm_by("y ~ x + f", rows, by="store")
    estimates = fits.to_frame().pivot(index="store", columns="term", values="estimate")
    assert list(estimates.columns[estimates.loc["s0"].isna()]) == ["f[T.c]"]
    assert list(estimates.columns[estimates.loc["s1"].notna()]) == ["x"]
    assert "confounded" in str(fits["s1"])
    predictions = fits.predict(TABLE)
    assert_array_equal(np.isfinite(predictions), TABLE.index.isin(rows.index))
    own = rows[rows.store == "s1"]
    assert_allclose(predictions[own.index], aamd.glm("y ~ x + f", own).predict(own))


def test_a_group_that_fails_stops_no_other():
    rows = TABLE.copy()
    rows.loc[rows.store == "s0", "event"] = 1
    rows.loc[rows.store == "s1", "event"] = 1 * (rows.x > 0)
    fits = quietly("event ~ x", rows, "binomial", by="store")
    assert fits.statuses == {"s0": "refused", "s1": "unbounded", "s2": "converged"}
    assert "only one class" in str(fits["s0"]) and np.isnan(fits["s0"].x).all()
    frame = fits.to_frame().set_index(["store", "term"])
    assert frame.loc[["s0", "s1"]].isna().all(axis=None) and frame.loc["s2"].notna().all(axis=None)
    assert_array_equal(np.isfinite(fits.predict(rows)), rows.store == "s2")
    assert np.isnan(fits["s0"].predict(rows)).all()


@pytest.mark.parametrize("name", MODELS)
def test_groups_of_one_and_two_rows(name):
    formula, family, options = MODELS[name]
    rows = TABLE.assign(store=["one", "two", "two", *TABLE.store[3:]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        fits = aamd.glm_by(formula, rows, family, by="store", **options)
    frame = fits.to_frame()
    assert "p_value" not in frame or frame[frame.store == "one"].p_value.isna().all()
    assert all(map(str, fits.values())) and np.isfinite(fits.predict(rows)[3:]).all()


def test_several_columns_dates_and_missing_cells():
    days = pd.to_datetime("2020-03-01") + pd.to_timedelta(2 - TABLE.year, "D")
    rows = TABLE.assign(day=days, f=pd.Categorical(TABLE.f, [*"cbaz"]))
    rows.loc[:4, "x"] = np.nan
    rows.loc[5, "f"] = None
    with pytest.raises(ValueError, match="column 'f' has a missing value in row 5"):
        aamd.glm_by("y ~ z", rows, by=["f", "day"])
    fits = aamd.glm_by("y ~ x", rows, by=["f", "day"], missing="drop")
    grouped = rows.groupby(["f", "day"], observed=True)
    assert [*fits.to_frame()[["f", "day"]][::2].itertuples(index=False, name=None)] == [
        key for key, _ in grouped
    ]
    for key, own in grouped:
        assert fits[key].n_dropped == own.x.isna().sum()
        assert_allclose(fits[key].x, np.polyfit(own.dropna().x, own.dropna().y, 1))
    with pytest.warns(UserWarning, match="1 rows are in no group"):
        assert_array_equal(np.isnan(fits.predict(rows)), rows.index < 6)
    assert ("z", days[0]) not in fits


def test_a_dot_leaves_out_the_groups_in_any_library():
    polars = pytest.importorskip("polars")
    rows = TABLE[["y", "x", "z", "firm"]]
    theirs = polars.DataFrame({name: rows[name].to_numpy() for name in rows})
    frames = [aamd.glm_by("y ~ .", own, by="firm").to_frame() for own in (rows, theirs)]
    pd.testing.assert_frame_equal(*frames)
    assert list(frames[0].term[:4]) == ["Intercept", "x", "z", "Intercept"]


def test_intervals_and_curves_are_each_groups_own():
    fits = aamd.glm_by("y ~ x", TABLE, by="store", weights="wt")
    rows = TABLE[TABLE.store == "s1"]
    expected = aamd.glm("y ~ x", rows, weights="wt").predict(rows, interval="prediction")
    assert_allclose(fits.predict(TABLE, interval="prediction")[rows.index], expected)
    formula, times = "Surv(time, event) ~ x", np.sort(TABLE.groupby("store").time.max())
    for store, fit in aamd.glm_by(formula, TABLE, "cox", by="store").items():
        alone = aamd.glm(formula, TABLE[TABLE.store == store], "cox")
        assert_allclose(*(f.predict_survival(rows, [5, *times]) for f in (fit, alone)), atol=1e-7)


def test_tests_between_fits_need_the_same_group():
    small, large = (aamd.glm_by(own, TABLE, by="store") for own in ("y ~ x", "y ~ x + f"))
    rows = TABLE[TABLE.store == "s1"]
    expected = aamd.anova(aamd.glm("y ~ x", rows), aamd.glm("y ~ x + f", rows)).to_frame()
    assert_allclose(aamd.anova(small["s1"], large["s1"]).to_frame(), expected)
    even = TABLE.assign(store=np.arange(len(TABLE)) % 2)
    small, large = (aamd.glm_by(own, even, by="store") for own in ("y ~ x", "y ~ x + f"))
    with pytest.raises(ValueError, match="same"):
        aamd.anova(small[0], large[1])


def test_the_same_bits_on_any_threads_and_after_a_pickle():
    rows = draw(6000, 40)
    rows.loc[:3000, "store"] = "large"
    one, three = (
        aamd.glm_by("visits ~ x | firm", rows, "poisson", by="store", n_threads=k) for k in (1, 3)
    )
    stored = pickle.dumps(three)
    words = {own for _, own, _ in pickletools.genops(stored) if isinstance(own, str)}
    assert {own for own in words if own.startswith("aamd")} == {"aamd"}
    opened = pickle.loads(stored)
    pd.testing.assert_frame_equal(one.to_frame(), opened.to_frame(), check_exact=True)
    assert_array_equal(one.predict(rows), opened.predict(rows))


def test_the_bar_counts_groups_and_time_is_shared(capsys):
    aamd.glm_by("y ~ x", TABLE, by="firm", verbose=True)
    assert "9/9" in capsys.readouterr().err
    fits = quietly("event ~ x", TABLE, "binomial", by="firm", max_time=0)
    assert {*fits.statuses.values()} == {"max_time"}


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"by": "shop"}, "shop"),
        ("y ~ x", {"by": []}, "by must name"),
        ("y ~ x", {"by": TABLE.store}, "by must name"),
        ("y ~ x + (1 | firm)", {}, "no random effects"),
        ("y ~ x", {"callback": print}, "neither a callback"),
        ("y ~ x", {"alpha": 1, "l1_ratio": 1, "covariance": "model"}, "under an L1 term"),
        ("y ~ x", {"family": "poisson"}, r"y\[\d+\] is -"),
        ("y ~ gap", {}, "'gap' has a missing value in row 200"),
    ],
)
def test_what_is_no_groups_fault_is_raised(formula, options, words):
    rows = TABLE.assign(gap=TABLE.x.where(TABLE.index != 200))
    with pytest.raises((TypeError, ValueError), match=words):
        aamd.glm_by(formula, rows, **{"by": "store"} | options)
