"""Penalties, paths and cross-validation beside absorbed effects."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.absorbed.panels import COLUMNS, FAMILIES, random_panel
from tests.support.real_tables import is_separable
from tests.support.reference import Problem

PENALTIES = [
    {"alpha": 0.01, "l1_ratio": 1},
    {"alpha": 0.02, "l1_ratio": 0.5},
    {"alpha": 0.05},
    {"bounds": (0, None)},
]


def standardized(seed, name=None):
    panel = random_panel(seed, name)
    panel.table[COLUMNS] = (panel.table[COLUMNS] - panel.table[COLUMNS].mean()) / panel.table[
        COLUMNS
    ].std()
    panel.options = {}
    return panel


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("seed", range(28))
def test_no_independent_solver_gains_more_than_the_gap(seed, early):
    name = ["gaussian", "poisson", "logistic", "gamma", "huber"][seed % 5]
    panel, penalty = standardized(2000 + seed, name), dict(PENALTIES[seed % 4])
    rows, D = panel.table[panel.kept()], panel.indicators()
    with pytest.warns(aamd.ConvergenceWarning) if early else np.errstate():
        options = {"standardize": False, "huber_delta": 1} | ({"max_iter": 0} if early else {})
        fit = aamd.glm(panel.formula, panel.table, name, **penalty, **options)
    if fit.n_dropped > len(panel.table) - len(rows):  # Some more are separated.
        is_kept = np.isfinite(fit.predict(panel.table))
        assert is_separable(np.c_[rows[COLUMNS], D], rows.y.to_numpy(), name, most_entries=np.inf)
        rows, D = panel.table[is_kept], panel.indicators(is_kept)
    if "bounds" in penalty:
        penalty["bounds"] = np.r_[0, 0, 0, np.full(D.shape[1], -np.inf)], None
    factors = np.r_[1, 1, 1, np.zeros(D.shape[1])]
    problem = Problem(
        np.c_[rows[COLUMNS], D],
        rows.y.to_numpy(),
        name,
        fit_intercept=False,
        penalty_factor=factors,
        **penalty,
    )
    effects = np.linalg.lstsq(
        D, fit.predict(rows, linear=True) - rows[COLUMNS] @ fit.coef, rcond=None
    )[0]
    x = np.r_[fit.coef, effects]
    fun, best = problem.measure(x)[0], problem.measure(problem.solve(x))[0]
    assert fit.fun == pytest.approx(fun, rel=1e-11)
    assert fun - best <= fit.gap + 1e-13


@pytest.mark.parametrize("name", FAMILIES)
def test_a_path_is_its_single_fits(name):
    panel = standardized(8, name)
    path = aamd.glm_path(panel.formula, panel.table, panel.family, n_alphas=12)
    assert path.success
    assert not path.coefs[0].any() and path.coefs[1].any()
    rows = panel.table[panel.kept()]
    for k in 0, 5, 11:
        fit = aamd.glm(panel.formula, panel.table, panel.family, alpha=path.alphas[k], l1_ratio=1)
        assert_allclose(path.coefs[k], fit.coef, atol=1e-4)
        assert path.n_dropped == fit.n_dropped
        if name != "huber":  # Whose effects are not unique.
            assert_allclose(path.predict(rows)[:, k], fit.predict(rows), rtol=1e-3, atol=1e-4)
    stored = pickle.loads(pickle.dumps(path))
    assert_allclose(stored.predict(rows, alpha=path.alphas[5]), path.predict(rows)[:, 5])
    assert next(iter(stored.effects["b"].values())).shape == (12,)


@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_cross_validation_scores_the_rows_that_can_be_predicted(name):
    panel = standardized(1, name)
    table, folds, alphas = panel.table, np.arange(len(panel.table)) % 3, [0.2, 0.03, 0.001]
    cv = aamd.glm_cv(panel.formula, table, name, cv=folds, alphas=alphas)
    deviances = []
    for fold in range(3):
        path = aamd.glm_path(panel.formula, table[folds != fold], name, alphas=alphas)
        with pytest.warns(UserWarning, match="did not see"):
            means = path.predict(table[folds == fold])
        y = table.y[folds == fold].to_numpy()[:, None]
        poisson = 2 * (y * np.log(np.maximum(y, 1e-300) / np.abs(means)) - y + means)
        deviances.append((y - means) ** 2 if name == "gaussian" else poisson)
    assert_allclose(cv.mean, np.nanmean(np.vstack(deviances), axis=0), rtol=1e-5)


def test_folds_that_hold_out_whole_levels_are_refused():
    panel = standardized(1, "gaussian")
    with pytest.raises(ValueError, match="must split each level's rows"):
        aamd.glm_cv(panel.formula, panel.table, cv=panel.table.b % 3, n_alphas=3)


def test_a_wide_path_with_groups():
    panel, rng = standardized(1, "gaussian"), np.random.default_rng(0)
    X = panel.table[[*COLUMNS, "a", "b"]].assign(g=panel.table.g.astype("category"))
    X = X.join(X[[]].assign(**{f"z{k}": rng.standard_normal(len(X)) for k in range(60)}))
    options = {"groups": "columns", "alphas": [0.1, 0.02, 0.004]}
    absorbed = aamd.glm_path(X, panel.table.y, absorb=["a", "b"], **options)
    factors = X.astype({"a": "category", "b": "category"})
    plain = aamd.glm_path(factors, panel.table.y, penalty_factor={"a": 0, "b": 0}, **options)
    assert_allclose(absorbed.predict(X), plain.predict(factors), atol=1e-4)
