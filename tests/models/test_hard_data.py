"""Valid data that breaks other solvers."""

from dataclasses import replace

import numpy as np
import pytest

import aamd
from tests.support.checks import ENTRY_POINTS, assert_optimal, ends_with, quietly, solve_and_check
from tests.support.problems import FAMILIES, LAYOUTS, PENALTIES, small
from tests.support.reference import Problem, find_faults

every_family = pytest.mark.parametrize("family", FAMILIES)
every_penalty = pytest.mark.parametrize("penalty", PENALTIES)
dense_and_sparse = pytest.mark.parametrize("layout", ["C", "csc"])


@every_family
@every_penalty
@dense_and_sparse
def test_raw_columns_beside_one_hot_columns(family, penalty, layout):
    problem = small(family, penalty, n=120, d=3)
    X = np.c_[problem.X * [1e6, 1e-6, 1], np.arange(120)[:, None] % 4 == np.arange(4)]
    solve_and_check(replace(problem, X=X), X=LAYOUTS[layout](X))


@every_family
@pytest.mark.parametrize("penalty", ["none", "l1"])
@dense_and_sparse
def test_a_column_with_a_huge_mean(family, penalty, layout):
    """The shift is exact, so the answer is judged on the centred problem, at its full precision."""
    problem, shift = small(family, penalty), np.array([2.0**30, 0, 0, 0, -(2.0**20), 0])
    X = problem.X + shift
    centred = replace(problem, X=X - shift)
    result = aamd.solve_glm(**problem.arguments(X=LAYOUTS[layout](X)))
    x = result.x.astype(np.longdouble).reshape(7, -1)
    x[6] += shift @ x[:6]
    fun, best = centred.objective(x.ravel()), centred.optimum
    assert result.fun == pytest.approx(float(fun), abs=1e-12)
    assert fun - best <= result.gap + 1e-14
    assert result.gap <= 1e-8 * (centred.objective(centred.null) - best)


@pytest.mark.parametrize("family", ["gaussian", "huber"])
@pytest.mark.parametrize("source", ["y", "offset"])
def test_a_response_with_a_huge_mean(family, source):
    problem = small(family, "l1", extras=True)
    values = getattr(problem, source) + 2.0**30
    centred = replace(problem, **{source: values - 2.0**30})
    result = aamd.solve_glm(**problem.arguments(**{source: values}))
    x = np.append(result.coef, result.intercept + (-1 if source == "y" else 1) * 2.0**30)
    assert centred.objective(x) - centred.optimum <= result.gap + 1e-14
    assert result.gap <= 1e-8 * (centred.objective(centred.null) - centred.optimum)


@pytest.mark.parametrize("family", ["logistic", "multinomial"])
@pytest.mark.parametrize("penalty", ["ridge", "l1"])
@pytest.mark.parametrize("source", ["offset", "outliers"])
def test_margins_of_a_thousand(family, penalty, source):
    problem = small(family, penalty, extras=True)
    if source == "offset":
        solve_and_check(replace(problem, offset=1000 * np.sign(problem.offset)))
    else:
        solve_and_check(
            replace(problem, X=problem.X * np.where(np.arange(60) < 9, 1e3, 1)[:, None])
        )


@pytest.mark.parametrize("family", ["poisson", "gamma"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("size", [1, 1e12])
def test_an_unscaled_count_column_with_no_penalty(family, fit_intercept, size):
    rng = np.random.RandomState(0)
    X = np.c_[rng.poisson(np.exp(rng.uniform(0, 12, 200))), rng.standard_normal(200)]
    y = size * (1 + rng.poisson(np.exp(5e-5 * X[:, 0] + X[:, 1])))
    solve_and_check(Problem(X, y, family, fit_intercept=fit_intercept))


@pytest.mark.parametrize("family", ["poisson", "gamma"])
@pytest.mark.parametrize("level", [-1000, -50, 50, 1000])
def test_an_intercept_absorbs_a_large_offset(family, level):
    plain = small(family, extras=True)
    result = aamd.solve_glm(**plain.arguments(offset=plain.offset + level))
    assert result.fun == pytest.approx(float(plain.optimum), abs=1e-8)


@every_family
@every_penalty
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_zero_constant_and_duplicated_columns(family, penalty, fit_intercept):
    problem = small(family, penalty, d=3, fit_intercept=fit_intercept)
    X = np.c_[np.zeros(60), np.full(60, 0.1), problem.X, problem.X, problem.X.sum(axis=1)]
    problem = replace(problem, X=X)
    cold = solve_and_check(problem)
    for result in cold, *(solve_and_check(problem, x0=x0) for x0 in (cold.x, cold.x + 0.01)):
        assert not result.coef[0].any()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "huber"])
@every_penalty
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 1), (30, 1), (5, 40)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_few_rows_or_one_column(family, penalty, shape, fit_intercept):
    problem = small(family, penalty, *shape, fit_intercept=fit_intercept)
    solve_and_check(problem, x0=solve_and_check(problem).x + 0.5)


@every_family
@dense_and_sparse
def test_a_matrix_of_zeros(family, layout):
    problem = small(family, "none", extras=True, X=np.zeros((60, 6)))
    assert not solve_and_check(problem, X=LAYOUTS[layout](problem.X)).coef.any()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "huber"])
@pytest.mark.parametrize("penalty", ["none", "l1"])
@pytest.mark.parametrize("level", [0.1, 1, 1e9])
def test_a_constant_response(family, penalty, level):
    result = solve_and_check(small(family, penalty, y=np.full(60, level)))
    assert not result.coef.any()


@every_family
@pytest.mark.parametrize("size", [1e-300, 1e-20, 1e20, 1e300])
def test_only_the_ratios_of_the_weights_matter(family, size):
    problem = small(family, "l1", extras=True)
    solve_and_check(problem, sample_weight=size * problem.sample_weight)


@every_family
def test_a_row_without_weight_has_no_effect(family):
    problem = small(family, "elastic", extras=True)
    problem.X[-1], problem.offset[-1], problem.sample_weight[-1] = 1e100, 1e4, 0
    solve_and_check(problem)


@every_family
@pytest.mark.parametrize("alpha", [1e-300, 1e-20, 1e20, 1e300])
@pytest.mark.parametrize("penalty", ["ridge", "l1"])
def test_extreme_penalties(family, penalty, alpha):
    solve_and_check(small(family, penalty, alpha=alpha))


@pytest.mark.parametrize("size", [1e-200, 1e-160, 1e-140, 1e140])
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_column_of_extreme_size_is_fitted_or_refused(family, size):
    problem = small(family, "none")
    try:
        result = aamd.solve_glm(**problem.arguments(X=problem.X * [1, 1, size, 1, 1, 1]))
    except ValueError as error:
        assert size < 1e-150 and "rescale" in str(error)
    else:
        assert result.fun - problem.optimum <= result.gap + 1e-14


@pytest.mark.parametrize("distance", [1e-4, 1e-7, 1e-9, 1e-11])
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_signal_in_the_difference_of_two_columns_is_not_certified_away(family, distance):
    problem = small(family, "none", d=2)
    first, second = problem.X.T
    near = replace(problem, X=np.c_[first, first + distance * second])
    a, b, c = problem.solve()
    result = quietly(aamd.solve_glm, **near.arguments())
    assert not find_faults(near, result, np.array([a - b / distance, b / distance, c]))


@pytest.mark.parametrize("delta", [1e-8, 1e-3, 1e8])
@every_penalty
def test_huber_from_absolute_to_squared_loss(delta, penalty):
    problem = small("huber", penalty, huber_delta=delta)
    solve_and_check(replace(problem, alpha=problem.alpha * min(delta, 1)))


@pytest.mark.parametrize(
    ("family", "x", "y", "changes"),
    [
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {"fit_intercept": False}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {"bounds": (0, None)}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {"alpha": 1, "penalty_factor": [0]}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {"offset": [50, 50, -50, -50]}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 1], {"offset": [-50, -50, 50, 50]}),
        ("logistic", [-2, -1, 1, 2], [0, 0, 1, 0], {"sample_weight": [1, 1, 1, 0]}),
        ("logistic", [-2e-40, -1e-40, 1e-40, 2e-40], [0, 0, 1, 1], {}),
        ("logistic", [-2e40, -1e40, 1e40, 2e40], [0, 0, 1, 1], {}),
        ("logistic", [1e9, 1e9 + 1, 1e9 + 2, 1e9 + 3], [0, 0, 1, 1], {}),
        ("logistic", [-1e3, 0, 1e-3, 1e3], [0, 0, 1, 1], {}),
        ("multinomial", [1, 2, 3, 4, 5, 6], [0, 0, 1, 1, 2, 2], {}),
    ],
)
def test_separable_classes(family, x, y, changes):
    result = ends_with("unbounded", aamd.solve_glm, np.c_[x], y, family, **changes)
    assert "Add a penalty" in result.message
    assert result.gap is None
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("changes", [{"alpha": 1e-10}, {"bounds": (-3, 3)}, {"bounds": (None, 0)}])
def test_a_penalty_or_a_bound_cures_separation(changes):
    solve_and_check(Problem(np.c_[[-2.0, -1, 1, 2]], np.array([0, 0, 1, 1]), "logistic", **changes))


@pytest.mark.parametrize(
    ("family", "y", "infimum"),
    [("logistic", [0, 0, 1, 1], np.log(2) / 2), ("poisson", [0, 0, 0, 1], 0.25)],
)
def test_an_infimum_that_is_not_attained(family, y, infimum):
    result = aamd.solve_glm([[-1], [0], [0], [1]], y, family)
    assert 0 <= result.fun - infimum <= result.gap + 1e-15 < 1e-8


@every_family
@pytest.mark.parametrize("penalty", ["ridge", "l1"])
def test_float32_data_is_summed_in_double(family, penalty):
    problem = small(family, penalty, n=3000)
    narrow = problem.X.astype(np.float32)
    solve_and_check(replace(problem, X=narrow.astype(float)), X=narrow, tol=1e-12)


@every_family
@every_penalty
@pytest.mark.parametrize("tol", [0, 1e-30])
def test_a_tol_below_rounding_stalls_promptly_at_the_best_point(family, penalty, tol):
    problem = small(family, penalty)
    result = ends_with("stalled", aamd.solve_glm, **problem.arguments(), tol=tol)
    assert result.nfev < 1000
    assert "tol" in result.message
    assert_optimal(problem, replace(result, status=aamd.Status.converged), tol=1e-14)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_tol_below_rounding_at_every_entry_point(entry):
    problem, steps = small("logistic"), []
    with pytest.warns(aamd.ConvergenceWarning, match="stalled"):
        ENTRY_POINTS[entry](problem.X, problem.y, tol=1e-30, callback=steps.append)
    assert len(steps) < 1000


@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.parametrize("rows", [5000, 30162])
def test_rare_categories_with_one_label_and_no_penalty(dataset, family, rows):
    """Their rows escape a sampled Hessian. Their loss tends to 0, so they can be left out."""
    X, y = (array[:rows] for array in dataset("adult_one_hot", True))
    result = aamd.solve_glm(X, y, family)
    assert np.abs(result.coef).max() < 1e4

    present = X != 0
    positives, counts = y @ present, present.sum(axis=0)
    pure = (positives == 0) | ((positives == counts) & (family == "logistic"))
    kept = ~present[:, pure].any(axis=1)
    rest = Problem(X[kept][:, ~pure], y[kept], family)
    infimum = kept.mean() * float(rest.objective(rest.solve()))
    assert -1e-12 <= result.fun - infimum <= result.gap + 1e-12
