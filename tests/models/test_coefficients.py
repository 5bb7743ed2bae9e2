"""The defaults finish the coefficients, also where they hardly touch the objective."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import aamd
from tests.support.checks import solve_and_check
from tests.support.problems import FAMILIES, LAYOUTS, small

GROUPS = np.repeat(np.eye(3), 10, axis=0)
MEAN = {"poisson": np.exp, "gamma": np.exp, "gaussian": np.asarray, "logistic": special.expit}


def fitted_means(family, y, layout="C", **options):
    result = aamd.solve_glm(LAYOUTS[layout](GROUPS[:, 1:]), y, family, **options)
    return MEAN[family](result.intercept + np.r_[0, result.coef])


@pytest.mark.parametrize("family", ["poisson", "gaussian", "gamma"])
@pytest.mark.parametrize("means", [(2, 6, 1e8), (2, 6, 2e9), (2e9, 6, 2), (2e-9, 6e-9, 2)])
@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("options", [{}, {"bounds": (-1e10, 1e10)}, {"layout": "csr"}])
def test_a_small_group_beside_a_huge_one(family, means, noise, options):
    y = GROUPS @ means * (1 + noise * np.resize([1, -1], 30))
    np.testing.assert_allclose(fitted_means(family, y, **options), means, rtol=1e-4)


@pytest.mark.parametrize("family", MEAN)
@pytest.mark.parametrize("weights", [(1, 1, 1e9), (1e-9, 1e-9, 1), (1e9, 1, 1)])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"alpha": 1e-18}])
def test_a_light_group_beside_a_heavy_one(family, weights, options):
    means = 0.01, 0.3, 0.6
    y = GROUPS @ means * (1 + 0.5 * np.resize([1, -1], 30))
    found = fitted_means(family, y, sample_weight=GROUPS @ weights, **options)
    np.testing.assert_allclose(found, means, rtol=1e-4)


@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.parametrize("alpha", [0, 1e-5])
@pytest.mark.parametrize("bounds", [None, (-10, 10)])
def test_within_a_thousandth_of_a_standard_error(family, alpha, bounds):
    problem = small(family, n=20_000, d=30, alpha=alpha, bounds=bounds)
    if family == "poisson":
        problem = replace(problem, y=1000 * problem.y)
    result = aamd.solve_glm(**problem.arguments())
    design, best = np.c_[problem.X, np.ones(20_000)], problem.solve().astype(float)
    mean = MEAN[family](design @ best)
    information = design.T * (mean * (1 - mean) if family == "logistic" else mean) @ design
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert np.abs((result.x - best) / errors).max() < 1e-3


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("bounds", [None, (-1e12, 1e12)])
def test_columns_that_agree_to_nine_digits(family, bounds):
    """They span the same space as a well-conditioned pair, so the minimum is the same."""
    problem = small(family, "none", n=400)
    X = np.round(problem.X * 2**10) / 2**10
    optimum = replace(problem, X=X).optimum
    X[:, 1] = X[:, 0] + X[:, 1] / 2**30
    result = aamd.solve_glm(**problem.arguments(X=X, bounds=bounds))
    assert replace(problem, X=X).objective(result.x) - optimum < 1e-8


def test_proportions_are_repeated_labels():
    rng = np.random.RandomState(0)
    X, trials = rng.standard_normal((50, 3)), rng.randint(1, 9, 50)
    successes = rng.binomial(trials, special.expit(X[:, 0]))
    counts = np.r_[successes, trials - successes]
    for penalty in {}, {"alpha": 0.02, "l1_ratio": 1}:
        shares = aamd.solve_glm(X, successes / trials, "logistic", sample_weight=trials, **penalty)
        labels = aamd.solve_glm(
            np.r_[X, X], np.repeat([1, 0], 50), "logistic", sample_weight=counts, **penalty
        )
        assert shares.fun == pytest.approx(labels.fun, abs=shares.gap + labels.gap + 1e-15)
        np.testing.assert_allclose(shares.x, labels.x, atol=1e-5)


@pytest.mark.parametrize("y", [[0, 1.5, 1], [0, -0.5, 1], [-1, 0.5, 1]])
def test_what_is_no_proportion_is_refused(y):
    with pytest.raises(ValueError, match="y must hold two labels"):
        aamd.solve_glm(np.eye(3), y, "logistic", alpha=1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["none", "ridge", "l1"])
def test_an_infinite_penalty_factor_leaves_a_column_out(family, penalty):
    problem, factors = small(family, penalty, n=200), np.array([1, np.inf, 1, 1, np.inf, 1])
    result = aamd.solve_glm(**problem.arguments(penalty_factor=factors))
    rest = solve_and_check(replace(problem, X=problem.X[:, factors == 1]))
    assert not result.coef[factors > 1].any()
    assert result.fun == pytest.approx(rest.fun, abs=result.gap + rest.gap + 1e-15)
    path = aamd.glm_path(problem.X, problem.y, family, penalty_factor=factors, n_alphas=4)
    assert not path.coefs[:, factors > 1].any()
    assert path.coefs[1].any()


def test_a_pair_of_bounds_for_each_feature():
    bounds = [(0, None), (None, 1), (-1, 1)]
    result = aamd.solve_glm(np.eye(3), [-5, 5, 0.5], bounds=bounds, fit_intercept=False)
    np.testing.assert_allclose(result.coef, [0, 1, 0.5])


@pytest.mark.parametrize("shape", [(10, 30), (20, 20), (40, 300)])
def test_least_squares_with_few_rows_gives_the_shortest_solution(shape):
    rng = np.random.RandomState(0)
    X, y = rng.random_sample(shape) * rng.uniform(0.1, 10, shape[1]), rng.standard_normal(shape[0])
    shortest = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=1e-12)[0]
    np.testing.assert_allclose(aamd.solve_glm(X, y).coef, shortest, atol=1e-9)
