"""Count evaluations, as `callbacks` does, under linear constraints.

An evaluation counts as the last only if it is also feasible to 1e-9. All solvers start at the
feasible point that is nearest to the problem's start. F* is the least feasible value found.
`--large` shows the time and memory of one long problem instead.
"""

import contextlib
import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import xlogy

import aamd
from bench.datasets import Array
from bench.minimize import callbacks, composite
from bench.minimize.counting import ACCURACY, FEASIBILITY, Evaluation, Problem, ours, tabulate
from bench.minimize.cutest import load
from bench.models.scaling import peak_resident_bytes

PEER_STEPS = 1000


def _with_rows(build: Callable[[], Problem], equations: int, inequalities: int) -> Problem:
    """Random rows that hold at a point near the start."""
    problem, rng = build(), np.random.RandomState(1)
    A = rng.standard_normal((equations + inequalities, len(problem.x0)))
    inside = (problem.x0 + 0.05 * rng.random_sample(len(problem.x0))).clip(*problem[2:4])
    upper = A @ inside
    lower = np.where(np.arange(len(A)) < equations, upper, -np.inf)
    return problem._replace(rows=LinearConstraint(A, lower, upper))


def sectors() -> Problem:
    """A portfolio that is fully invested, with a floor and a cap on each sector."""
    A = np.r_[np.ones((1, 300)), np.kron(np.eye(10), np.ones(30))]
    rows = LinearConstraint(A, [10, *[0.5] * 10], [10, *[1.5] * 10])
    return composite.long_only_portfolio()._replace(rows=rows)


def support_vectors() -> Problem:
    """The dual with an intercept, on 200 rows."""
    rng = np.random.RandomState(0)
    X = rng.standard_normal((200, 5))
    sign = np.sign(X[:, 0] * X[:, 1] + 0.3 * rng.standard_normal(200))
    Q = np.exp(-np.square(X[:, None] - X).sum(axis=2) / 5) * np.outer(sign, sign)
    rows = LinearConstraint(sign[None], 0, 0)
    return Problem(lambda x: (x @ Q @ x / 2 - x.sum(), Q @ x - 1), 0 * sign, 0.0, 10.0, rows=rows)


def shape_restricted(order: int) -> Problem:
    """Poisson rates whose logarithms have no negative difference of this order."""
    rng = np.random.RandomState(order)
    exposure = 10 ** rng.uniform(0, 1.5, 80)
    counts = rng.poisson(exposure * np.exp(2 * np.linspace(0, 1, 80) ** 2))

    def fun(x: Array) -> Evaluation:
        return exposure @ np.exp(x) - counts @ x, exposure * np.exp(x) - counts

    rows = LinearConstraint(np.diff(np.eye(80), order, axis=0), 0, np.inf)
    return Problem(fun, np.zeros(80), rows=rows)


def transport(side: int, strength: float) -> Problem:
    """Entropic, with exact margins. SciPy's solvers need a bound above 0, and no redundant row."""
    rng = np.random.RandomState(side)
    cost = rng.random_sample(side * side)
    A = np.r_[np.kron(np.eye(side), np.ones(side)), np.kron(np.ones(side), np.eye(side))][:-1]
    x0 = np.outer(*rng.dirichlet(np.full(side, 5.0), 2)).ravel()

    def fun(x: Array) -> Evaluation:
        return cost @ x + strength * xlogy(x, x).sum(), cost + strength * (np.log(x) + 1)

    return Problem(fun, x0, 1e-14, rows=LinearConstraint(A, A @ x0, A @ x0))


def _cutest(*cases: str) -> dict[str, Callable[[], Problem]]:
    words = [case.split() for case in cases]
    return {name: partial(load, name, *map(int, sizes)) for name, *sizes in words}


GROUPS = {
    "tuned on": {
        **_cutest("HS21", "HS35", "HS49", "HS53", "HS112", "HS118", "DUAL1", "DUALC1", "LOTSCHD"),
        **_cutest("CVXQP1 100", "QPCBLEND", "MOSARQP1", "GENHS28", "PORTFL1"),
        "sectors": sectors,
        "monotone": partial(shape_restricted, 1),
        "transport": partial(transport, 12, 0.1),
        "huber": partial(_with_rows, callbacks.huber, 10, 30),
        "logistic-in-a-box": partial(_with_rows, composite.logistic_in_a_box, 5, 20),
    },
    "held out": {
        **_cutest("HS28", "HS48", "HS50", "HS76", "HS268", "AVGASA", "DUAL2", "LSQFIT", "HS52"),
        **_cutest("TAME", "AVGASB", "DUAL4", "PORTFL4", "ZECEVIC2"),
        "support-vectors": support_vectors,
        "convex": partial(shape_restricted, 2),
        "wider-transport": partial(transport, 16, 0.2),
        "poisson": partial(_with_rows, callbacks.poisson, 20, 20),
        "log-sum-exp": partial(_with_rows, partial(callbacks.log_sum_exp, 0.05), 3, 60),
    },
}


def peer(problem: Problem, method: str) -> None:
    assert problem.rows
    A, lower, upper = problem.rows.A, problem.rows.lb, problem.rows.ub
    parts = [own for own in (lower == upper, lower < upper) if own.any()]
    tight = (
        {"ftol": 1e-16}
        if method == "SLSQP"
        else {"gtol": 1e-14, "xtol": 1e-16, "barrier_tol": 1e-14}
    )
    with warnings.catch_warnings(), contextlib.suppress(ValueError, np.linalg.LinAlgError):
        warnings.simplefilter("ignore")
        scipy.optimize.minimize(
            problem.fun,
            problem.x0,
            jac=True,
            method=method,
            bounds=Bounds(problem.lower, problem.upper),
            constraints=[LinearConstraint(A[own], lower[own], upper[own]) for own in parts],
            options={"maxiter": PEER_STEPS, **tight},
        )


def _values(solve: Callable[[Problem], object], problem: Problem) -> Array:
    """At each evaluation, or infinity where that is not feasible."""
    values = []

    def fun(x: Array) -> Evaluation:
        value, gradient = problem.fun(x)
        values.append(value if problem.violation(x) <= FEASIBILITY and value == value else math.inf)
        return value, gradient

    solve(problem._replace(fun=fun))
    return np.array(values)


def count(problem: Problem) -> list[float]:
    limits = {"bounds": Bounds(problem.lower, problem.upper), "constraints": problem.rows}
    problem = problem._replace(x0=aamd.minimize(lambda x: (0.0, 0 * x), problem.x0, **limits).x)
    solvers = ours, partial(peer, method="SLSQP"), partial(peer, method="trust-constr")
    runs = [_values(solve, problem) for solve in solvers]
    least = min(run.min() for run in runs)
    target = least + ACCURACY * (runs[0][0] - least) + 1e-14 * abs(least)
    counts = [min(np.flatnonzero(run <= target) + 1, default=math.inf) for run in runs]
    return [*counts, min(counts[1:])]


def large(size: int) -> None:
    """A separable function in units over two decades, on x >= 0, with 100 sparse rows."""
    rng = np.random.default_rng(0)
    A = sparse.random(100, size, 0.02, "csr", random_state=rng)
    centre, units = rng.standard_normal(size), 10 ** rng.uniform(-1, 1, size)
    sides = A @ rng.random(size)
    rows = LinearConstraint(A, sides - np.arange(100) % 2, sides)

    def fun(x: Array) -> Evaluation:
        root = np.hypot(1, units * (x - centre))
        return root.sum(), units**2 * (x - centre) / root

    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    began, before = time.perf_counter(), peak_resident_bytes()
    fit = aamd.minimize(fun, np.zeros(size), bounds=(0, None), constraints=rows)
    extra = peak_resident_bytes() - before
    violation = -min(room.min() for room in rows.residual(fit.x))
    print(
        f"{size:,} variables: {fit.status} in {fit.nfev} evaluations and "
        f"{time.perf_counter() - began:.1f} s, feasible to {violation:.0e}, "
        f"{extra / 8 / size:.0f} doubles for each variable"
    )


if __name__ == "__main__":
    if "--large" in sys.argv:
        large(int(sys.argv[-1]))
    else:
        tabulate(GROUPS, ["aamd", "SLSQP", "trust-constr", "The better"], count, __doc__)
