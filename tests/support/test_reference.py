"""The tests' own solver, and `solve_glm`, against CVXPY."""

import numpy as np
import pytest

import aamd
from tests.support.problems import FAMILIES, small

cp = pytest.importorskip("cvxpy")


def conic_optimum(problem):
    (n, d), K, y = problem.X.shape, problem.classes, problem.y[:, None]
    w, c = cp.Variable((d, K)), cp.Variable((1, K))
    t = problem.X @ w + np.ones((n, 1)) @ c + problem.offset.reshape(n, K)
    losses = {
        "gaussian": lambda: cp.square(t - y) / 2,
        "logistic": lambda: cp.logistic(t) - cp.multiply(y, t),
        "multinomial": lambda: (
            cp.log_sum_exp(t, axis=1) - cp.sum(cp.multiply(y == np.arange(K), t), axis=1)
        ),
        "poisson": lambda: cp.exp(t) - cp.multiply(y, t),
        "gamma": lambda: cp.multiply(y, cp.exp(-t)) + t,
        "huber": lambda: cp.huber(t - y, problem.huber_delta) / 2,
    }[problem.family]()
    terms = problem.l1_ratio * cp.abs(w) + (1 - problem.l1_ratio) * cp.square(w) / 2
    mean = cp.sum(problem.sample_weight @ losses) / problem.sample_weight.sum()
    objective = mean + problem.alpha * cp.sum(problem.penalty_factor @ terms)
    limits = [w >= problem.bounds[0], w <= problem.bounds[1]]
    return cp.Problem(cp.Minimize(objective), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize("family", FAMILIES)
def test_every_feature_at_once(family):
    features = {"penalty_factor": np.arange(6.0), "bounds": (-0.3, 0.4), "huber_delta": 0.7}
    problem = small(family, "elastic", extras=True, **features)
    expected = pytest.approx(conic_optimum(problem), abs=1e-7)
    assert float(problem.optimum) == expected
    assert aamd.solve_glm(**problem.arguments()).fun == expected
    assert problem.violation(problem.solve()).max() < 1e-12
