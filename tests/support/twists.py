"""Harder ways to put a drawn problem to aamd. Each says which problem its answer must solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import aamd
from tests.support.link_references import EDGED, ORDINAL
from tests.support.reference import Problem

RESIDUAL = ("gaussian", "huber", "quantile")


@dataclass
class Case:
    problem: Problem
    solve: Callable[..., Any]  # Takes options, and returns a result whose x is the problem's.
    starts: tuple = ()  # For the reference, beside the answer.
    has_objective: bool = True  # Whether `fun` and `gap` are the problem's.


def plain(problem, matrix, starts=()):
    return Case(problem, lambda **own: aamd.solve_glm(**problem.arguments(X=matrix), **own), starts)


def _with_columns(problem, columns):
    """Further ones, with neither a penalty nor bounds."""
    d, count = problem.X.shape[1], columns.shape[1]

    def extended(values, default, added):
        return np.r_[np.broadcast_to(default if values is None else values, d), [added] * count]

    bounds = problem.bounds and (
        extended(problem.bounds[0], -np.inf, -np.inf),
        extended(problem.bounds[1], np.inf, np.inf),
    )
    factors = extended(problem.penalty_factor, 1.0, 0.0)
    return replace(problem, X=np.c_[problem.X, columns], penalty_factor=factors, bounds=bounds)


def _offset(problem):
    return 0.0 if problem.offset is None else problem.offset


def dominant_column(rng, problem, matrix):
    """It explains nearly all of y, by its size or by its coefficient."""
    if problem.family not in RESIDUAL or problem.bounds:
        return None
    X, j = problem.X.copy(), rng.randint(problem.X.shape[1])
    column, size = rng.standard_normal(len(X)), 10 ** rng.uniform(3, 8)
    X[:, j] = column * (np.abs(X[:, j]).max() or 1) * rng.choice([1, size])
    return plain(replace(problem, X=X, y=problem.y + size * problem.y.std() * column), X)


def dominant_response(rng, problem, matrix):
    if problem.family != "gaussian":
        return None
    Y = np.c_[10 ** rng.uniform(3, 12) * rng.permutation(problem.y), problem.y]
    offset = None if problem.offset is None else np.c_[problem.offset, problem.offset]

    def solve(**own):
        fit = aamd.solve_glm(**problem.arguments(X=matrix, y=Y, offset=offset), **own)
        return replace(fit, x=fit.x[1::2])

    return Case(problem, solve, has_objective=False)


def wide_offset(rng, problem, matrix):
    """A free column undoes it. Without an intercept that may be one of ones."""
    if problem.family == "multinomial":
        return None
    n, is_constant = len(problem.y), not problem.fit_intercept and problem.family != "cox"
    column = np.ones(n) if is_constant else rng.randint(4, size=n) / 3
    size = rng.choice([-1, 1]) * 10 ** rng.uniform(1, 2.5)
    size *= 1e4 * problem.y.std() if problem.family in RESIDUAL else 1
    near = _with_columns(problem, column[:, None])
    start = near.solve()
    start[problem.X.shape[1]] -= size
    return plain(replace(near, offset=_offset(problem) + size * column), near.X, (start,))


def units_of_y(rng, problem, matrix):
    """A power of two from 1e-100 to 1e100, so that the two problems are exactly one."""
    unit = 2.0 ** rng.randint(-310, 310)
    if problem.family == "gamma" and problem.fit_intercept:

        def shifted(**own):
            fit = aamd.solve_glm(**problem.arguments(X=matrix, y=unit * problem.y), **own)
            return replace(fit, x=fit.x - np.log(unit) * (np.arange(fit.x.size) == fit.coef.size))

        return Case(problem, shifted, has_objective=False)
    if problem.family == "inverse_gamma" and not (problem.alpha or problem.bounds):
        offset = None if problem.offset is None else problem.offset / unit

        def inverted(**own):
            fit = aamd.solve_glm(
                **problem.arguments(X=matrix, y=unit * problem.y, offset=offset), **own
            )
            return replace(fit, x=fit.x * unit)

        return Case(problem, inverted, has_objective=False)
    if problem.family not in RESIDUAL:
        return None
    is_quantile = problem.family == "quantile"
    scale = unit if is_quantile else unit**2
    l1, ridge = problem.alpha * problem.l1_ratio, problem.alpha * (1 - problem.l1_ratio)
    l1, ridge = l1 * (scale / unit), ridge * (scale / unit**2)
    if l1 and ridge:  # One l1_ratio cannot hold so unequal a mix.
        return None
    scaled = replace(
        problem,
        y=unit * problem.y,
        alpha=l1 + ridge,
        offset=None if problem.offset is None else unit * problem.offset,
        bounds=problem.bounds and tuple(b if b is None else unit * b for b in problem.bounds),
        huber_delta=problem.huber_delta if is_quantile else unit * problem.huber_delta,
    )

    def solve(**own):
        fit = aamd.solve_glm(**scaled.arguments(X=matrix), **own)
        return replace(fit, x=fit.x / unit, fun=fit.fun / scale, gap=fit.gap and fit.gap / scale)

    return Case(problem, solve)


def huge_entry(rng, problem, matrix):
    """Where its row's loss can vanish, it has the sign that makes it vanish."""
    start, X = problem.solve(), problem.X.copy()
    i, j = rng.randint(len(X)), rng.randint(X.shape[1])
    sign = np.sign(start[j * problem.classes]) * (1 if problem.y[i] > 0 else -1)
    X[i, j] = (sign or 1) * (np.abs(X[:, j]).max() or 1) * 10 ** rng.uniform(4, 15)
    return plain(replace(problem, X=X), X, (start,))


def absorbed(rng, problem, matrix):
    """Two factors, dealt in the order of y so that few levels have one outcome."""
    n, d = problem.X.shape
    if problem.family in ("multinomial", "quantile", "cox", "squared_hinge") or n < 30:
        return None
    ranks = problem.y.argsort().argsort()
    a, b = ranks % rng.randint(2, min(n // 10, 12)), rng.randint(2, size=n)
    joint = _with_columns(problem, np.c_[np.eye(a.max() + 1)[a], np.eye(2)[b]])
    table = pd.DataFrame(problem.X).add_prefix("x").assign(a=a, b=b)

    def solve(**own):
        fit = aamd.solve_glm(**problem.arguments(X=table), absorb=["a", "b"], **own)
        effects = [
            fit.effects[name].get(k, 0) for name in "ab" for k in range(table[name].max() + 1)
        ]
        return replace(fit, x=np.r_[fit.x[:d], effects])

    return Case(replace(joint, fit_intercept=False), solve)


def path(rng, problem, matrix):
    if not problem.alpha:
        return None
    alphas = problem.alpha * np.geomspace(10 ** rng.uniform(0.3, 2), 1, rng.randint(3, 20))
    arguments = problem.arguments(X=matrix, alphas=alphas)
    del arguments["alpha"]
    return Case(problem, lambda **own: aamd.glm_path(**arguments, **own).at(alphas[-1]))


TWISTS = dominant_column, dominant_response, wide_offset, units_of_y, huge_entry, absorbed, path


def twisted(seed, problem, matrix):
    """A case and its name. Two in three have a twist that suits them."""
    rng = np.random.RandomState([seed, 1])
    for place in rng.permutation(len(TWISTS)) if rng.randint(3) else ():
        if problem.family in (*EDGED, *ORDINAL) and TWISTS[place] not in (path, units_of_y):
            continue
        with np.errstate(all="ignore"):
            if case := TWISTS[place](rng, problem, matrix):
                return case, TWISTS[place].__name__
    return plain(problem, matrix), "none"
