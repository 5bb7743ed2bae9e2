"""Aliased columns, separation, huge means and badly connected factors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu

import aamd
from bench.models.panels import crossed, stayers
from tests.support.checks import quietly

FORMULA = "y ~ x1 + x2 | f0 + f1"


def small(family="gaussian"):
    return crossed(3000, (150, 8), family).table


@pytest.mark.parametrize("covariance", [None, "model", "robust"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "logistic", "gamma"])
def test_what_the_effects_explain_is_aliased(family, covariance):
    table = small("poisson" if family == "gamma" else family)
    table = table.assign(y=table.y + (family == "gamma"), born=np.sqrt(table.f0))
    table = table.assign(age=table.f1 - table.born, x3=table.x1 * 3 + table.born)
    fit = aamd.glm("y ~ born + x1 + age + x2 + x3 | f0 + f1", table, family, covariance=covariance)
    clean = aamd.glm(FORMULA, table, family, covariance=covariance)
    assert_array_equal(fit.coef[[0, 2, 4]], 0)
    assert_allclose(fit.coef[[1, 3]], clean.coef, rtol=1e-7)
    assert "Aliased columns: 'born', 'age', 'x3'." in fit.message
    assert_allclose(fit.predict(table), clean.predict(table), rtol=1e-6, atol=1e-8)
    if covariance:
        assert np.isnan(fit.std_errors[[0, 2, 4]]).all()
        assert_allclose(fit.std_errors[[1, 3]], clean.std_errors, rtol=1e-6)
        assert fit.residual_dof == clean.residual_dof


@pytest.mark.parametrize("share", [1e-3, 1e-6])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_column_that_hardly_varies_within_levels(family, share):
    table = small(family)
    clean = aamd.glm(FORMULA, table, family, covariance="robust")
    weak = table.assign(x2=np.sin(table.f0) + np.cos(table.f1) + share * table.x2)
    fit = aamd.glm(FORMULA, weak, family, covariance="robust")
    assert np.abs((fit.coef * [1, share] - clean.coef) / clean.std_errors).max() < 1e-3
    assert_allclose(fit.std_errors * [1, share], clean.std_errors, rtol=1e-5)


def test_huge_means():
    table = small()
    clean = aamd.glm(FORMULA, table, covariance="model")
    far = table.assign(y=table.y + 1e8, x1=table.x1 + 1.7e9)
    fit = aamd.glm(FORMULA, far, covariance="model")
    assert_allclose(fit.coef, clean.coef, rtol=1e-6)
    assert_allclose(fit.std_errors, clean.std_errors, rtol=1e-6)
    assert_allclose(fit.predict(far) - 1e8, clean.predict(table), atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_effects_that_span_many_decades(family):
    table = small("poisson")
    scale = 10.0 ** (table.f0 % 7)
    y = table.y + 1e3 * scale if family == "gaussian" else (table.y + (family == "gamma")) * scale
    fit = aamd.glm(FORMULA, table.assign(y=y), family, covariance="model")
    rows = table.assign(y=y)[fit.predict(table) == fit.predict(table)]
    plain = aamd.glm("y ~ x1 + x2 + C(f0) + C(f1)", rows, family, covariance="model")
    assert np.abs((fit.coef - plain.coef[:2]) / plain.std_errors[:2]).max() < 1e-3


@pytest.mark.parametrize("family", ["gaussian", "huber", "poisson"])
def test_an_exact_fit(family):
    table = small()
    t = 0.5 * table.x1 + np.sin(table.f0) + table.f1 / 8
    fit = aamd.glm(FORMULA, table.assign(y=np.exp(t) if family == "poisson" else t), family)
    assert_allclose(fit.coef, [0.5, 0], atol=1e-9)


def test_dropping_one_level_may_drop_another():
    table = small("logistic")
    extra = {"f0": [900, 900, 901, 901, 901], "f1": [50, 0, 50, 50, 1], "y": [1, 1, 0, 0, 1]}
    table = pd.concat([table, pd.DataFrame(extra).assign(x1=0.0, x2=1.0)], ignore_index=True)
    fit, clean = (aamd.glm(FORMULA, rows, "logistic") for rows in (table, table[:-5]))
    assert fit.n_dropped == clean.n_dropped + 5
    assert 50 not in fit.effects["f1"]
    assert np.isnan(fit.predict(table[-5:])).all()
    assert f"{fit.n_dropped} rows were dropped with levels of infinite effect" in str(fit.summary())


@pytest.mark.parametrize(
    "penalty", [{}, {"alpha": 1e-3, "l1_ratio": 1, "penalty_factor": [1, 1, 0]}]
)
@pytest.mark.parametrize("family", ["poisson", "logistic", "probit"])
def test_a_separating_column_is_named(family, penalty):
    table = small("poisson" if family == "poisson" else "logistic")
    is_far = (table.y == 0) & (table.index % 20 == 0)
    # It separates only together with the effects.
    fit = aamd.glm(
        "y ~ x1 + x2 + z | f0 + f1", table.assign(z=is_far + table.f1 / 3), family, **penalty
    )
    assert fit.separating == (2,)
    assert "Separating columns: 'z'" in fit.message
    if not penalty:
        assert_allclose(fit.coef[:2], aamd.glm(FORMULA, table[~is_far], family).coef, rtol=1e-5)


def test_effects_that_separate_together():
    """Two sets of levels are linked by zeros alone, and in one direction."""
    table = small("poisson")
    table = table.assign(f1=table.f1 // 2 * 2 + table.f0 % 2)
    links = table[table.f0 % 2 == 0][:20]
    both = pd.concat([table, links.assign(f1=links.f1 + 1, y=0.0)])
    fit, apart = (aamd.glm(FORMULA, rows, "poisson") for rows in (both, table))
    assert "effects together separate some rows" in fit.message
    assert "separate" not in apart.message
    assert_allclose(fit.coef, apart.coef, rtol=1e-6)


def test_complete_separation():
    table = small()
    fit = quietly(aamd.glm, FORMULA, table.assign(y=table.x1 > np.sin(table.f0)), "logistic")
    assert fit.status == "unbounded"
    assert fit.gap is None


def exact_least_squares(table, factors):
    """By a sparse LU. A tiny ridge fixes what is aliased, and refinement removes it."""
    rows = np.arange(len(table))
    parts = [sparse.csr_matrix((np.ones(rows.size), (rows, table[f]))) for f in factors]
    A = sparse.hstack([*parts, table[["x1", "x2"]].to_numpy()]).tocsr()
    normal = (A.T @ A).tocsc()
    solve = splu(
        normal + 1e-10 * sparse.identity(A.shape[1], format="csc"), permc_spec="COLAMD"
    ).solve
    x = np.zeros(A.shape[1])
    for _ in range(4):
        x += solve(A.T @ (table.y - A @ x))
    return x[-2:], A @ x


def chain(levels):
    """One path through all levels, along which y and x1 drift."""
    rng, worker = np.random.default_rng(0), np.arange(4 * levels) // 4
    table = pd.DataFrame({"worker": worker, "firm": worker + np.arange(worker.size) % 2, "year": 0})
    x1, x2, noise = rng.standard_normal((3, worker.size))
    drift = np.sin(table.firm / levels * 9) * 30
    return table.assign(
        x1=x1 + drift, x2=x2, y=x1 + noise - np.cos(worker / levels * 5) * 50 + drift
    )


@pytest.mark.parametrize("make", [lambda: stayers(8000).table, lambda: chain(20_000)])
@pytest.mark.parametrize("is_absorbed", [True, False])
def test_badly_connected_factors(make, is_absorbed):
    table, factors = make(), ["worker", "firm", "year"]
    slopes, fitted = exact_least_squares(table, factors)
    terms = "| worker + firm + year" if is_absorbed else "+ C(worker) + C(firm) + C(year)"
    fit = aamd.glm(f"y ~ x1 + x2 {terms}", table)
    assert_allclose(fit.coef[:2], slopes, rtol=1e-7, atol=1e-9)
    assert_allclose(fit.predict(table), fitted, atol=1e-4)
    assert fit.fun - np.mean((table.y - fitted) ** 2) / 2 <= fit.gap + 1e-12
    assert fit.nit < 10


@pytest.mark.parametrize("alpha", [0, 1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "logistic"])
def test_a_large_factor_needs_no_syntax(family, alpha):
    """The gradient, computed here, vanishes after a few steps."""
    table = crossed(200_000, (4000, 30), family).table
    X = table.drop(columns="y").astype({"f0": "category", "f1": "category"})
    fit = aamd.solve_glm(X, table.y, family, alpha=alpha)
    assert fit.nit < 30
    assert fit.gap < 1e-9
    design = sparse.csr_matrix(
        pd.get_dummies(X, drop_first=not alpha, dtype=float, sparse=True)
        .astype(pd.SparseDtype(float, 0))
        .sparse.to_coo()
    )
    residuals = fit.predict(X) - table.y.to_numpy()
    # A coefficient that is one standard error off leaves a score of about its column's norm.
    norms = np.sqrt(design.power(2).sum(axis=0).A1)
    assert np.abs((design.T @ residuals + len(X) * alpha * fit.coef) / norms).max() < 1e-4


def test_a_plain_level_with_only_zeros_is_named():
    table = crossed(200_000, (4000, 30), "poisson").table
    fit = aamd.glm("y ~ x1 + C(f0) + C(f1)", table.assign(y=table.y * (table.f0 != 77)), "poisson")
    assert [fit.names[j] for j in fit.separating] == ["C(f0)[T.77]"]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_threads_change_no_bit(family):
    panel = stayers(30_000, family)
    options = {"covariance": "robust", "clusters": ["worker", "firm"]}
    one, many = (
        aamd.glm(panel.formula, panel.table, family, n_threads=k, **options) for k in (1, 5)
    )
    assert_array_equal(one.covariance, many.covariance)
    assert one.effects == many.effects
