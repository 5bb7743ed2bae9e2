"""SciPy's L-BFGS-B on the compiled objectives that the native methods use."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from aamd import objectives
from bench.datasets import Array
from bench.paper.experiments import Experiment
from bench.paper.native import Outcome, Trace
from bench.timing import settle


class _Smooth(NamedTuple):
    f: Callable[[Array], tuple[float, Array]]
    x0: Array
    bounds: Bounds | None = None


def _split_lasso(A: Array, b: Array, ratio: float) -> _Smooth:
    """With x = u - v for u, v >= 0, the penalty is linear."""
    squares = objectives.LeastSquares(A, b)._open(1)
    lam, size = ratio * np.abs(b @ A).max(), A.shape[1]

    def f(parts: Array) -> tuple[float, Array]:
        value, gradient = squares(parts[:size] - parts[size:])
        return value + lam * parts.sum(), np.concatenate([lam + gradient, lam - gradient])

    return _Smooth(f, np.zeros(2 * size), Bounds(0, np.inf))


def _pose(experiment: Experiment, table: Array) -> _Smooth:
    """`_open` sets an objective up once, where calling it would do so at every evaluation."""
    if experiment.problem == "quartic":
        return _Smooth(objectives.Quartic(*np.split(table[:-1], 3))._open(1), table[-1])
    A, b = table[:, :-1].copy(), table[:, -1].copy()
    if experiment.problem == "lasso":
        return _split_lasso(A, b, experiment.settings["ratio"])
    f = objectives.Logistic(A, b, experiment.settings["mu"])._open(1)
    return _Smooth(f, np.zeros(A.shape[1]))


def _run_once(smooth: _Smooth, optimum: float, experiment: Experiment) -> Trace:
    scale = smooth.f(smooth.x0)[0] - optimum
    smooth.f(smooth.x0 + 1e-3)  # Or the first evaluation would be remembered, and free.
    rows = [(0, 0, 0.0, 1.0, 0, 0)]
    count = 0

    def counted(x: Array) -> tuple[float, Array]:
        nonlocal count
        count += 1
        return smooth.f(x)

    def record(intermediate_result: Any) -> None:
        error = (intermediate_result.fun - optimum) / scale
        rows.append((count, count - 1 - len(rows), time.perf_counter() - start, error, 0, 0))
        if error <= experiment.target or count >= experiment.evaluations:
            raise StopIteration

    start = time.perf_counter()
    minimize(
        counted,
        smooth.x0,
        jac=True,
        method="L-BFGS-B",
        bounds=smooth.bounds,
        callback=record,
        options={"ftol": 0, "gtol": 0},
    )
    return Trace(*np.array(rows).T)


def lbfgsb(experiment: Experiment, outcome: Outcome) -> Trace:
    """The run of median time, on one thread."""
    smooth = _pose(experiment, outcome.table)
    with threadpool_limits(1):
        settle()
        runs = [_run_once(smooth, outcome.optimum, experiment) for _ in range(experiment.repeats)]
    return sorted(runs, key=lambda trace: trace.seconds[-1])[len(runs) // 2]
