"""Count the evaluations that `aamd.minimize` and SciPy's L-BFGS-B need on convex callbacks.

A run ends at the first evaluation with f - f* <= 1e-8 (f(x0) - f*); the solvers' own tolerances
are too tight to end it sooner. A ratio below 1 means that aamd needs fewer evaluations.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bench import datasets
from bench.datasets import Array
from bench.minimize.counting import Evaluation, Function, Problem, compare


def regression(n: int, d: int, rho: float) -> tuple[Array, Array]:
    """A correlated design and a response with heavy-tailed noise."""
    rng = np.random.RandomState(0)
    A = datasets.ar_design(n, d, rho, rng)
    return A, A @ rng.standard_normal(d) / np.sqrt(d) + 0.3 * rng.standard_t(3, n)


def linear_model(A: Array, loss: Function, ridge: float = 0.0, start: float = 0.0) -> Problem:
    """loss(Ax) + ridge |x|^2 / 2."""

    def fun(x: Array) -> Evaluation:
        value, slope = loss(A @ x)
        return value + ridge * (x @ x) / 2, slope @ A + ridge * x

    return Problem(fun, np.full(A.shape[1], start))


def log_sum_exp(smoothing: float) -> Problem:
    A, b = regression(600, 100, 0.5)

    def loss(t: Array) -> Evaluation:
        z = (t - b) / smoothing
        return smoothing * logsumexp(z), softmax(z)

    return linear_model(A - A.mean(axis=0), loss)  # centred rows keep it bounded below


def fourth_power(n: int = 300, d: int = 100, rho: float = 0.8, start: float = 100.0) -> Problem:
    A, b = regression(n, d, rho)
    return linear_model(A, lambda t: (np.sum((t - b) ** 4) / 4, (t - b) ** 3), start=start)


def smoothed_absolute() -> Problem:
    A, b = regression(500, 100, 0.6)

    def loss(t: Array) -> Evaluation:
        length = np.hypot(t - b, 0.01)
        return length.mean(), (t - b) / length / len(b)

    return linear_model(A, loss)


def huber() -> Problem:
    A, b = regression(1000, 150, 0.9)

    def loss(t: Array) -> Evaluation:
        slope = np.clip(t - b, -0.2, 0.2)
        return slope @ (t - b - slope / 2), slope

    return linear_model(A, loss)


def logistic_raw_units() -> Problem:
    A, b = regression(1000, 60, 0.5)
    sign = np.sign(b)

    def loss(t: Array) -> Evaluation:
        return np.logaddexp(0, -sign * t).sum(), -sign * expit(-sign * t)

    return linear_model(A * np.geomspace(0.3, 30, 60), loss, ridge=1.0)


def squared_hinge() -> Problem:
    A, y = datasets.breast_cancer()
    sign = 2 * y - 1

    def loss(t: Array) -> Evaluation:
        slack = np.maximum(1 - sign * t, 0)
        return slack @ slack / 2, -sign * slack

    return linear_model(A, loss, ridge=1.0)


def poisson() -> Problem:
    A, b = regression(1000, 80, 0.8)
    counts = np.random.RandomState(1).poisson(np.exp(np.clip(b, -3, 3)))
    return linear_model(A, lambda t: (np.sum(np.exp(t) - counts * t), np.exp(t) - counts))


def wide_ridge() -> Problem:
    A, b = regression(100, 1000, 0.95)
    return linear_model(A, lambda t: ((t - b) @ (t - b) / 2, t - b), ridge=1.0)


def multinomial() -> Problem:
    A, y = datasets.digits()
    target = np.eye(10)[y.astype(int)]

    def fun(x: Array) -> Evaluation:
        t = A @ x.reshape(-1, 10)
        value = logsumexp(t, axis=1).sum() - np.vdot(target, t) + x @ x / 2
        return value, (A.T @ (softmax(t, axis=1) - target)).ravel() + x

    return Problem(fun, np.zeros(10 * A.shape[1]))


def quartic(n: int = 512) -> Problem:
    """The paper's |Ax|^4 / 4 + |Bx|^3 / 3 + |Cx|^2 / 2."""
    rng = np.random.RandomState(0)
    matrices = [root @ root.T / n for root in rng.standard_normal((3, n, n))]

    def fun(x: Array) -> Evaluation:
        value, gradient = 0.0, np.zeros(n)
        for power, M in zip((4, 3, 2), matrices, strict=True):
            image = M @ x
            norm = float(np.linalg.norm(image))
            value += norm**power / power
            gradient += norm ** (power - 2) * (image @ M)
        return value, gradient

    return Problem(fun, rng.uniform(0, 0.1, n))


def ill_conditioned_quadratic() -> Problem:
    rng = np.random.RandomState(0)
    rotation = np.linalg.qr(rng.standard_normal((200, 200)))[0]
    root = np.geomspace(1, 100, 200)[:, None] * rotation  # the Hessian's condition number is 1e4
    return linear_model(root, lambda t: (t @ t / 2, t), start=1.0)


def total_variation() -> Problem:
    """Denoising of a piecewise constant signal, with the absolute value smoothed."""
    rng = np.random.RandomState(0)
    signal = np.repeat(rng.standard_normal(20), 50) + 0.3 * rng.standard_normal(1000)

    def fun(x: Array) -> Evaluation:
        jump, residual = np.diff(x), x - signal
        length = np.hypot(jump, 0.01)
        gradient = residual - np.diff(jump / length, prepend=0, append=0)
        return residual @ residual / 2 + length.sum(), gradient

    return Problem(fun, signal.copy())


def transport_dual() -> Problem:
    """The semi-dual of entropic optimal transport between two clouds of points."""
    rng = np.random.RandomState(0)
    source, target = rng.random_sample((150, 1, 2)), rng.random_sample((1, 120, 2)) ** 2
    cost, smoothing = np.square(source - target).sum(axis=2), 0.005

    def fun(x: Array) -> Evaluation:
        z = (x - cost) / smoothing
        value = smoothing * logsumexp(z, axis=1).mean() - x.mean()
        return value, softmax(z, axis=1).mean(axis=0) - 1 / len(x)

    return Problem(fun, np.zeros(120))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "log-sum-exp": partial(log_sum_exp, 1.0),
    "log-sum-exp-sharp": partial(log_sum_exp, 0.05),
    "fourth-power-far": fourth_power,
    "smoothed-absolute": smoothed_absolute,
    "huber": huber,
    "logistic-raw-units": logistic_raw_units,
    "squared-hinge": squared_hinge,
    "poisson": poisson,
    "wide-ridge": wide_ridge,
    "multinomial": multinomial,
    "quartic": quartic,
    "ill-conditioned-quadratic": ill_conditioned_quadratic,
    "total-variation": total_variation,
    "transport-dual": transport_dual,
}

if __name__ == "__main__":
    compare(PROBLEMS, __doc__)
