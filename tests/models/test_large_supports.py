"""Working sets too large for a dense Hessian, checked by their conditions of optimality."""

import numpy as np
import pytest
from scipy import sparse

import aamd
from tests.support.problems import FAMILIES, LAYOUTS, draw_targets
from tests.support.reference import Problem, find_faults, loss


def text(rng):
    """Words of very unequal frequency. Those that one row alone has are twins."""
    rows = np.repeat(np.arange(1500), 12)
    words = (6000 ** rng.random_sample(rows.size)).astype(int) - 1
    return sparse.csc_matrix((np.ones(rows.size), (rows, words)), (1500, 6000))


def factors(rng):
    levels = np.c_[rng.randint(900, size=6000), 900 + rng.randint(200, size=6000)]
    return sparse.csr_matrix(
        (np.ones(12_000), levels.ravel(), np.arange(0, 12_001, 2)), (6000, 1100)
    )


def dense(rng):
    return np.asfortranarray(rng.standard_normal((500, 2000)))


def draw(design, family):
    rng = np.random.RandomState(0)
    X = design(rng)
    return X, draw_targets(rng, family, (X @ rng.standard_normal((X.shape[1], 4))), 1.5)


def assert_stationary(X, y, family, coef, intercept, l1, l2=0, weights=None, lower=-np.inf):
    coef = coef.reshape(X.shape[1], -1)
    slopes = loss(family, y, X @ coef + intercept, 1.0)[1]
    slopes *= 1 / len(y) if weights is None else weights[:, None] / weights.sum()
    gradient = X.T @ slopes + l2 * coef
    least = np.where(coef <= lower, -np.inf, gradient + np.where(coef > 0, l1, -l1))
    most = gradient + np.where(coef < 0, -l1, l1)
    assert np.abs(np.clip(0, least, most)).max() < (1e-2 if l2 else 1e-5) * l1
    assert np.abs(slopes.sum(axis=0)).max() < 1e-2 * l1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", [text, factors])
@pytest.mark.parametrize("variant", ["lasso", "elastic", "weights and bounds"])
def test_single_fits(family, design, variant):
    X, y = draw(design, family)
    ratio = 0.5 if variant == "elastic" else 1
    weights, lower = None, -np.inf
    if variant == "weights and bounds":
        weights, lower = np.arange(len(y)) % 4.0 + (np.arange(len(y)) < 5), 0
    l1 = 0.3 / len(y)
    options = {"sample_weight": weights, "bounds": (lower, None), "l1_ratio": ratio}
    result = aamd.solve_glm(X, y, family, huber_delta=1, alpha=l1 / ratio, **options)
    assert np.count_nonzero(result.coef) > 200
    l2 = l1 / ratio - l1
    assert_stationary(X, y, family, result.coef, result.intercept, l1, l2, weights, lower)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "multinomial"])
@pytest.mark.parametrize("design", [text, factors, dense])
def test_paths_whatever_the_threads(family, design):
    X, y = draw(design, family)
    one, two = (
        aamd.glm_path(
            X, y, family, n_alphas=15, eps=0.02 if design is dense else 0.005, n_threads=n
        )
        for n in (1, 2)
    )
    assert np.array_equal(one.coefs, two.coefs)
    assert_stationary(X, y, family, one.coefs[-1], one.intercepts[-1], one.alphas[-1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_every_sparse_layout_reaches_the_same_value(form, dtype):
    X, y = draw(text, "logistic")
    first = aamd.solve_glm(X, y, "logistic", alpha=2e-4, l1_ratio=1)
    other = aamd.solve_glm(X.asformat(form).astype(dtype), y, "logistic", alpha=2e-4, l1_ratio=1)
    assert other.fun == pytest.approx(first.fun, abs=first.gap + other.gap + 1e-15)


def test_the_cheapest_of_equal_columns_is_used():
    X, y = draw(text, "gaussian")
    both, costs = sparse.hstack([X, -2 * X, X]).tocsc(), np.repeat([1, 1.9, 1.1], 6000)
    result = aamd.solve_glm(both, y, alpha=3e-4, l1_ratio=1, penalty_factor=costs)
    assert not result.coef[costs != 1.9].any()
    alone = aamd.solve_glm(X, y, alpha=0.95 * 3e-4, l1_ratio=1)
    assert result.fun == pytest.approx(alone.fun, abs=result.gap + alone.gap + 1e-15)


@pytest.mark.parametrize("family", ["logistic", "multinomial"])
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_ridge_on_columns_that_are_multiples_of_each_other(family, layout):
    rng = np.random.RandomState(0)
    distinct = rng.standard_normal((80, 30)) * (rng.random_sample((80, 30)) < 0.06)
    X = distinct[:, rng.randint(30, size=600)] * rng.uniform(-2, 2, 600)
    factors = rng.uniform(0.5, 2, 600) * (np.arange(600) != 5)
    problem = Problem(X, draw_targets(rng, family, distinct), family, 0.01, penalty_factor=factors)
    first = aamd.solve_glm(**problem.arguments(X=LAYOUTS[layout](X), alpha=0.02))
    result = aamd.solve_glm(**problem.arguments(X=LAYOUTS[layout](X)), x0=first.x)
    assert not find_faults(problem, result, problem.solve(result.x))
