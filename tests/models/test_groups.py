"""The group LASSO and `standardize`, against CVXPY, glmnet and explicit scaling."""

from dataclasses import replace

import numpy as np
import pytest

import aamd
from bench import r
from tests.support.checks import METHODS, assert_optimal, quietly
from tests.support.groups import Grouped
from tests.support.problems import FAMILIES, LAYOUTS, random_problem, small
from tests.support.reference import find_faults

LABELS = np.array([7, 0, 7, 3, 3, 7, -1, 0, 5, 5, 5, 5])
VARIANTS = {
    "plain": {},
    "elastic": {"l1_ratio": 0.6},
    "non-negative": {"bounds": (0, np.inf)},
    "box": {"bounds": (-0.05, 0.1), "l1_ratio": 0.8},
    "away from zero": {"bounds": (0.01, np.inf)},
    "factors": {"penalty_factor": np.abs(LABELS) % 3, "fit_intercept": False},
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("standardize", [False, True])
def test_against_cvxpy(family, variant, standardize):
    problem = small(family, "l1", d=12, extras=True, **VARIANTS[variant])
    model = Grouped(replace(problem, X=problem.X * np.geomspace(0.3, 3, 12)), LABELS, standardize)
    result = aamd.solve_glm(**model.arguments())
    witness, optimum = model.solve_with_cvxpy()
    assert result.success
    assert result.fun == pytest.approx(optimum, abs=1e-6)
    assert not find_faults(model, result, witness)
    for steps in range(3):
        early = quietly(aamd.solve_glm, **model.arguments(), max_iter=steps)
        assert not find_faults(model, early, result.x)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_random_problems(first):
    failed = []
    for seed in range(first, first + 100):
        problem, matrix, traits = random_problem(seed)
        # Wide ones whose penalty is too weak to matter take many seconds.
        if problem.alpha * problem.l1_ratio == 0 or traits["shape"] == "wide":
            continue
        rng, d = np.random.RandomState(seed), problem.X.shape[1]
        groups = rng.randint(1 + d // rng.randint(1, 8), size=d)
        if problem.penalty_factor is not None:
            problem = replace(problem, penalty_factor=problem.penalty_factor[groups % d])
        model = Grouped(problem, groups, standardize=bool(seed % 2))
        result = quietly(aamd.solve_glm, **model.arguments(X=matrix))
        early = quietly(aamd.solve_glm, **model.arguments(X=matrix), max_iter=seed % 5)
        tighter = quietly(aamd.solve_glm, **model.arguments(X=matrix), x0=result.x, tol=1e-13)
        assert not find_faults(model, result, tighter.x), seed
        assert not find_faults(model, early, tighter.x), seed
        failed += [seed] * (result.status not in ("converged", "unbounded"))
    assert not failed


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("standardize", [False, True])
def test_a_path_starts_where_the_first_group_enters(family, standardize):
    problem = small(family, "l1", d=12)
    options = {"groups": LABELS, "standardize": standardize, "huber_delta": 1}
    path = aamd.glm_path(problem.X, problem.y, family, n_alphas=20, eps=0.01, **options)
    assert np.abs(path.coefs[0]).max() < 1e-12
    below = aamd.solve_glm(**problem.arguments(alpha=0.999 * path.alphas[0], **options))
    entered = below.coef.reshape(12, -1).any(axis=1)
    assert np.array_equal(entered, LABELS[entered][0] == LABELS)
    model = Grouped(replace(problem, alpha=path.alphas[12]), LABELS, standardize)
    x = np.r_[path.coefs[12].ravel(), np.ravel(path.intercepts[12])]
    assert model.objective(x) <= model.objective(model.solve_with_cvxpy()[0]) + path.gaps[12]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_labels_that_are_text(method):
    model = Grouped(small("logistic", "l1", d=12), LABELS)
    result = aamd.solve_glm(
        **model.problem.arguments(), groups=list(map(str, LABELS)), method=method
    )
    assert not find_faults(model, result, model.solve_with_cvxpy()[0])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["ridge", "l1", "elastic"])
@pytest.mark.parametrize("layout", ["C", "csc"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardize_is_a_change_of_units(family, penalty, layout, fit_intercept):
    problem = small(family, penalty, extras=True, fit_intercept=fit_intercept)
    X = problem.X * np.geomspace(1e-6, 1e6, 6)
    X[:, 2] += 1e3 * X[:, 2].std()
    X[:, 4] = 3
    problem = replace(problem, X=X)
    spreads = Grouped(problem, None, True).spreads()
    result = aamd.solve_glm(**problem.arguments(X=LAYOUTS[layout](X)), standardize=True)
    units = np.repeat(np.r_[spreads, [1] * fit_intercept], problem.classes)
    assert_optimal(replace(problem, X=X / spreads), replace(result, x=result.x * units))


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "multinomial"])
def test_against_glmnet(family):
    """Its grouped multinomial has a group for each column."""
    problem = small(family, n=200, d=8, extras=True)
    X, weights = problem.X * np.geomspace(0.01, 100, 8), problem.sample_weight
    groups = range(8) if family == "multinomial" else None
    options = {"sample_weight": weights, "standardize": True, "groups": groups}
    path = aamd.glm_path(X, problem.y, family, n_alphas=10, eps=0.01, **options)
    theirs = r.run(
        """
        fit <- timed(glmnet(X, y, family, weights = weights, nlambda = 10, lambda.min.ratio = 0.01,
                            thresh = 1e-15, type.multinomial = "grouped"))
        first <- if (is.list(fit$beta)) fit$beta[[1]] else fit$beta
        list(alphas = fit$lambda, coefs = as.matrix(first))
        """,
        ["glmnet"],
        X=X,
        y=problem.y,
        weights=weights,
        family=family.replace("logistic", "binomial"),
    ).value
    np.testing.assert_allclose(path.alphas, theirs["alphas"], rtol=1e-9)
    ours = path.coefs.reshape(10, 8, -1)[:, :, 0]
    np.testing.assert_allclose(ours * X.std(axis=0), theirs["coefs"].T * X.std(axis=0), atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"groups": [0, 1]}, ValueError, "each of the 6 features, but it has 2"),
        ({"groups": [0]}, ValueError, "each of the 6 features"),
        ({"groups": []}, ValueError, "groups must be"),
        ({"groups": 3}, ValueError, "groups must be"),
        ({"groups": [[0, 1, 2], [3, 4, 5]]}, ValueError, "groups must be a flat"),
        ({"groups": [[0, 1], [2], [3], [4], [5], [6]]}, ValueError, r"groups\[0\] is \[0, 1\]"),
        ({"groups": [0, 0, np.nan, 1, 1, 1]}, ValueError, r"groups\[2\] is nan"),
        ({"groups": np.linspace(0, 1, 6)}, ValueError, r"groups\[1\] is 0.2"),
        ({"groups": ["a", "a", None, "b", "b", "b"]}, ValueError, r"groups\[2\] is None"),
        ({"groups": [1, "1", 2, 2, 3, 3]}, ValueError, r"groups\[1\] is '1'"),
        (
            {"groups": [0, 0, 1, 1, 0, 2], "penalty_factor": [1, 1, 2, 2, 3, 0]},
            ValueError,
            "equal within a group.*features 0 and 4",
        ),
        ({"standardize": "False"}, TypeError, "standardize must be True or False"),
    ],
)
@pytest.mark.parametrize("entry", [aamd.solve_glm, aamd.glm_path, aamd.glm_cv])
def test_bad_arguments(entry, changes, error, words):
    problem = small()
    with pytest.raises(error, match=words):
        entry(problem.X, problem.y, **changes)
