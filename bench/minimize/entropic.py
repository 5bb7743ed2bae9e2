"""Count evaluations, as `callbacks` does, on functions whose gradient is infinite at the boundary.

The yardstick is L-BFGS with 10 pairs in the logarithms of x, under the inner product of the
entropy's conjugate. F* is the least value that it or aamd finds.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax, xlogy

import aamd
from bench.datasets import Array
from bench.minimize.counting import (
    Evaluation,
    Function,
    Problem,
    evaluations,
    lbfgsb,
    ours,
    tabulate,
    target_value,
)


def with_entropy(smooth: Function, strength: float | Array, x0: Array, simplex: bool) -> Problem:
    def fun(x: Array) -> Evaluation:
        value, gradient = smooth(x)
        return value + np.sum(strength * xlogy(x, x)), gradient + strength * (np.log(x) + 1)

    if simplex:
        return Problem(fun, x0 / x0.sum(), options={"penalty": aamd.penalties.Simplex()})
    return Problem(fun, x0, lower=0.0)


def linear() -> Problem:
    costs = np.random.RandomState(0).standard_normal(500)
    return with_entropy(lambda x: (costs @ x, costs), 0.1, np.ones(500), True)


def least_squares(strength: float, rows: int = 60, size: int = 300, seed: int = 0) -> Problem:
    rng = np.random.RandomState(seed)
    A = rng.standard_normal((rows, size))
    b = A @ rng.dirichlet(np.full(size, 0.1)) + 0.1 * rng.standard_normal(rows)
    return with_entropy(
        lambda x: (np.square(A @ x - b).sum() / 2, (A @ x - b) @ A), strength, np.ones(size), True
    )


def unbalanced_transport(side: int = 40, strength: float = 0.05, seed: int = 0) -> Problem:
    """The margins are held by Kullback-Leibler divergences."""
    rng = np.random.RandomState(seed)
    cost = np.square(rng.random_sample((side, 1, 2)) - rng.random_sample((side, 2))).sum(axis=2)
    margins = rng.dirichlet(np.full(side, 3.0)), 1.3 * rng.dirichlet(np.full(side, 3.0))

    def smooth(x: Array) -> Evaluation:
        plan = x.reshape(side, side)
        sums = plan.sum(axis=1), plan.sum(axis=0)
        logs = [np.log(own / margin) for own, margin in zip(sums, margins, strict=True)]
        value = np.vdot(cost, plan) + sum(s @ (log - 1) for s, log in zip(sums, logs, strict=True))
        return value, (cost + logs[0][:, None] + logs[1]).ravel()

    return with_entropy(smooth, strength, np.outer(*margins).ravel(), False)


def deblurring(size: int = 200, width: float = 3, strength: float = 0.01, seed: int = 0) -> Problem:
    rng = np.random.RandomState(seed)
    blur = partial(gaussian_filter1d, sigma=width, mode="wrap")
    counts = rng.poisson(blur(rng.uniform(20, 200, size) * (rng.random_sample(size) < 0.1)) + 1)

    def smooth(x: Array) -> Evaluation:
        mean = blur(x) + 1
        return np.sum(xlogy(counts, counts / mean) + mean - counts), blur(1 - counts / mean)

    x0 = np.full(size, counts.mean())
    return with_entropy(smooth, strength, x0, False) if strength else Problem(smooth, x0, 0.0)


def portfolio() -> Problem:
    """Mean and variance, with entropy for diversity."""
    rng = np.random.RandomState(1)
    loadings, means = 0.3 * rng.standard_normal((400, 12)), 0.05 * rng.standard_normal(400)
    risks = rng.uniform(0.02, 0.3, 400)

    def smooth(x: Array) -> Evaluation:
        image = 4 * (loadings @ (x @ loadings) + risks * x)
        return x @ image / 2 - means @ x, image - means

    return with_entropy(smooth, 0.005, np.ones(400), True)


def ensemble() -> Problem:
    """The weights of a vote of weak classifiers."""
    rng = np.random.RandomState(2)
    margins = 8 * np.sign(rng.standard_normal((500, 150)) + rng.uniform(0, 0.3, 150))
    return with_entropy(
        lambda x: (np.logaddexp(0, -margins @ x).mean(), -expit(-margins @ x) @ margins / 500),
        0.02,
        np.ones(150),
        True,
    )


def traffic() -> Problem:
    """Flows on routes that share congested links, where travellers choose by a logit."""
    rng = np.random.RandomState(3)
    uses = 1.0 * (rng.random_sample((80, 600)) < 0.06)
    free, capacities = rng.uniform(1, 4, 80), rng.uniform(0.03, 0.1, 80)

    def smooth(x: Array) -> Evaluation:
        flows = uses @ x
        load = (flows / capacities) ** 4
        return free @ (flows * (1 + 0.03 * load)), (free * (1 + 0.15 * load)) @ uses

    return with_entropy(smooth, 1.0, np.ones(600), True)


def spectrum() -> Problem:
    """The inverse of a Laplace transform, by maximum entropy."""
    rng = np.random.RandomState(4)
    rates = np.linspace(0.05, 6, 250)
    kernel = np.exp(-np.outer(np.linspace(0, 5, 40), rates)) / 0.1
    truth = np.exp(-np.square(rates - 1) / 0.05) + 0.5 * np.exp(-np.square(rates - 3.5) / 0.3)
    seen = kernel @ truth / 10 + rng.standard_normal(40)
    return with_entropy(
        lambda x: (np.square(kernel @ x - seen).sum() / 2, (kernel @ x - seen) @ kernel),
        1.0,
        np.full(250, 0.02),
        False,
    )


GROUPS: dict[str, dict[str, Callable[[], Problem]]] = {
    "tuned on": {
        "softmax": linear,
        "least-squares-0.1": partial(least_squares, 0.1),
        "least-squares-0.01": partial(least_squares, 0.01),
        "unbalanced-transport": unbalanced_transport,
        "deblurring": deblurring,
    },
    "held out": {
        "portfolio": portfolio,
        "ensemble": ensemble,
        "traffic": traffic,
        "spectrum": spectrum,
        "sharp-transport": partial(unbalanced_transport, 70, 0.01, 5),
    },
}


def in_logarithms(problem: Problem, memory: int = 10) -> float:
    simplex = "penalty" in problem.options
    x, logs = problem.x0, np.log(problem.x0)
    value, gradient = problem.fun(x)
    pairs: list[tuple[Array, Array]] = []
    scale = 1 / np.ptp(gradient)

    def inner(a: Array, b: Array) -> float:
        return float(x @ (a * b) - simplex * (x @ a) * (x @ b))

    for _ in range(3000):
        usable = [(s, y, inner(s, y)) for s, y in pairs[-memory:] if inner(s, y) > 0]
        move, weights = gradient, []
        for s, y, curvature in reversed(usable):
            weights.append(inner(s, move) / curvature)
            move = move - weights[-1] * y
        scale = usable[-1][2] / inner(usable[-1][1], usable[-1][1]) if usable else scale
        move = scale * move
        for (s, y, curvature), weight in zip(usable, reversed(weights), strict=True):
            move = move + (weight - inner(y, move) / curvature) * s
        for length in 0.5 ** np.arange(40):
            trial = (softmax if simplex else np.exp)(logs - length * move).clip(1e-300)
            new_value, new_gradient = problem.fun(trial)
            if new_value <= value - 1e-4 * length * inner(gradient, move):
                break
        else:
            break
        pairs.append((np.log(trial) - logs, new_gradient - gradient))
        x, logs, value, gradient = trial, np.log(trial), new_value, new_gradient
    return value


def count(problem: Problem) -> list[float]:
    mapped = problem._replace(options={**problem.options, "mirror": aamd.mirrors.Entropy()})
    target = target_value(problem, lambda own: min(in_logarithms(own), ours(mapped)))
    inside = problem._replace(lower=1e-300)
    return [
        evaluations(ours, mapped, target),
        evaluations(ours, problem, target),
        evaluations(in_logarithms, problem, target),
        math.inf if problem.options else evaluations(lbfgsb, inside, target),
    ]


if __name__ == "__main__":
    tabulate(GROUPS, ["Entropy()", "No map", "Yardstick", "L-BFGS-B"], count, __doc__)
