"""The options that every solver takes."""

import time

import numpy as np
import pytest

import aamd
from tests.support.checks import ENTRY_POINTS, METHODS, ends_with, quietly
from tests.support.functions import Recorder, bowl, least_squares, paper_logistic
from tests.support.problems import small
from tests.support.reference import Problem

X, y = small("logistic").X / 5, small("logistic").y
OBJECTIVES = {
    "solve_logistic": lambda x: paper_logistic(X, y, 0.1)(x)[0],
    "solve_lasso": lambda x: least_squares(X, y)(x)[0] + 1.2 * np.abs(x).sum(),
    "solve_glm": lambda x: float(Problem(X, y, "logistic", 0.01).objective(x)),
    "minimize": lambda x: paper_logistic(X, y, 0.1)(x)[0],
}
every_solver = pytest.mark.parametrize("entry", OBJECTIVES)
every_method = pytest.mark.parametrize("method", METHODS)


def solve(entry, **options):
    return ENTRY_POINTS[entry](X, y, **options)


@every_solver
@every_method
def test_the_callback_and_the_history_describe_each_step(entry, method):
    seen = []
    result = solve(entry, method=method, callback=seen.append, history=True)
    history = result.history
    assert " ".join(sorted(history)) == "L alpha backtracks budget fun mu nfev residual time"
    assert {column.shape for column in history.values()} == {(result.nit,)}
    assert [iterate.nit for iterate in seen] == list(range(1, result.nit + 1))
    assert [iterate.fun for iterate in seen] == history["fun"].tolist()
    np.testing.assert_allclose(history["fun"], [OBJECTIVES[entry](it.x) for it in seen], rtol=1e-12)
    assert history["backtracks"].sum() <= result.n_backtracks
    assert np.all(np.diff(history["nfev"]) > 0) and history["nfev"][-1] <= result.nfev
    assert np.all(np.diff(history["time"], prepend=0) >= 0)
    plain = solve(entry, method=method)
    assert plain.history is None
    np.testing.assert_array_equal(plain.x, result.x)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "multinomial"])
@pytest.mark.parametrize("penalty", ["ridge", "l1"])
def test_the_callback_sees_the_users_whole_problem(family, penalty):
    """Also while the solver shifts a column, or works on a few of them."""
    problem, seen = small(family, penalty, d=200), []
    problem.X[:, :50] += 1e3
    aamd.solve_glm(**problem.arguments(), callback=seen.append)
    expected = [float(problem.objective(iterate.x)) for iterate in seen]
    np.testing.assert_allclose([iterate.fun for iterate in seen], expected, rtol=1e-10)


@every_solver
@every_method
def test_stop_iteration(entry, method):
    def stop(iterate):
        raise StopIteration

    result = solve(entry, method=method, callback=stop)
    assert (result.status, result.success, result.nit) == ("stopped", False, 1)
    assert result.fun == pytest.approx(OBJECTIVES[entry](result.x), rel=1e-13)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_callback_may_raise_or_solve(entry):
    with pytest.raises(ZeroDivisionError):
        solve(entry, callback=lambda iterate: 1 / 0)
    inner = []
    assert solve(entry, callback=lambda iterate: inner.append(solve(entry).success)).success
    assert inner and all(inner)


@every_solver
@pytest.mark.parametrize("method", ["aamd", "aamd0"])
@pytest.mark.parametrize("limit", [0, 1, 2, 4])
def test_max_iter_returns_the_best_point(entry, method, limit):
    options = {"method": method, "max_iter": limit, "history": True, "tol": 1e-14}
    result = ends_with("max_iter", solve, entry, **options)
    start = OBJECTIVES[entry](0 * result.x)
    assert result.nit == limit
    assert result.fun == pytest.approx(min([start, *result.history["fun"]]), rel=1e-13)
    assert result.fun == pytest.approx(OBJECTIVES[entry](result.x), rel=1e-13)


@every_solver
def test_no_time_at_all(entry):
    result = ends_with("max_time", solve, entry, max_time=0)
    assert result.nit == 0
    assert result.fun == pytest.approx(OBJECTIVES[entry](result.x), rel=1e-13)


@every_method
def test_time_runs_out_in_the_middle_of_a_backtrack(method):
    def slow_outside(x):
        if len(fun.points) <= 3:
            return inner(x)
        time.sleep(0.2)
        return inner(x)[0] + 1e6, inner(x)[1]

    inner, fun = bowl(np.array([0.1, 0.3, 1]), np.ones(3)), Recorder(slow_outside)
    result = ends_with("max_time", aamd.minimize, fun, np.zeros(3), method=method, max_time=0.2)
    assert result.nfev == len(fun.points) <= 4
    assert result.fun == inner(result.x)[0]
    assert result.residual == np.abs(inner(result.x)[1]).max()


@every_solver
def test_a_looser_tol_takes_fewer_steps(entry):
    loose, tight = (solve(entry, method="aamd", tol=tol) for tol in (1e-2, 1e-12))
    assert loose.nit < tight.nit


@pytest.mark.parametrize("entry", ["solve_logistic", "solve_lasso", "solve_glm"])
@every_method
def test_a_warm_start_from_the_answer(entry, method):
    first = solve(entry, tol=1e-14)
    assert solve(entry, x0=first.x, method=method).nit == 0
    unmoved = quietly(solve, entry, x0=first.x + 0.1, method=method, max_iter=0)
    np.testing.assert_allclose(unmoved.x, first.x + 0.1, rtol=1e-15)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_generous_limits_and_numpy_scalars(entry):
    options = {"max_time": 1e300, "n_threads": 10**20, "tol": np.float32(1e-6)}
    for max_iter in 1e6, 10**30, np.int16(999):
        assert solve(entry, max_iter=max_iter, **options).success


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("name", "error", "values"),
    [
        ("method", ValueError, ["lbfgs", None]),
        ("tol", ValueError, [-1, np.nan, np.inf]),
        ("tol", TypeError, ["1e-3", [1, 2]]),
        ("max_iter", ValueError, [-1, -(10**30)]),
        ("max_iter", TypeError, [1.5, "9"]),
        ("max_time", ValueError, [-1, np.nan]),
        ("n_threads", ValueError, [0, -2]),
        ("n_threads", TypeError, [1.5]),
        ("callback", TypeError, [True]),
        ("maxiter", TypeError, [10]),
    ],
)
def test_invalid_options(entry, name, error, values):
    for value in values:
        with pytest.raises(error, match=name):
            solve(entry, **{name: value})


@pytest.mark.parametrize("option", [{"history": True}, {"x0": np.zeros(7)}])
def test_options_that_a_path_does_not_take(option):
    with pytest.raises(TypeError, match=next(iter(option))):
        solve("glm_path", **option)
