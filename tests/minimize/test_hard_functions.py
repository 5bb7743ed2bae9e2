"""Functions that misbehave, or that break the promises made to `minimize`."""

import traceback

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import aamd
from aamd import penalties
from tests.minimize.test_minimize import CASES
from tests.support.checks import METHODS, ends_with, quietly
from tests.support.functions import Recorder, bowl, log_sum_exp, regression

every_method = pytest.mark.parametrize("method", METHODS)
smooth_and_composite = pytest.mark.parametrize("penalty", [None, penalties.Box(-50, 50)], ids=bool)
CURVATURES, CENTRE = np.array([1.0, 7, 40]), np.array([1.0, -2, 3])
BOWL, START = bowl(CURVATURES, CENTRE), np.zeros(3)


@every_method
@pytest.mark.parametrize(
    "returned", [(np.nan, START), (np.inf, None), np.inf, (1.0, [0, np.nan, 0]), (-np.inf, START)]
)
def test_not_finite_at_the_start(method, returned):
    result = ends_with("non_finite", aamd.minimize, lambda x: returned, START, method=method)
    assert (result.nfev, result.nit, result.gap) == (1, 0, None)
    np.testing.assert_array_equal(result.x, START)


def barrier(x, outside=np.inf):
    if x.min() <= 0:
        return outside, None
    return CURVATURES @ x - np.log(x).sum(), CURVATURES - 1 / x


@smooth_and_composite
@pytest.mark.parametrize("outside", [np.inf, np.nan])
@pytest.mark.parametrize(
    ("method", "start"), [("auto", 1e-6), *((m, start) for m in METHODS for start in (1, 40))]
)
def test_a_log_barrier(method, penalty, outside, start):
    x0 = np.full(3, start)
    result = aamd.minimize(barrier, x0, args=(outside,), method=method, penalty=penalty)
    np.testing.assert_allclose(result.x, 1 / CURVATURES, rtol=2e-6)


@pytest.mark.parametrize(
    ("fun", "x0"), [(barrier, np.full(3, 1e-6)), CASES["fourth powers from afar"]]
)
def test_the_papers_method_admits_it_when_its_map_does_not_suit(fun, x0):
    """Neither function is smooth relative to the Euclidean map, and L0 = 1 throws x far off."""
    x0 = np.full(10, x0) if np.isscalar(x0) else x0
    result = ends_with("stalled", aamd.minimize, fun, x0, method="aamd")
    assert "default method" in result.message
    assert result.fun == fun(result.x)[0] <= fun(x0)[0]


@smooth_and_composite
@pytest.mark.parametrize("start", [2, 5, 30])
def test_an_exponential_from_afar(penalty, start):
    def fun(x):
        with np.errstate(over="ignore"):
            return np.cosh(10 * x).sum(), 10 * np.sinh(10 * x)

    result = aamd.minimize(fun, [start, -start / 3, 1], penalty=penalty, max_iter=5000)
    assert np.abs(result.x).max() <= 1e-8


@every_method
def test_a_function_that_turns_to_nan_for_good(method):
    fun = Recorder(lambda x: BOWL(x) if len(fun.points) <= 4 else (np.nan, x))
    result = quietly(aamd.minimize, fun, START, method=method)
    assert result.status in ("stalled", "non_finite")
    assert result.fun == BOWL(result.x)[0] <= BOWL(START)[0]
    assert result.nfev < 1000


@every_method
@smooth_and_composite
@pytest.mark.parametrize("separate_jac", [False, True])
def test_reused_buffers_and_overwritten_points(method, penalty, separate_jac):
    buffer = np.empty(3)

    def untidy(x):
        value, buffer[:] = BOWL(x)
        x[:] = np.nan
        return value, buffer

    fun, jac = (lambda x: untidy(x)[0], lambda x: untidy(x)[1]) if separate_jac else (untidy, True)
    options = {"method": method, "penalty": penalty}
    result = aamd.minimize(fun, START, jac=jac, callback=lambda it: it.x.fill(np.nan), **options)
    np.testing.assert_array_equal(result.x, aamd.minimize(BOWL, START, **options).x)


def test_points_that_are_kept_stay_valid():
    kept = []

    def keep(x):
        kept.append((x, x.copy()))
        return BOWL(x)

    aamd.minimize(keep, START, callback=lambda iterate: keep(iterate.x))
    aamd.minimize(BOWL, START + 5)
    np.testing.assert_array_equal(*zip(*kept, strict=True))


def test_a_gradient_that_is_x_itself():
    assert np.abs(aamd.minimize(lambda x: (x @ x / 2, x), CENTRE).x).max() <= 1e-6


class Everything:
    """An objective, a callback, a map and a penalty. One method fails on its third call."""

    def __init__(self, failing, error):
        self.failing, self.error, self.calls = failing, error, 0

    def visit(self, name, value):
        self.calls += name == self.failing
        if self.calls == 3:
            raise self.error
        return value

    def solve(self):
        self.gradient = lambda x: self.visit("gradient", x)
        self.conjugate_gradient = lambda dual: self.visit("conjugate_gradient", dual)
        self.value = lambda x: self.visit("value", 0.0)
        self.divergence = lambda x, y: self.visit("divergence", (x - y) @ (x - y) / 2)
        self.prox = lambda v, step: self.visit("prox", v)
        aamd.minimize(
            lambda x: self.visit("fun", BOWL(x)[0]),
            START,
            jac=lambda x: self.visit("jac", BOWL(x)[1]),
            callback=lambda iterate: self.visit("callback", None),
            method="aamd" if self.failing == "divergence" else "auto",
            **{"penalty" if self.failing in ("prox", "value") else "mirror": self},
        )


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize(
    "failing",
    ["fun", "jac", "callback", "gradient", "conjugate_gradient", "divergence", "prox", "value"],
)
def test_an_exception_arrives_with_its_traceback(failing, kind):
    parts = Everything(failing, kind("mine"))
    with pytest.raises(kind) as caught:
        parts.solve()
    assert caught.value is parts.error
    assert traceback.extract_tb(caught.tb)[-1].name == "visit"


@pytest.mark.parametrize(
    ("returned", "error", "message"),
    [
        (1.0, TypeError, r"pair \(value, gradient\)"),
        (None, TypeError, r"pair \(value, gradient\)"),
        ((1.0, START, 0), TypeError, r"pair \(value, gradient\)"),
        ((START, 1.0), ValueError, "value of fun must be a scalar"),
        ((None, START), TypeError, "value of fun"),
        ((1j, START), TypeError, "value of fun"),
        ((1.0, None), TypeError, "gradient"),
        ((1.0, 1.0), ValueError, r"gradient .*\(3,\), not \(\)"),
        ((1.0, np.ones(4)), ValueError, r"gradient .*\(3,\), not \(4,\)"),
        ((1.0, np.ones((3, 1))), ValueError, r"gradient .*\(3,\), not \(3, 1\)"),
        ((1.0, START + 1j), TypeError, "gradient"),
    ],
)
def test_a_wrong_return_value(returned, error, message):
    with pytest.raises(error, match=message):
        aamd.minimize(lambda x: returned, START)


def test_a_function_that_calls_aamd():
    """The Huber distance from the minimizer of the bowl, by two inner solves."""

    def envelope(x):
        inner = aamd.minimize(BOWL, x, tol=1e-12)
        lasso = aamd.solve_lasso(np.eye(3), x - inner.x, 1, tol=1e-14)
        return lasso.fun, x - inner.x - lasso.x

    np.testing.assert_allclose(aamd.minimize(envelope, START).x, CENTRE, atol=1e-5)


@every_method
@smooth_and_composite
@pytest.mark.parametrize("fault", ["sign", "shift", "order", "shift from afar"])
def test_a_wrong_gradient(method, penalty, fault):
    fun = {
        "sign": lambda x: (BOWL(x)[0], -BOWL(x)[1]),
        "shift": lambda x: (BOWL(x)[0], BOWL(x + 5)[1]),
        "order": lambda x: (BOWL(x)[0], BOWL(x)[1][::-1]),
    }[fault.split()[0]]
    x0 = START + (1e8 if "afar" in fault else 0)
    result = quietly(aamd.minimize, fun, x0, method=method, penalty=penalty, max_iter=2000)
    assert not result.success
    assert "gradient" in result.message
    assert result.fun == fun(result.x)[0] <= fun(x0)[0]
    assert result.status == "stalled" or method != "auto"


@every_method
@pytest.mark.parametrize("penalty", [None, penalties.L1(0.5), penalties.NonNegative()], ids=repr)
def test_a_linear_objective(method, penalty):
    """The paper's fixed schedule lengthens its steps too slowly to get far."""
    options = {"method": method, "penalty": penalty, "max_iter": 2000}
    status = "unbounded" if method == "auto" else "max_iter"
    result = ends_with(status, aamd.minimize, lambda x: (CENTRE @ x, CENTRE), START, **options)
    assert "linear" in result.message
    assert np.isfinite(result.fun)


@pytest.mark.parametrize("case", ["concave", "a linear direction", "log-sum-exp"])
def test_other_objectives_without_a_lower_bound(case):
    fun = {
        "concave": lambda x: (-x @ x, -2 * x),
        "a linear direction": lambda x: (x[0] + x[1:] @ x[1:], np.r_[1, 2 * x[1:]]),
        "log-sum-exp": log_sum_exp(*regression(3, 3)),
    }[case]
    result = quietly(aamd.minimize, fun, CENTRE)
    assert not result.success
    assert "unbounded" in result.message


@pytest.mark.parametrize("method", ["auto", "aamd"])
@pytest.mark.parametrize("mu", [5, 1e3, 1e12])
def test_a_mu_that_is_too_large(method, mu):
    result = quietly(aamd.minimize, BOWL, START, mu=mu, method=method)
    assert "mu is larger" in result.message
    assert result.gap is None
    assert result.success == (np.abs(BOWL(result.x)[1]).max() <= 1e-6)


@every_method
@smooth_and_composite
@pytest.mark.parametrize("x0", [[-1.2, 1], [3, -3, 0.5, 2, -1]])
def test_rosenbrock(method, penalty, x0):
    options = {"method": method, "penalty": penalty, "max_iter": 2000}
    result = quietly(aamd.minimize, rosen, x0, jac=rosen_der, **options)
    assert result.gap is None
    assert result.fun == rosen(result.x) < rosen(x0)
    assert result.success == (np.abs(rosen_der(result.x)).max() <= 1e-6)


@every_method
def test_a_kink_is_not_mistaken_for_convergence(method):
    def fun(x):
        return np.abs(x - np.pi).sum(), np.where(x > np.pi, 1.0, -1.0)

    result = quietly(aamd.minimize, fun, START, method=method, max_iter=2000)
    assert not result.success
    assert result.fun == fun(result.x)[0]


@every_method
@smooth_and_composite
def test_a_huge_constant_hides_every_decrease(method, penalty):
    def fun(x):
        return 1e20 + BOWL(x)[0], BOWL(x)[1]

    result = aamd.minimize(fun, START, method=method, penalty=penalty)
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-6)
