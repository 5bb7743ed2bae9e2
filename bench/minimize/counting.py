"""Counts the evaluations that a solver needs to come within 1e-8 (F(x0) - F*) of the minimum."""

import argparse
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from statistics import geometric_mean
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

from bench import timing
from bench.datasets import Array

Evaluation = tuple[float, Array]
Function = Callable[[Array], Evaluation]

ACCURACY = 1e-8
FEASIBILITY = 1e-9
MAX_EVALUATIONS = 20_000


class Problem(NamedTuple):
    """fun(x) + l1 |x|_1, or fun(x) within bounds and linear constraints."""

    fun: Function
    x0: Array
    lower: float | Array = -math.inf
    upper: float | Array = math.inf
    l1: float = 0.0
    rows: scipy.optimize.LinearConstraint | None = None
    options: Mapping[str, Any] = MappingProxyType({})  # For aamd.

    def violation(self, x: Array) -> float:
        sides = [self.lower - x, x - self.upper]
        if self.rows:
            sides += [-room for room in self.rows.residual(x)]
        return float(max(side.max() for side in sides))

    def value(self, x: Array) -> float:
        return self.fun(x)[0] + self.l1 * np.abs(x).sum()


def lbfgsb(problem: Problem, memory: int = 10) -> float:
    """The least value found. Its tolerances are too tight to end a count."""
    fun, x0, lower, upper, l1 = problem[:5]
    if l1:

        def split(parts: Array) -> Evaluation:
            value, gradient = fun(parts[: len(x0)] - parts[len(x0) :])
            return value + l1 * parts.sum(), np.concatenate([l1 + gradient, l1 - gradient])

        return lbfgsb(Problem(split, np.concatenate([x0, -x0]).clip(0), lower=0.0), memory)
    limits = dict.fromkeys(("maxfun", "maxiter"), MAX_EVALUATIONS)
    options = {"gtol": 1e-13, "ftol": 0, "maxcor": memory, **limits}
    bounds = scipy.optimize.Bounds(lower, upper)
    return float(
        scipy.optimize.minimize(
            fun, x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).fun
    )


_long_lbfgsb = partial(lbfgsb, memory=30)


def ours(problem: Problem) -> float:
    import aamd

    fun, x0, lower, upper, l1, rows, own = problem
    options = {"penalty": aamd.penalties.L1(l1) if l1 else None, "tol": 1e-13, **own}
    options |= {"bounds": (lower, upper), "constraints": rows, "max_nfev": MAX_EVALUATIONS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        return aamd.minimize(fun, x0, **options).fun


def target_value(problem: Problem, reference: Callable[[Problem], float] = _long_lbfgsb) -> float:
    """The value to reach. F* comes from L-BFGS-B with a long memory, run until it stalls."""
    optimum = reference(problem)
    return optimum + ACCURACY * (problem.value(problem.x0) - optimum)


class _TargetReachedError(Exception):
    """Ends a run from inside the callback, which works alike for every solver."""


def evaluations(solve: Callable[[Problem], object], problem: Problem, target: float) -> float:
    """The calls of `fun` up to the first that reaches `target`, or infinity if none does."""
    count = 0

    def counted(x: Array) -> Evaluation:
        nonlocal count
        count += 1
        value, gradient = problem.fun(x)
        reached = value <= target and value + problem.l1 * np.abs(x).sum() <= target
        if reached and (problem.rows is None or problem.violation(x) <= FEASIBILITY):
            raise _TargetReachedError
        return value, gradient

    try:
        solve(problem._replace(fun=counted, x0=problem.x0.copy()))
    except _TargetReachedError:
        return count
    return math.inf


def tabulate(
    groups: Mapping[str, Mapping[str, Callable[[], Any]]],
    columns: list[str],
    count: Callable[[Any], list[float]],
    description: str | None,
) -> None:
    """The command that prints each problem's counts, and each group's geometric means."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help="problems or groups; default: all")
    names = parser.parse_args().names
    rows = []
    for group, problems in groups.items():
        chosen = [name for name in problems if not names or {name, group} & set(names)]
        with np.errstate(all="ignore"), threadpool_limits(1):
            counts = [count(problems[name]()) for name in chosen]
        for name, own in zip(chosen, counts, strict=True):
            rows.append([name, *(f"{n:,}" if n < math.inf else "not reached" for n in own)])
        if chosen:
            means = np.exp(np.log(counts).mean(axis=0))
            rows.append([f"**{group}**", *(f"**{n:,.1f}**" if n < math.inf else "" for n in means)])
    timing.print_table(["Problem", *columns], rows)


def compare(problems: dict[str, Callable[[], Problem]], description: str | None) -> None:
    """The command that prints a table of aamd against L-BFGS-B."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(problems)}; default: all")
    parser.add_argument("--peers-only", action="store_true", help="do not run aamd")
    options = parser.parse_args()
    if unknown := set(options.names) - set(problems):
        parser.error(f"unknown callback: {', '.join(sorted(unknown))}")
    rows, ratios = [], []
    for name in options.names or problems:
        problem = problems[name]()
        # Overflow at a trial point is for the solver to handle. Threads would vary the rounding.
        with np.errstate(over="ignore", invalid="ignore"), threadpool_limits(1):
            target = target_value(problem)
            theirs = evaluations(lbfgsb, problem, target)
            count = math.nan if options.peers_only else evaluations(ours, problem, target)
        ratios.append(count / theirs)
        cells = (f"{number:,}" for number in (len(problem.x0), count, theirs))
        rows.append([name, *cells, f"{ratios[-1]:.2f}"])
    mean = geometric_mean(ratios) if all(ratios) else math.nan
    rows.append(["**geometric mean**", "", "", "", f"**{mean:.2f}**"])
    timing.print_table(["Callback", "Variables", "aamd", "L-BFGS-B", "Ratio"], rows)
