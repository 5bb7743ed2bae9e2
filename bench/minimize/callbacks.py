"""Count the evaluations that `aamd.minimize` and SciPy's L-BFGS-B need on convex callbacks.

A run ends at the first evaluation with f - f* <= 1e-8 (f(x0) - f*); the solvers' own tolerances
are too tight to end it sooner. A ratio below 1 means that aamd needs fewer evaluations.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.optimize
from scipy.special import expit, logsumexp, softmax
from threadpoolctl import threadpool_limits

from bench import datasets, timing
from bench.datasets import Array

Evaluation = tuple[float, Array]
Function = Callable[[Array], Evaluation]
Problem = tuple[Function, Array]  # the callback and its start

ACCURACY = 1e-8
MAX_EVALUATIONS = 20_000


def _regression(n: int, d: int, rho: float) -> tuple[Array, Array]:
    """A correlated design and a response with heavy-tailed noise."""
    rng = np.random.RandomState(0)
    A = datasets.ar_design(n, d, rho, rng)
    return A, A @ rng.standard_normal(d) / np.sqrt(d) + 0.3 * rng.standard_t(3, n)


def _linear_model(A: Array, loss: Function, ridge: float = 0.0, start: float = 0.0) -> Problem:
    """loss(Ax) + ridge |x|^2 / 2."""

    def fun(x: Array) -> Evaluation:
        value, slope = loss(A @ x)
        return value + ridge * (x @ x) / 2, slope @ A + ridge * x

    return fun, np.full(A.shape[1], start)


def log_sum_exp(smoothing: float) -> Problem:
    A, b = _regression(600, 100, 0.5)

    def loss(t: Array) -> Evaluation:
        z = (t - b) / smoothing
        return smoothing * logsumexp(z), softmax(z)

    return _linear_model(A - A.mean(axis=0), loss)  # centred rows keep it bounded below


def fourth_power() -> Problem:
    A, b = _regression(300, 100, 0.8)
    return _linear_model(A, lambda t: (np.sum((t - b) ** 4) / 4, (t - b) ** 3), start=100.0)


def smoothed_absolute() -> Problem:
    A, b = _regression(500, 100, 0.6)

    def loss(t: Array) -> Evaluation:
        length = np.hypot(t - b, 0.01)
        return length.mean(), (t - b) / length / len(b)

    return _linear_model(A, loss)


def huber() -> Problem:
    A, b = _regression(1000, 150, 0.9)

    def loss(t: Array) -> Evaluation:
        slope = np.clip(t - b, -0.2, 0.2)
        return slope @ (t - b - slope / 2), slope

    return _linear_model(A, loss)


def logistic_raw_units() -> Problem:
    A, b = _regression(1000, 60, 0.5)
    sign = np.sign(b)

    def loss(t: Array) -> Evaluation:
        return np.logaddexp(0, -sign * t).sum(), -sign * expit(-sign * t)

    return _linear_model(A * np.geomspace(0.3, 30, 60), loss, ridge=1.0)


def squared_hinge() -> Problem:
    A, y = datasets.breast_cancer()
    sign = 2 * y - 1

    def loss(t: Array) -> Evaluation:
        slack = np.maximum(1 - sign * t, 0)
        return slack @ slack / 2, -sign * slack

    return _linear_model(A, loss, ridge=1.0)


def poisson() -> Problem:
    A, b = _regression(1000, 80, 0.8)
    counts = np.random.RandomState(1).poisson(np.exp(np.clip(b, -3, 3)))
    return _linear_model(A, lambda t: (np.sum(np.exp(t) - counts * t), np.exp(t) - counts))


def wide_ridge() -> Problem:
    A, b = _regression(100, 1000, 0.95)
    return _linear_model(A, lambda t: ((t - b) @ (t - b) / 2, t - b), ridge=1.0)


def multinomial() -> Problem:
    A, y = datasets.digits()
    target = np.eye(10)[y.astype(int)]

    def fun(x: Array) -> Evaluation:
        t = A @ x.reshape(-1, 10)
        value = logsumexp(t, axis=1).sum() - np.vdot(target, t) + x @ x / 2
        return value, (A.T @ (softmax(t, axis=1) - target)).ravel() + x

    return fun, np.zeros(10 * A.shape[1])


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

    return fun, rng.uniform(0, 0.1, n)


def ill_conditioned_quadratic() -> Problem:
    rng = np.random.RandomState(0)
    rotation = np.linalg.qr(rng.standard_normal((200, 200)))[0]
    root = np.geomspace(1, 100, 200)[:, None] * rotation  # the Hessian's condition number is 1e4
    return _linear_model(root, lambda t: (t @ t / 2, t), start=1.0)


def total_variation() -> Problem:
    """Denoising of a piecewise constant signal, with the absolute value smoothed."""
    rng = np.random.RandomState(0)
    signal = np.repeat(rng.standard_normal(20), 50) + 0.3 * rng.standard_normal(1000)

    def fun(x: Array) -> Evaluation:
        jump, residual = np.diff(x), x - signal
        length = np.hypot(jump, 0.01)
        gradient = residual - np.diff(jump / length, prepend=0, append=0)
        return residual @ residual / 2 + length.sum(), gradient

    return fun, signal.copy()


def transport_dual() -> Problem:
    """The semi-dual of entropic optimal transport between two clouds of points."""
    rng = np.random.RandomState(0)
    source, target = rng.random_sample((150, 1, 2)), rng.random_sample((1, 120, 2)) ** 2
    cost, smoothing = np.square(source - target).sum(axis=2), 0.005

    def fun(x: Array) -> Evaluation:
        z = (x - cost) / smoothing
        value = smoothing * logsumexp(z, axis=1).mean() - x.mean()
        return value, softmax(z, axis=1).mean(axis=0) - 1 / len(x)

    return fun, np.zeros(120)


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


class _TargetReachedError(Exception):
    """Ends a run from inside the callback, which works alike for both solvers."""


def _lbfgsb(fun: Function, x0: Array, memory: int = 10) -> float:
    limits = dict.fromkeys(("maxfun", "maxiter"), MAX_EVALUATIONS)
    options = {"gtol": 1e-13, "ftol": 0, "maxcor": memory, **limits}
    return float(scipy.optimize.minimize(fun, x0, jac=True, method="L-BFGS-B", options=options).fun)


def _aamd(fun: Function, x0: Array) -> float:
    import aamd

    return float(aamd.minimize(fun, x0, tol=1e-13, max_iter=MAX_EVALUATIONS).fun)


def target_value(fun: Function, x0: Array) -> float:
    """The value to reach. f* comes from L-BFGS-B with a long memory, run until it stalls."""
    optimum = _lbfgsb(fun, x0, memory=30)
    return optimum + ACCURACY * (fun(x0)[0] - optimum)


def evaluations(
    solve: Callable[[Function, Array], float], fun: Function, x0: Array, target: float
) -> float:
    """The calls of `fun` up to the first that reaches `target`, or infinity if none does."""
    count = 0

    def counted(x: Array) -> Evaluation:
        nonlocal count
        count += 1
        value, gradient = fun(x)
        if value <= target:
            raise _TargetReachedError
        return value, gradient

    try:
        solve(counted, x0.copy())
    except _TargetReachedError:
        return count
    return math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(PROBLEMS)}; default: all")
    parser.add_argument("--peers-only", action="store_true", help="do not run aamd")
    options = parser.parse_args()
    if unknown := set(options.names) - set(PROBLEMS):
        parser.error(f"unknown callback: {', '.join(sorted(unknown))}")
    rows, ratios = [], []
    for name in options.names or PROBLEMS:
        fun, x0 = PROBLEMS[name]()
        # Overflow at a trial point is for the solver to handle. Threads would vary the rounding.
        with np.errstate(over="ignore", invalid="ignore"), threadpool_limits(1):
            target = target_value(fun, x0)
            theirs = evaluations(_lbfgsb, fun, x0, target)
            ours = math.nan if options.peers_only else evaluations(_aamd, fun, x0, target)
        ratios.append(ours / theirs)
        rows.append([name, f"{len(x0):,}", f"{ours:,}", f"{theirs:,}", f"{ratios[-1]:.2f}"])
    mean = geometric_mean(ratios) if all(ratios) else math.nan
    rows.append(["**geometric mean**", "", "", "", f"**{mean:.2f}**"])
    timing.print_table(["Callback", "Variables", "aamd", "L-BFGS-B", "Ratio"], rows)


if __name__ == "__main__":
    main()
