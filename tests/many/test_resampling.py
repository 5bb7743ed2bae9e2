import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from tests.many.tables import MODELS, draw

TABLE = draw(150)


def jackknife_by_hand(formula, rows, family, units, **options):
    options |= {"covariance": None, "tol": 1e-10}
    whole = aamd.glm(formula, rows, family, **options).x
    moves = np.array(
        [aamd.glm(formula, rows[units != k], family, **options).x - whole for k in np.unique(units)]
    )
    return (1 - 1 / len(moves)) * moves.T @ moves


def assert_same_covariance(fit, expected, tolerance=2e-3):
    scales = np.outer(*[np.sqrt(expected.diagonal())] * 2)
    is_given = np.isfinite(fit.covariance)
    assert_array_equal(is_given.diagonal(), expected.diagonal() > 0)
    assert (np.abs(fit.covariance - expected) <= tolerance * scales)[is_given].all()


@pytest.mark.parametrize("clusters", ["firm", None])
@pytest.mark.parametrize("name", MODELS)
def test_the_jackknife_is_its_definition(name, clusters):
    formula, family, options = MODELS[name]
    rows = TABLE if clusters else TABLE[:60]
    fit = aamd.glm(formula, rows, family, covariance="jackknife", clusters=clusters, **options)
    units = rows.firm if clusters else rows.index
    assert_same_covariance(fit, jackknife_by_hand(formula, rows, family, units, **options))
    assert "jackknife" in str(fit) and fit.n_clusters == (9,) * bool(clusters)


@pytest.mark.parametrize("name", MODELS)
def test_the_bootstrap_is_near_the_jackknife(name):
    formula, family, options = MODELS[name]
    rows = draw(600).assign(pair=np.arange(600) // 6)
    if name == "quantile":
        other = {"covariance": "robust"}
    else:
        other = {"covariance": "jackknife", "clusters": "pair"}
    drawn = other | {"covariance": "bootstrap", "n_resamples": 250}
    fits = (aamd.glm(formula, rows, family, **own, **options) for own in (drawn, other))
    assert_allclose(*(fit.std_errors for fit in fits), rtol=0.3 if name == "quantile" else 0.15)


@pytest.mark.parametrize("formula", ["y ~ x * f", "y ~ x + f | firm", "y ~ x + C(firm)"])
def test_the_closed_form_draws_what_refits_do(formula):
    options = {"covariance": "bootstrap", "n_resamples": 40, "clusters": "firm", "weights": "wt"}
    closed = aamd.glm(formula, TABLE, **options)
    refitted = aamd.glm(formula, TABLE, bounds=(-1e6, 1e6), **options)
    assert_allclose(closed.covariance, refitted.covariance, rtol=1e-4, atol=1e-8)


def test_the_bootstrap_of_a_mean_has_its_exact_variance():
    values, repeats = np.array([0.0, 1, 3, 10]), np.array([10**8, 500, 10**7, 3])
    for counts in repeats, np.array([3, 1, 2, 1]), np.ones(4):
        rows = pd.DataFrame({"y": values, "n": counts})
        fit = aamd.glm("y ~ 1", rows, covariance="bootstrap", n_resamples=4000, sample_weight="n")
        variance = np.cov(values, aweights=counts, ddof=0) / counts.sum()
        assert_allclose(fit.std_errors, np.sqrt(variance), rtol=0.04)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_repeated_row_is_left_out_once_at_a_time(family):
    spelled = TABLE.loc[TABLE.index.repeat(TABLE.repeats)]
    options = {"covariance": "jackknife", "weights": "wt"}
    counted = aamd.glm("visits ~ x", TABLE, family, sample_weight="repeats", **options)
    assert_same_covariance(counted, aamd.glm("visits ~ x", spelled, family, **options).covariance)


def test_seeds_and_threads():
    def errors(**options):
        options |= {"covariance": "bootstrap", "n_resamples": 30}
        return aamd.glm("event ~ x", TABLE, "binomial", **options).covariance.tobytes()

    assert errors(n_threads=1) == errors(n_threads=3) == errors(random_state=0)
    states = 0, 1, None, None, np.random.RandomState(0), np.random.default_rng(2)
    assert len({errors(random_state=own) for own in states}) == len(states)


def test_a_loose_tolerance_does_not_reach_the_resamples():
    loose, usual = (
        aamd.glm("event ~ x + f", TABLE, "binomial", covariance="jackknife", tol=tol)
        for tol in (0.1, None)
    )
    assert_same_covariance(loose, usual.covariance)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("kind", ["jackknife", "bootstrap"])
def test_what_rests_on_one_cluster_has_no_error(kind, family):
    for level, lost in (4, {"treated"}), (-4, {"treated", "Intercept"}):
        rows = TABLE.assign(treated=1.0 * ((TABLE.firm == 4) == (level > 0)))
        fit = aamd.glm("visits ~ x + treated", rows, family, covariance=kind, clusters="firm")
        frame = fit.summary().to_frame()
        assert {*frame.index[frame.p_value.isna()]} == lost and "fragile" in str(fit)
        assert np.isnan(fit.predict(rows, interval="confidence")[:, 1:]).all()
        with pytest.raises(ValueError, match="has no error"):
            fit.test("treated")


def test_a_median_that_never_moves_has_no_error():
    rows = pd.DataFrame({"y": np.repeat([0.0, 1, 2], [20, 200, 20])})
    fit = aamd.glm("y ~ 1", rows, "quantile", covariance="bootstrap", n_resamples=50)
    assert np.isnan(fit.std_errors).all() and "fragile" in str(fit)


def test_intervals_do_not_depend_on_a_columns_origin():
    near, far = (
        aamd.glm(f"event ~ I(x + {origin})", TABLE, "binomial", covariance="jackknife")
        for origin in (0, 1e8)
    )
    assert_allclose(*(f.predict(TABLE, interval="confidence") for f in (far, near)), rtol=1e-4)


def test_the_bar_counts_resamples(capsys):
    aamd.glm("event ~ x", TABLE, "binomial", covariance="bootstrap", n_resamples=30, verbose=True)
    assert "30/30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"clusters": ["firm", "year"]}, "one way of clustering"),
        ("y ~ x + (1 | firm)", {}, "only the model's errors"),
        ("y ~ x", {"alpha": 0.1, "l1_ratio": 1}, "under an L1 term"),
        ("y ~ x", {"bounds": (None, -1)}, "active bound"),
        ("y ~ x", {"n_resamples": 1}, "at least 2"),
        ("y ~ x", {"n_resamples": 2.5}, "n_resamples"),
        ("y ~ x", {"random_state": -1}, "random_state"),
        ("y ~ x", {"n_resamples": 9, "covariance": "jackknife"}, "is for covariance"),
        ("y ~ x", {"clusters": np.zeros(150)}, "two clusters"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        aamd.glm(formula, TABLE, **{"covariance": "bootstrap"} | options)


def test_dask_is_refused():
    array = pytest.importorskip("dask.array")
    X = array.from_array(TABLE[["x", "z"]].to_numpy(), chunks=(50, 2))
    with pytest.raises(ValueError, match="not in Dask"):
        aamd.solve_glm(X, array.from_array(TABLE.y.to_numpy(), 50), covariance="jackknife")
