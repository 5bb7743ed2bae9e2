"""What the paper states about its algorithms, observed from outside."""

import numpy as np
import pytest

import aamd
from aamd import mirrors, objectives, penalties
from tests.support.checks import METHODS, quietly
from tests.support.functions import bowl, least_squares, regression

A, b = regression(60, 12)
SOLVES = {
    "logistic": lambda **options: aamd.solve_logistic(A / 4, b > 0, 0.01, **options),
    "lasso": lambda **options: aamd.solve_lasso(A, b, 2.0, **options),
    "poisson": lambda **options: aamd.solve_glm(A, b**2, "poisson", alpha=0.01, **options),
    "quartic": lambda **options: aamd.minimize(
        objectives.Quartic(A[:20], A[20:40], A[40:], b[:20]),
        np.ones(12),
        mirror=mirrors.NormPolynomial(),
        **options,
    ),
    "simplex": lambda **options: aamd.minimize(
        least_squares(A, b), np.ones(12), penalty=penalties.Simplex(), **options
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SOLVES)
def test_the_budget_is_never_positive(method, name):
    budget = SOLVES[name](method=method, history=True).history["budget"]
    assert budget.size > 0
    assert np.all(budget <= 0)


def test_algorithm_1_follows_its_recurrences():
    """The x and y lines and the spectral update, replayed with the accepted L and alpha."""
    fun, d, mu, points = least_squares(A, b), np.linspace(1, 3, 12), 2.0, []
    options = {"mirror": mirrors.Diagonal(d), "history": True, "callback": points.append}
    history = aamd.minimize(fun, np.zeros(12), mu=mu, method="aamd", **options).history
    x, y, estimate = np.zeros(12), np.zeros(12), None
    for k in range(12):
        L, alpha, gradient = history["L"][k], history["alpha"][k], fun(x)[1]
        if k > 0 and history["backtracks"][k] == 0:
            assert (L, alpha) == pytest.approx((estimate, np.sqrt(mu / estimate)), rel=1e-6)
        previous, x = x, (x + alpha * y - gradient / d / L) / (1 + alpha)
        y = (y + alpha * x - alpha / mu * fun(x)[1] / d) / (1 + alpha)
        change = fun(x)[1] - gradient
        estimate = (change @ (change / d)) / (change @ (x - previous))
        np.testing.assert_allclose(points[k].x, x, atol=1e-12)


def test_the_rate_is_linear_when_mu_is_known():
    """About sqrt(L / mu) steps for each factor of e, where gradient descent needs L / mu."""
    fun = bowl(np.logspace(-4, 0, 100), np.ones(100))
    result = aamd.minimize(fun, np.zeros(100), mu=1e-4, method="aamd", tol=1e-10)
    assert result.nit <= 2 * 100 * np.log(fun(np.zeros(100))[0] / result.fun)


@pytest.mark.parametrize("penalty", [None, penalties.NonNegative()])
def test_the_homotopy_has_the_rate_one_over_k_squared(penalty):
    """On Nesterov's worst function, with L = 1, no method can do better than that rate."""
    for steps in (30, 120, 480, 1920):
        n = 2 * steps + 1

        def chain(x):
            differences = np.diff(x, prepend=1, append=0)
            return differences @ differences / 8, -np.diff(differences) / 4

        best = 1 - np.arange(1, n + 1) / (n + 1)
        options = {"method": "aamd0", "penalty": penalty, "max_iter": steps, "tol": 0}
        error = quietly(aamd.minimize, chain, np.zeros(n), **options).fun - chain(best)[0]
        assert 0 < error <= 4 * (best @ best) / steps**2


def test_the_homotopy_halves_epsilon_on_schedule():
    options = {"method": "aamd0", "mu": 1e-3, "history": True}
    fun = bowl(np.logspace(-3, 0, 30), np.ones(30))
    epsilons = aamd.minimize(fun, np.zeros(30), **options).history["mu"]
    values, lengths = np.unique(-epsilons, return_counts=True)
    assert np.all(np.diff(epsilons) <= 0)
    np.testing.assert_array_equal(-values, 0.5 ** np.arange(len(values)))
    allowed = 10
    for length in lengths:
        assert length <= allowed
        allowed = int(np.sqrt(2) * allowed) + 1


@pytest.mark.parametrize("method", METHODS)
def test_q_is_a_subgradient(method):
    """With a penalty that offers only its prox, the residual is |grad f + q| for the step's q."""

    class Absolute:
        def __init__(self):
            self.subgradients = {}

        def value(self, x):
            return 2 * np.abs(x).sum()

        def prox(self, v, step):
            x = v - np.clip(v, -2 * step, 2 * step)
            self.subgradients[x.tobytes()] = np.where(x != 0, 2 * np.sign(x), v / step)
            return x

    fun, penalty, residuals = least_squares(A, b), Absolute(), []

    def compare(iterate):
        q = penalty.subgradients[iterate.x.tobytes()]
        residuals.append((iterate.residual, np.abs(fun(iterate.x)[1] + q).max()))

    aamd.minimize(fun, np.zeros(12), penalty=penalty, method=method, callback=compare)
    assert len(residuals) > 5
    np.testing.assert_allclose(*np.transpose(residuals), atol=1e-11)
