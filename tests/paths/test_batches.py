"""Long paths, whose points are solved several at a time, on generated designs of every kind."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aamd
from tests.support.groups import Grouped
from tests.support.other_references import CoxProblem
from tests.support.problems import FAMILIES, LAYOUTS, draw_targets
from tests.support.reference import Problem, find_faults


def _design(rng, kind):
    n, d = rng.randint(60, 400), rng.randint(80, 500)
    if kind == "text":
        words = (d ** rng.random_sample((n, 8))).astype(int).ravel() - 1
        return sparse.csr_matrix((np.ones(8 * n), words, np.arange(n + 1) * 8), (n, d)).toarray()
    if kind == "factors":
        return np.hstack([np.eye(k)[rng.randint(k, size=3 * n)] for k in (d // 3, 30, 4)])
    if kind == "binary":
        return 1.0 * (rng.random_sample((n // 2, d)) < rng.beta(0.3, 1, d))
    n, d = (4 * n, d // 5) if kind == "tall" else (n // 2, d)
    X = rng.standard_normal((n, d)) + rng.uniform(0, 2) * rng.standard_normal((n, 1))
    return X * rng.lognormal(size=d) + rng.choice([0, 3, 300])


def draw(seed):
    """The problem without its alpha, its groups, and X in some layout."""
    rng = np.random.RandomState(seed)
    X = _design(rng, rng.choice(["text", "factors", "binary", "tall", "wide"]))
    (n, d), family = X.shape, rng.choice([*FAMILIES, "gaussian", "logistic"])
    y = draw_targets(rng, family, X @ rng.standard_normal((d, 3)), rng.choice([0.5, 2]))
    groups = np.arange(d) // 4 if rng.random_sample() < 0.25 else None
    extras = {
        "sample_weight": rng.uniform(0, 2, n) * (rng.random_sample(n) < 0.9) + (np.arange(n) < 3),
        "offset": 0.3 * rng.standard_normal((n, 3) if family == "multinomial" else n),
        "penalty_factor": rng.uniform(0.3, 3, d)[np.arange(d) // 4],
        "l1_ratio": rng.choice([0.1, 0.5]),
        "fit_intercept": False,
    }
    chosen = {name: value for name, value in extras.items() if rng.random_sample() < 0.3}
    problem = Problem(X, y, str(family), **{"l1_ratio": 1.0} | chosen)
    return problem, groups, LAYOUTS[rng.choice(list(LAYOUTS))](X)


def draw_repeats(seed):
    """Three factors and an offset of two values, so that rows differ in one thing or in none."""
    rng, n = np.random.RandomState(seed), 3000
    X = np.hstack([np.eye(k)[(k * rng.random_sample(n) ** 3).astype(int)] for k in (60, 9, 3)])
    X[:, 0] *= rng.choice([1, 2], n)
    family = ("logistic", "poisson", "multinomial", "huber")[seed % 4]
    y = draw_targets(rng, family, X @ rng.standard_normal((X.shape[1], 3)), 0.5).round()
    offset = 0.5 * rng.randint(2, size=(n, 3) if family == "multinomial" else n)
    extras = {"offset": offset, "sample_weight": rng.choice([0, 0.1, 3], n)} if seed >= 4 else {}
    return Problem(X, y, family, l1_ratio=1.0, **extras), None, sparse.csc_matrix(X)


def faults_of(seed, draw=draw):
    """A witness need not be trusted, since its objective is computed here."""
    problem, groups, X = draw(seed)
    arguments = problem.arguments(X=X, groups=groups)
    del arguments["alpha"]
    path = aamd.glm_path(**arguments, n_alphas=50, eps=0.01, n_threads=1)
    assert np.array_equal(
        aamd.glm_path(**arguments, n_alphas=50, eps=0.01, n_threads=2).coefs, path.coefs
    )
    faults = {}
    for alpha in path.alphas[seed % 8 :: 8]:
        point, stated = path.at(alpha), replace(problem, alpha=alpha)
        witness = aamd.solve_glm(**arguments, alpha=alpha, x0=point.x, tol=1e-13).x
        if groups is not None:
            stated = Grouped(stated, groups)
        fun, rounding = stated.measure(point.x)
        assert abs(point.fun - fun) <= point.gap + rounding
        claim = SimpleNamespace(x=point.x, fun=fun, gap=point.gap, success=True)
        faults |= find_faults(stated, claim, witness)
    return faults


@pytest.mark.parametrize("seed", range(48))
def test_every_gap_is_true_and_the_bits_do_not_depend_on_the_threads(seed):
    assert not faults_of(seed)


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_merged_keep_their_own_outcomes_offsets_and_weights(seed):
    assert not faults_of(seed, draw_repeats)


def draw_survival(seed):
    rng = np.random.RandomState(seed)
    X = _design(rng, rng.choice(["text", "factors", "binary", "tall", "wide"]))[:150]
    n, d = X.shape
    t = X[:, :5] @ rng.standard_normal(5)
    stop = rng.exponential(np.exp(-(t - t.mean()) / (t.std() + 1e-9)))
    stop = np.ceil(4 * stop) if rng.random_sample() < 0.5 else stop
    times = np.c_[stop * rng.uniform(-1, 0.9, n), stop] if seed % 3 == 0 else stop[:, None]
    extras = {
        "sample_weight": rng.uniform(0.1, 2, n) * (rng.random_sample(n) < 0.9),
        "offset": rng.standard_normal(n) + rng.choice([0, 100, 1000]),
        "penalty_factor": rng.uniform(0.3, 3, d) * (np.arange(d) != rng.choice([-1, 7])),
        "l1_ratio": 0.5,
    }
    chosen = {name: value for name, value in extras.items() if rng.random_sample() < 0.3}
    problem = CoxProblem(
        X,
        1.0 * (rng.random_sample(n) < 0.7),
        "cox",
        huber_delta=str(rng.choice(["efron", "breslow"])),
        fit_intercept=False,
        times=times,
        strata=rng.randint(rng.choice([1, 3]), size=n),
        **{"l1_ratio": 1.0} | chosen,
    )
    return problem, None, LAYOUTS[rng.choice(list(LAYOUTS))](X)


@pytest.mark.parametrize("seed", range(18))
def test_a_cox_path_has_true_gaps(seed):
    assert not faults_of(seed, draw_survival)


@pytest.mark.parametrize("seed", range(12))
def test_a_cox_path_has_the_baselines_of_single_fits(seed):
    problem, _, X = draw_survival(seed)
    arguments = problem.arguments(X=X)
    del arguments["alpha"]
    path = aamd.glm_path(**arguments, n_alphas=30, eps=0.2)
    for alpha in path.alphas[5::6]:
        ours = path.at(alpha)
        theirs = aamd.solve_glm(**arguments, alpha=alpha, x0=ours.x, max_iter=0, tol=1).baseline
        assert np.array_equal(ours.baseline.times, theirs.times)
        assert np.array_equal(ours.baseline.stratum, theirs.stratum)
        assert_allclose(
            ours.baseline.log_cumulative_hazard, theirs.log_cumulative_hazard, atol=1e-9
        )
        assert_allclose(ours.baseline.mean_predictor, theirs.mean_predictor, atol=1e-9)
