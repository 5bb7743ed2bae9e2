"""A table reaches the core as numbers and codes, and gives the fit of its expanded matrix."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from aamd._design.loss import Loss
from aamd._design.reader import Purpose
from aamd._fit.data import read_model


def drawn(rows, levels, seed=0):
    """The numbers lie between the factors, and one of them has a huge mean."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(index=range(rows))
    for k, count in enumerate(levels):
        table[f"f{k}"] = pd.Categorical(rng.integers(count, size=rows))
        if k < 2:
            table[f"x{k}"] = rng.standard_normal(rows) + 1e6 * k
    return table, table.x0 / 2 + (table.f0.cat.codes % 2) / 2 + rng.logistic(size=rows)


def expanded(table, drop_first):
    parts = [
        pd.get_dummies(column, drop_first=drop_first) if column.dtype == "category" else column
        for _, column in table.items()
    ]
    return np.column_stack(parts).astype(float)


def targets(family, t):
    t = t.to_numpy()
    return {
        "gaussian": t,
        "quantile": t,
        "logistic": t > 0,
        "multinomial": np.digitize(t, [-1, 1]),
        "cox": np.c_[np.round(np.exp(-t / 4), 2), np.arange(len(t)) % 3 > 0],
    }[family]


@pytest.mark.parametrize("levels", [(3, 4, 5), (2, 300), (3,) * 15], ids=str)
@pytest.mark.parametrize("family", ["gaussian", "logistic", "multinomial", "quantile", "cox"])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_penalized_fit_is_that_of_the_matrix(levels, family, l1_ratio):
    table, t = drawn(1500, levels)
    X, y = expanded(table, False), targets(family, t)
    ours, plain = (aamd.solve_glm(Z, y, family, alpha=2e-3, l1_ratio=l1_ratio) for Z in (table, X))
    assert abs(ours.fun - plain.fun) <= ours.gap + plain.gap + 1e-10
    t = X @ ours.coef + ours.intercept
    assert_allclose(ours.predict(table, linear=True), t - t.mean() * (family == "cox"), atol=1e-8)


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_errors_from_the_proofs_hessian_are_those_at_the_minimum(family):
    """At this size the covariance takes the Hessian from one short step before the end."""
    table, t = drawn(400_000, (7, 9, 4))
    table["x1"] -= 1e6
    y = 1.0 * (t > 0).to_numpy()
    fit = aamd.solve_glm(table, y, family, covariance="model")
    X, mean = np.c_[expanded(table, True), np.ones(len(y))], fit.predict(table)
    curvatures = mean * (1 - mean) if family == "logistic" else mean
    covariance = np.linalg.inv((X.T * curvatures) @ X)
    assert_allclose(fit.std_errors, np.sqrt(np.diag(covariance)), rtol=1.5e-5)
    assert (np.abs(covariance @ (X.T @ (mean - y))) < 5e-4 * fit.std_errors).all()


def test_sparse_columns_beside_a_factor():
    table, t = drawn(600, (4,))
    rng = np.random.default_rng(1)
    for k in range(6):
        table[f"s{k}"] = pd.arrays.SparseArray(
            rng.random(600) * (rng.random(600) < 0.1), fill_value=0.0
        )
    cases, _ = read_model(Purpose(Loss("gaussian").traits, True, True), table, y=t)
    assert [factor.codes.nbytes for factor in cases.X.factors] == [4 * 600]
    assert cases.X.sparse.nnz < 600 * 2
    ours, plain = (aamd.glm_cv(Z, t, cv=3, n_alphas=8) for Z in (table, expanded(table, False)))
    assert_allclose(ours.mean, plain.mean, rtol=1e-4)


def test_a_factor_takes_four_bytes_a_cell_and_numbers_are_copied_once():
    rows = 200_000
    table, t = drawn(rows, (5, 50, 500, 7))
    y = t.to_numpy()
    aamd.solve_glm(table[:1000], y[:1000], alpha=1e-3)
    tracemalloc.start()
    try:
        aamd.solve_glm(table, y, alpha=1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows * (4 * 4 + 2 * 8) + 300_000


@pytest.mark.parametrize("family", ["logistic", "multinomial", "cox"])
def test_the_bits_do_not_depend_on_the_threads(family):
    table, t = drawn(60_000, (6, 40, 3))
    y, numbers = targets(family, t), np.random.default_rng(2).standard_normal((6000, 200))
    for X, own in (table, y), (expanded(table, True), y), (numbers, y[:6000]):
        one, many = (
            aamd.solve_glm(X, own, family, covariance="model", n_threads=k) for k in (1, 3)
        )
        assert_array_equal(one.x, many.x)
        assert_array_equal(one.covariance, many.covariance)
