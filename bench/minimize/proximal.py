"""Count evaluations plus proxes, as `callbacks` does, with PyProximal's operators as the penalty.

FISTA is given the exact Lipschitz constant, and restarts when its momentum points uphill. A call of
the penalty's value counts as a prox. F* is the least value that either method finds.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyproximal
from scipy.ndimage import gaussian_filter

import aamd
from bench.datasets import Array
from bench.minimize.counting import ACCURACY, Evaluation, Function, tabulate

STEPS = 600


class Composite(NamedTuple):
    fun: Function
    lipschitz: float
    penalty: Any
    x0: Array


def _squares(A: Array, b: Array, penalty: Any) -> Composite:
    def fun(x: Array) -> Evaluation:
        return np.square(A @ x - b).sum() / 2, (A @ x - b) @ A

    return Composite(fun, np.linalg.norm(A, 2) ** 2, penalty, np.zeros(A.shape[1]))


def completion(shape: tuple[int, int], share: float, strength: float, seed: int) -> Composite:
    rng = np.random.RandomState(seed)
    truth = rng.standard_normal((shape[0], 4)) @ rng.standard_normal((4, shape[1]))
    seen = (truth + 0.1 * rng.standard_normal(shape)).ravel()
    mask = rng.random_sample(seen.size) < share

    def fun(x: Array) -> Evaluation:
        return np.square(mask * (x - seen)).sum() / 2, mask * (x - seen)

    return Composite(fun, 1, pyproximal.Nuclear(shape, strength), 0 * seen)


def reduced_rank(correlation: float, seed: int) -> Composite:
    rng = np.random.RandomState(seed)
    X = rng.standard_normal((100, 30)) + correlation * rng.standard_normal((100, 1))
    Y = X @ rng.standard_normal((30, 3)) @ rng.standard_normal((3, 12))
    Y += rng.standard_normal(Y.shape)
    return _squares(np.kron(X, np.eye(12)), Y.ravel(), pyproximal.Nuclear((30, 12), 100.0))


def _total_variation(shape: tuple[int, ...], strength: float) -> Any:
    """With enough inner steps for a prox that is exact to this accuracy."""
    return pyproximal.TV(shape, strength, niter=1500, rtol=0)


def _steps(shape: tuple[int, ...], rng: np.random.RandomState) -> Array:
    return np.kron(rng.standard_normal([n // 4 for n in shape]), np.ones([4] * len(shape))).ravel()


def deblurring(shape: tuple[int, ...], width: float, seed: int) -> Composite:
    rng, size = np.random.RandomState(seed), math.prod(shape)
    A = np.array([gaussian_filter(row.reshape(shape), width).ravel() for row in np.eye(size)])
    b = A @ _steps(shape, rng) + 0.05 * rng.standard_normal(size)
    return _squares(A, b, _total_variation(shape, 0.02))


def sensing(size: int, rows: int, seed: int) -> Composite:
    rng = np.random.RandomState(seed)
    A = rng.standard_normal((rows, size))
    b = A @ _steps((size,), rng) + 0.3 * rng.standard_normal(rows)
    return _squares(A, b, _total_variation((size,), 3.0))


GROUPS: dict[str, dict[str, Callable[[], Composite]]] = {
    "tuned on": {
        "completion": partial(completion, (60, 50), 0.4, 2.0, 0),
        "reduced-rank": partial(reduced_rank, 1.0, 0),
        "tv-deblurring": partial(deblurring, (64,), 1.5, 0),
        "tv-sensing": partial(sensing, 64, 40, 0),
    },
    "held out": {
        "sparse-completion": partial(completion, (120, 80), 0.2, 1.0, 1),
        "uncorrelated-reduced-rank": partial(reduced_rank, 0.0, 1),
        "tv-deblurring-2d": partial(deblurring, (12, 12), 0.8, 1),
        "tv-oversampled": partial(sensing, 48, 100, 1),
    },
}


class Counted(pyproximal.ProxOperator):  # type: ignore[misc]
    """Keeps F at each evaluation, with the calls that it took to get there."""

    def __init__(self, problem: Composite) -> None:
        super().__init__()
        self.problem, self.calls = problem, 0
        self.values: list[tuple[int, float]] = []

    def __call__(self, x: Array) -> Any:
        self.calls += 1
        return self.problem.penalty(x)

    def prox(self, x: Array, tau: float) -> Any:
        self.calls += 1
        return self.problem.penalty.prox(x, tau)

    def fun(self, x: Array) -> Evaluation:
        self.calls += 1
        self.record(x)
        return self.problem.fun(x)

    def record(self, x: Array) -> None:
        self.values.append((self.calls, self.problem.fun(x)[0] + self.problem.penalty(x)))


def fista(counted: Counted) -> None:
    step = 1 / counted.problem.lipschitz
    x = y = counted.problem.x0
    t = 1.0
    counted.record(x)
    for _ in range(STEPS):
        new = counted.prox(y - step * counted.fun(y)[1], step)
        counted.record(new)
        if np.linalg.norm(new - y) <= 1e-8 * np.linalg.norm(new):
            return
        t = 1.0 if (y - new) @ (new - x) > 0 else t
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        x, y, t = new, new + (t - 1) / following * (new - x), following


def count(problem: Composite) -> list[float]:
    runs = Counted(problem), Counted(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        aamd.minimize(runs[0].fun, problem.x0, penalty=runs[0], max_iter=STEPS)
    fista(runs[1])
    least = min(value for run in runs for _, value in run.values)
    target = least + ACCURACY * (runs[1].values[0][1] - least)
    return [
        min((n for n, value in run.values if value <= target), default=math.inf) for run in runs
    ]


if __name__ == "__main__":
    tabulate(GROUPS, ["aamd", "Restarted FISTA"], count, __doc__)
