"""Count the evaluations that `aamd.minimize` and L-BFGS-B need under bounds or an L1 term.

The method is that of `callbacks`. L-BFGS-B gets an L1 term as x = u - v with u, v >= 0.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit, xlogy

from bench import datasets
from bench.datasets import Array
from bench.minimize import callbacks
from bench.minimize.callbacks import linear_model, regression
from bench.minimize.counting import Evaluation, Problem, compare


def _squares(A: Array, b: Array) -> Problem:
    return linear_model(A, lambda t: ((t - b) @ (t - b) / 2, t - b))


def _raw_least_squares() -> Problem:
    """Column scales span two decades."""
    A, b = regression(400, 150, 0.7)
    return _squares(A * np.geomspace(0.1, 10, 150), b)


def _with_l1(problem: Problem, share: float) -> Problem:
    """`share` of the least strength at which zero is the minimizer."""
    return problem._replace(l1=share * np.abs(problem.fun(0 * problem.x0)[1]).max())


def _logistic(A: Array, b: Array) -> Problem:
    sign = np.sign(b)
    return linear_model(A, lambda t: (np.logaddexp(0, -sign * t).sum(), -sign * expit(-sign * t)))


def logistic_in_a_box() -> Problem:
    A, b = regression(800, 120, 0.9)
    return _logistic(A * np.geomspace(0.5, 5, 120), b)._replace(lower=-0.2, upper=0.2)


def obstacle(side: int = 40) -> Problem:
    """A membrane, clamped at the edge of a square, that is pressed onto a bump."""
    grid = np.linspace(-1, 1, side + 2)[1:-1]
    bump = 0.3 - grid[:, None] ** 2 - 2 * grid**2

    def fun(x: Array) -> Evaluation:
        u = np.pad(x.reshape(side, side), 1)
        pull = (4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]).ravel()
        return x @ pull / 2 + x.sum() / side**2, pull + 1 / side**2

    return Problem(fun, bump.clip(0).ravel(), lower=bump.ravel())


def svm_dual() -> Problem:
    A, y = datasets.breast_cancer()
    squares, sign = np.square(A).sum(axis=1), 2 * y - 1
    Q = np.exp((2 * A @ A.T - squares - squares[:, None]) / 60) * np.outer(sign, sign)

    def fun(x: Array) -> Evaluation:
        image = Q @ x
        return x @ image / 2 - x.sum(), image - 1

    return Problem(fun, np.zeros(len(y)), lower=0.0, upper=10.0)


def blurred_counts(side: int = 32) -> tuple[Callable[[Array], Array], Array]:
    """A periodic blur, which is its own adjoint, and photon counts of a few bright patches."""
    rng = np.random.RandomState(0)
    patches = rng.uniform(20, 200, (8, 8)) * (rng.random_sample((8, 8)) < 0.3)
    image = np.kron(patches, np.ones((side // 8, side // 8)))

    def blur(x: Array) -> Array:
        return gaussian_filter(x.reshape(side, side), 1.2, mode="wrap").ravel()

    return blur, rng.poisson(blur(image) + 1).astype(float)


def deblurring() -> Problem:
    blur, counts = blurred_counts()

    def fun(x: Array) -> Evaluation:
        mean = blur(x) + 1
        return np.sum(xlogy(counts, counts / mean) + mean - counts), blur(1 - counts / mean)

    return Problem(fun, np.full(len(counts), counts.mean()), lower=0.0)


def unmixing() -> Problem:
    """A spectrum as a non-negative sum of overlapping peaks of many widths."""
    rng = np.random.RandomState(0)
    offsets = np.linspace(0, 1, 300)[:, None] - rng.random_sample(80)
    A = np.exp(-np.square(offsets / np.geomspace(0.01, 0.2, 80)))
    b = A @ rng.exponential(size=80).clip(1) - A.sum(axis=1) + 0.05 * rng.standard_normal(300)
    return _squares(A, b)._replace(lower=0.0)


def long_only_portfolio() -> Problem:
    """Mean and variance under a factor model, with a cap on each holding."""
    rng = np.random.RandomState(0)
    risks = np.exp(rng.uniform(-3, -0.5, 300))
    loadings = risks[:, None] * (rng.standard_normal((300, 10)) + np.eye(10)[0] * 2)
    means = 0.2 * risks * (0.5 + rng.standard_normal(300))

    def fun(x: Array) -> Evaluation:
        image = loadings @ (x @ loadings) + risks**2 * x
        return x @ image / 2 - means @ x, image - means

    return Problem(fun, np.zeros(300), lower=0.0, upper=2.0)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "nnls-raw-units": lambda: _raw_least_squares()._replace(lower=0.0),
    "box-that-never-binds": lambda: _raw_least_squares()._replace(lower=-1e3, upper=1e3),
    "logistic-in-a-box": logistic_in_a_box,
    "obstacle": obstacle,
    "svm-dual": svm_dual,
    "deblurring": deblurring,
    "unmixing": unmixing,
    "long-only-portfolio": long_only_portfolio,
    "l1-smoothed-absolute": lambda: _with_l1(callbacks.smoothed_absolute(), 0.02),
    "l1-raw-units": lambda: _with_l1(_raw_least_squares(), 0.001),
    "l1-logistic": lambda: _with_l1(_logistic(*regression(300, 600, 0.8)), 0.05),
    "l1-poisson": lambda: _with_l1(callbacks.poisson(), 0.01),
}

if __name__ == "__main__":
    compare(PROBLEMS, __doc__)
