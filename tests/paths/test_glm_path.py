"""Paths: the grid, and the optimum and the gap at every point."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import aamd
from tests.support.checks import quietly
from tests.support.problems import FAMILIES, LAYOUTS, random_problem, small
from tests.support.reference import Problem, find_faults

every_family = pytest.mark.parametrize("family", FAMILIES)


def fit(problem, **options):
    arguments = problem.arguments(**options)
    del arguments["alpha"]
    return aamd.glm_path(**arguments)


def assert_truthful(problem, path, step=1):
    for i in range(0, len(path.alphas), step):
        x = np.append(path.coefs[i], path.intercepts[i] if problem.fit_intercept else [])
        success = path.statuses[i] == "converged"
        at_alpha = replace(problem, alpha=path.alphas[i])
        point = SimpleNamespace(x=x, fun=at_alpha.objective(x), gap=path.gaps[i], success=success)
        assert not find_faults(at_alpha, point, at_alpha.solve(x)), f"point {i}"


@every_family
@pytest.mark.parametrize("penalty", ["ridge", "l1", "elastic"])
@pytest.mark.parametrize(("n", "d", "layout"), [(200, 8, "C"), (30, 50, "csc")])
def test_every_point_is_optimal(family, penalty, n, d, layout):
    problem = small(family, penalty, n, d, extras=True)
    path = fit(problem, X=LAYOUTS[layout](problem.X), n_alphas=6)
    classes = (3,) if family == "multinomial" else ()
    assert (path.coefs.shape, path.intercepts.shape) == ((6, d, *classes), (6, *classes))
    assert path.success
    assert np.isfinite(path.gaps).all()
    assert_truthful(problem, path)


@pytest.mark.parametrize("first", [0, 30])
def test_random_problems(first):
    for seed in range(first, first + 30):
        problem, matrix, traits = random_problem(seed)
        if problem.alpha > 0 and problem.X.size < 10_000:
            path = quietly(fit, problem, X=matrix, n_alphas=5)
            assert set(path.statuses) <= {"converged", "unbounded"}, (seed, traits)
            assert_truthful(problem, path)


@every_family
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"extras": True, "l1_ratio": 0.3},
        {"fit_intercept": False},
        {"penalty_factor": np.array([0, 0, 0.5, 1, 2, 3])},
        {"bounds": (0, None)},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_the_grid_starts_where_the_first_coefficient_enters(family, changes):
    problem = small(family, "l1", **changes)
    path = fit(problem, n_alphas=2, eps=0.99)
    penalized = slice(2 if "penalty_factor" in changes else 0, None)
    assert not path.coefs[0, penalized].any()
    assert path.coefs[1, penalized].any()
    assert_truthful(problem, path)


def test_the_default_grid():
    problem = small("gaussian", "l1")
    largest = np.abs(problem.X.T @ (problem.y - problem.y.mean())).max() / 60
    path = aamd.glm_path(problem.X, problem.y)
    np.testing.assert_allclose(path.alphas, largest * np.logspace(0, -3, 100), rtol=1e-12)
    assert_truthful(problem, path, step=9)
    assert aamd.glm_path(problem.X, problem.y, n_alphas=1).alphas == pytest.approx([largest])


@every_family
def test_given_alphas_keep_their_order(family):
    problem, alphas = small(family, "l1"), [0.01, 10, 0, 0.1, 0.01]
    path = fit(problem, alphas=alphas)
    assert path.alphas.tolist() == alphas
    assert_truthful(problem, path)


@every_family
def test_integer_weights_repeat_rows(family):
    problem, counts = small(family, "l1"), np.arange(1, 61) % 4
    rows = np.repeat(np.arange(60), counts)
    repeated = replace(problem, X=problem.X[rows], y=problem.y[rows])
    path = fit(problem, sample_weight=counts, n_alphas=4)
    np.testing.assert_allclose(path.alphas, fit(repeated, n_alphas=4).alphas, rtol=1e-10)
    assert_truthful(repeated, path)


@pytest.mark.parametrize("noise", [1, 1e-6, 0])
@pytest.mark.parametrize("hazard", ["none", "scales", "duplicates", "column mean", "target mean"])
def test_tall_least_squares_where_a_gram_matrix_cancels(noise, hazard):
    rng = np.random.RandomState(0)
    X = rng.standard_normal((500, 8)) + 10 * rng.standard_normal((500, 1))
    y = X @ rng.standard_normal(8) + noise * rng.standard_normal(500)
    X, y = {
        "none": (X, y),
        "scales": (X * np.logspace(-6, 6, 8), y),
        "duplicates": (np.c_[X, X[:, :3], 0 * y, 1 + 0 * y], y),
        "column mean": (X + 500, y),
        "target mean": (X, y + 1e6),
    }[hazard]
    problem = Problem(X, y, l1_ratio=1.0)
    assert_truthful(problem, fit(problem, n_alphas=50, eps=1e-9), step=7)


@pytest.mark.parametrize("case", ["constant target", "zero matrix", "one row", "no penalty"])
def test_a_path_on_which_nothing_enters(case):
    problem = small("gaussian", "l1")
    problem = {
        "constant target": replace(problem, y=np.full(60, 0.1)),
        "zero matrix": replace(problem, X=0 * problem.X),
        "one row": replace(problem, X=problem.X[:1], y=problem.y[:1]),
        "no penalty": replace(problem, penalty_factor=np.zeros(6)),
    }[case]
    path = fit(problem, n_alphas=4)
    assert np.all(path.alphas > 0)
    assert_truthful(problem, path)


@pytest.mark.parametrize(("limit", "value"), [("max_iter", 1), ("max_time", 0)])
def test_limits_give_one_warning_and_true_gaps(limit, value):
    problem = small("logistic", "l1")
    with pytest.warns(aamd.ConvergenceWarning, match=limit) as caught:
        path = fit(problem, n_alphas=5, **{limit: value})
    assert len(caught) == 1
    assert not path.success
    assert_truthful(problem, path)


def test_stop_iteration_ends_the_whole_path():
    calls = []

    def stop(iterate):
        calls.append(iterate)
        raise StopIteration

    problem = small("logistic", "l1")
    path = fit(problem, n_alphas=5, callback=stop)
    assert len(calls) == 1
    assert "stopped" in path.statuses
    assert_truthful(problem, path)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("groups", [None, [0, 1, 1]])
def test_a_balanced_design_in_which_no_column_ever_enters(family, groups):
    """Every year has the same rows, so each column is orthogonal to the year."""
    seed, side = np.tile(np.arange(1.0, 17), 39), np.tile([0.0, 1.0], 312)
    X, year = np.c_[seed, side, 1 - side], np.repeat(np.arange(1979.0, 2018), 16) + 0.1
    path = aamd.glm_path(X, year, family, n_alphas=13, eps=1e-6, groups=groups)
    assert set(path.statuses) == {"converged"}
    assert not path.coefs.any()
    assert path.alphas[-1] > 1e-12
