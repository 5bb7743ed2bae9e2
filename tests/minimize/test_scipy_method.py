import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import aamd

rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 5)), rng.standard_normal(30)
SOLUTION = np.linalg.lstsq(A, b, rcond=None)[0]


def value(x, A, b):
    return np.sum((A @ x - b) ** 2) / 2


def gradient(x, A, b):
    return A.T @ (A @ x - b)


def solve(fun=value, jac=gradient, **keywords):
    return optimize.minimize(fun, np.ones(5), (A, b), aamd.scipy_method, jac, **keywords)


def test_result():
    calls = {"fun": 0, "jac": 0}

    def counted(name, function):
        def call(*arguments):
            calls[name] += 1
            return function(*arguments)

        return call

    result = solve(counted("fun", value), counted("jac", gradient))
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert (result.nfev, result.njev) == (calls["fun"], calls["jac"])
    assert_allclose(result.x, SOLUTION, atol=1e-6)
    assert result.fun == value(result.x, A, b)
    assert_array_equal(result.jac, gradient(result.x, A, b))
    assert "success" in repr(result)


def test_one_function_that_overwrites_x_and_reuses_its_buffer():
    buffer = np.empty(5)

    def both(x, A, b):
        buffer[:] = gradient(x, A, b)
        fun = value(x, A, b)
        x[:] = np.nan
        return fun, buffer

    result = solve(both, True)
    buffer[:] = np.nan
    assert_allclose(result.x, SOLUTION, atol=1e-6)
    assert_array_equal(result.jac, gradient(result.x, A, b))


@pytest.mark.parametrize("keywords", [{"tol": 1e-11}, {"tol": 1.0, "options": {"gtol": 1e-11}}])
def test_tolerance(keywords):
    assert np.abs(solve(**keywords).jac).max() <= 1e-11


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ([(0, None)] * 5, 0, np.inf),
        ([(None, None)] * 5, -np.inf, np.inf),
        (np.array([(-0.1, 0.05)] * 5), -0.1, 0.05),
        (optimize.Bounds(-0.1, 0.05), -0.1, 0.05),
        (optimize.Bounds(ub=np.zeros(5)), -np.inf, 0),
    ],
)
def test_bounds(bounds, lower, upper):
    def inside(x, A, b):
        assert np.all((lower <= x) & (x <= upper))
        return value(x, A, b)

    expected = optimize.lsq_linear(A, b, (lower, upper), method="bvls").x
    assert_allclose(solve(inside, bounds=bounds).x, expected, atol=1e-6)


@pytest.mark.parametrize(
    "keywords",
    [
        lambda: {"bounds": zip(np.full(5, -9), np.full(5, 9), strict=True)},
        lambda: {"bounds": [(np.array([-9]), None)] * 5},
        lambda: {"jac": lambda x, A, b: gradient(x, A, b)[:, None]},
        lambda: {"options": {"maxiter": np.inf}},
        lambda: {"options": {"maxiter": 99.5}},
    ],
)
def test_what_lbfgsb_accepts(keywords):
    result = solve(**keywords())
    assert_allclose(result.x, SOLUTION, atol=1e-6)
    assert result.jac.shape == (5,)


def test_bounds_beside_an_l1_term():
    """For x >= 0 the term is linear, which moves the targets."""
    result = solve(bounds=[(0, None)] * 5, options={"penalty": aamd.penalties.L1(0.5)})
    moved = b - np.linalg.pinv(A).T @ np.full(5, 0.5)
    assert_allclose(result.x, optimize.nnls(A, moved)[0], atol=1e-8)


def test_two_pairs_are_not_mistaken_for_two_sides():
    result = optimize.minimize(
        lambda x: (x @ x, 2 * x),
        [0, 0],
        jac=True,
        bounds=[(1, 2), (3, 4)],
        method=aamd.scipy_method,
    )
    assert_array_equal(result.x, [1, 3])


def test_callback_of_x():
    points = []
    result = solve(callback=points.append)
    assert len(points) == result.nit
    assert_array_equal(points[-1], result.x)


def test_callback_of_an_intermediate_result_may_stop_the_run():
    def callback(intermediate_result):
        assert isinstance(intermediate_result, optimize.OptimizeResult)
        assert intermediate_result.fun == value(intermediate_result.x, A, b)
        if intermediate_result.nit == 2:
            raise StopIteration

    result = solve(callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 2)


def test_iteration_limit():
    with pytest.warns(aamd.ConvergenceWarning):
        result = solve(options={"maxiter": 1})
    assert (result.success, result.status, result.nit) == (False, 1, 1)
    assert_array_equal(result.jac, gradient(result.x, A, b))


def test_aamds_own_options():
    mu = np.linalg.eigvalsh(A.T @ A)[0]
    result = solve(options={"mu": mu, "method": "aamd", "history": True}, tol=1e-3)
    assert result.fun - value(SOLUTION, A, b) <= result.gap + 1e-13
    assert len(result.history["fun"]) == result.nit


def test_unknown_options_are_reported_and_ignored():
    with pytest.warns(optimize.OptimizeWarning, match="options: maxcor$") as caught:
        assert solve(hess=lambda x, A, b: A.T @ A, options={"maxcor": 5, "new": None}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"jac": None}, "gradient is required"),
        ({"jac": "2-point"}, "gradient is required"),
        ({"constraints": {"type": "eq", "fun": np.sum}}, "LinearConstraint, not dict"),
        ({"constraints": optimize.NonlinearConstraint(np.sum, 1, 1)}, "not NonlinearConstraint"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 entries, but x0 has 5"),
        ({"bounds": (0, 1)}, "for each entry"),
        ({"bounds": [(1, 0)] * 5}, "lower"),
        (
            {"bounds": [(0, 1)] * 5, "options": {"penalty": aamd.penalties.GroupL1(1, [[0]])}},
            "not both",
        ),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(**keywords)
