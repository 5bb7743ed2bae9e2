"""Inputs on which a solver tends to stall. `bench.models.hard_shapes` has their times."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import lsqr

import aamd
from bench.models import shapes
from tests.support.checks import ends_with


@pytest.mark.parametrize("weight", [1e-10, 1e-20, 1e-200])
def test_a_negligible_row_leaves_a_mixture_the_answer_of_the_others(weight):
    L = np.array([[1, 0.2, 0], [0.1, 1, 0], [0, 0, 1]])
    fit = aamd.solve_mixture(L, sample_weight=[2, 1, weight])
    # 2 log(0.2 + 0.8 p) + log(1 - 0.9 p) is greatest at this p.
    share = (1.6 - 0.18) / (1.44 + 0.72)
    assert fit.success
    assert_allclose(fit.x, [share, 1 - share, 0], atol=1e-4)


@pytest.mark.parametrize("points", [2000, 2500, 4000])
def test_a_fine_grid_takes_a_mixture_few_steps(points):
    L = shapes.fine_grid(points)
    fit = aamd.solve_mixture(L)
    assert fit.success and fit.nit < 200
    assert (L / (L @ fit.x)[:, None]).mean(axis=0).max() < 1 + 1e-7


def test_a_large_plain_factor_beside_absorbed_ones():
    table = shapes.large_factor(20_000, 400)
    plain = aamd.glm("y ~ x + C(g) + C(a) + C(b)", table, "poisson")
    fit = aamd.glm("y ~ x + C(g) | a + b", table, "poisson")
    assert fit.success and fit.nfev <= 3 * plain.nfev
    assert_allclose(fit.coef, plain.coef[: fit.coef.size], atol=1e-5)
    assert_allclose(fit.std_errors, plain.std_errors[: fit.coef.size], rtol=1e-4)
    late = ends_with("max_time", aamd.glm, "y ~ x + C(g) | a + b", table, "poisson", max_time=0)
    assert late.nit == 0


def test_robust_cox_errors_in_batches_are_those_of_the_scores():
    table = shapes.survival_by_level(40_000).sort_values("t", ascending=False)
    model = aamd.glm("Surv(t, e) ~ x + C(g)", table, "cox")
    robust = aamd.glm("Surv(t, e) ~ x + C(g)", table, "cox", covariance="robust")
    X, events = np.c_[table.x, np.eye(200)[table.g][:, 1:]], table.e.to_numpy()[:, None]
    risks = np.exp(X @ model.coef)[:, None]
    totals = risks.cumsum(axis=0)
    means = (risks * X).cumsum(axis=0) / totals
    hazards, moments = (
        (own / totals)[::-1].cumsum(axis=0)[::-1] for own in (events, events * means)
    )
    scores = events * (X - means) - risks * (X * hazards - moments)
    expected = np.linalg.norm(scores @ model.covariance, axis=0)
    assert_allclose(robust.std_errors, expected, rtol=1e-4)


def test_a_long_chain_of_separated_levels_is_dropped_whole():
    table = shapes.separated_chain(200_000)
    fit = aamd.glm("y ~ x | a + b", table, "logistic")
    rest = aamd.glm("y ~ x + C(a) + C(b)", table.tail(200), "logistic")
    assert fit.n_dropped == 200_000
    assert fit.coef[0] == pytest.approx(rest.coef[0], abs=1e-6)


def test_two_factors_on_a_lattice():
    table = shapes.lattice(30_000)
    fit = aamd.glm("y ~ x | a + b", table)
    rows = np.arange(len(table))
    blocks = [sparse.csr_matrix((np.ones(rows.size), (rows, table[name]))) for name in "ab"]
    design = sparse.hstack([table[["x"]].to_numpy(), *blocks])
    expected = lsqr(design, table.y.to_numpy(), atol=1e-12, btol=1e-12)[0][0]
    assert fit.success and fit.nit <= 2
    assert fit.coef[0] == pytest.approx(expected, abs=1e-8)


def test_leaving_one_out_takes_memory_linear_in_the_rows():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((1500, 3)), rng.standard_normal(1500)
    tracemalloc.start()
    try:
        fit = aamd.glm_cv(X, y, cv=np.arange(1500), alphas=[0.0], n_threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    Q = np.linalg.qr(np.c_[X, np.ones(1500)])[0]
    press = np.mean(((y - Q @ (Q.T @ y)) / (1 - np.square(Q).sum(axis=1))) ** 2)
    assert fit.mean[0] == pytest.approx(press, rel=1e-8)
    assert peak < 8 * 1500**2 / 5  # A fifth of one list of training rows for each fold.


@pytest.mark.parametrize(("n", "d"), [(500, 50), (60, 300)])
def test_a_path_for_several_responses_is_their_paths_apart(n, d):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    Y = X[:, :10] @ rng.standard_normal((10, 5)) + rng.standard_normal((n, 5))
    together = aamd.glm_path(X, Y)
    apart = [aamd.glm_path(X, y, alphas=together.alphas) for y in Y.T]
    assert together.success
    assert_allclose(together.coefs, np.stack([own.coefs for own in apart], axis=-1), atol=1e-12)
    assert (together.nits == np.max([own.nits for own in apart], axis=0)).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("covariance", ["model", "robust", "HC1"])
@pytest.mark.parametrize("delta", [None, 0.3])
def test_hubers_errors_are_those_with_plain_factors(seed, covariance, delta):
    rng, rows = np.random.default_rng(seed), np.arange(300)
    table = pd.DataFrame(
        {"x": rng.standard_normal(300), "a": rows % 60, "b": rng.integers(5, size=300)}
    )
    table["y"] = table.x + rng.standard_t(2, 300)
    absorbed, plain = (
        aamd.glm(formula, table, "huber", covariance=covariance, huber_delta=delta)
        for formula in ("y ~ x | a + b", "y ~ x + C(a) + C(b)")
    )
    assert absorbed.std_errors[0] == pytest.approx(plain.std_errors[0], rel=1e-3)
