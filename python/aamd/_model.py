"""Linear models."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import (
    NOTHING,
    Floats,
    as_entries,
    as_floats,
    as_integer,
    as_limits,
    as_number,
    check_finite,
)
from ._native import core
from ._progress import Progress
from ._results import GLMResult, PathResult, Result, Status, warn_unless_converged
from ._settings import Settings, choice
from ._tables import open_table

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

_FAMILIES = ("gaussian", "logistic", "multinomial", "poisson", "gamma", "huber")


class _Model:
    """A GLM's description in the form that the core reads. The core checks the values."""

    def __init__(
        self,
        family: str,
        alpha: float,
        l1_ratio: float,
        fit_intercept: bool,
        penalty_factor: ArrayLike | None = None,
        bounds: Any = None,
        huber_delta: float = 1.0,
    ) -> None:
        self.family = choice(family, "family", _FAMILIES)
        self.alpha = as_number(alpha, "alpha")
        self.l1_ratio = as_number(l1_ratio, "l1_ratio")
        self.fit_intercept = bool(fit_intercept)
        self.huber_delta = as_number(huber_delta, "huber_delta")
        self.penalty_factor = self.lower = self.upper = NOTHING
        if penalty_factor is not None:
            self.penalty_factor = as_entries(penalty_factor, "penalty_factor")
        if bounds is not None:
            if hasattr(bounds, "lb"):
                bounds = bounds.lb, bounds.ub
            if not hasattr(bounds, "__len__") or len(bounds) != 2:
                raise ValueError("bounds must be a pair (lower, upper) of numbers, arrays or None")
            self.lower = as_limits(bounds[0], -math.inf, "bounds")
            self.upper = as_limits(bounds[1], math.inf, "bounds")

    def result(self, fields: dict[str, Any], features: int, classes: int) -> GLMResult:
        x = fields["x"]
        coef = x[: features * classes].copy()
        intercept = x[features * classes :].copy() if self.fit_intercept else np.zeros(classes)
        if classes == 1:
            return GLMResult(**fields, coef=coef, intercept=float(intercept[0]))
        return GLMResult(**fields, coef=coef.reshape(features, classes), intercept=intercept)

    def solve(self, table: core.Table, x0: ArrayLike | None, settings: Settings) -> GLMResult:
        """Never warns, so that an estimator can give one warning for many solves."""
        with Progress.of_steps(settings) as progress:
            raw, features, classes = core.solve_glm(table, self, _start(x0), settings)
            progress.finish(raw)
        return self.result(settings.result_fields(raw), features, classes)

    def solve_path(
        self, table: core.Table, grid: Floats, count: int, eps: float, settings: Settings
    ) -> tuple[list[float], list[GLMResult]]:
        """The alphas and their results, in the order of the grid. Never warns."""
        alphas: dict[int, float] = {}
        results: dict[int, GLMResult] = {}

        def keep(place: int, alpha: float, raw: dict[str, Any], features: int, width: int) -> None:
            alphas[place] = alpha
            results[place] = self.result(settings.result_fields(raw), features, width)
            progress.point(alpha, raw)

        with Progress(settings.verbose, "point", max(count, 0)) as progress:
            core.glm_path(table, self, grid, count, eps, settings, keep)
        places = sorted(results)
        return [alphas[place] for place in places], [results[place] for place in places]


def _start(x0: ArrayLike | None) -> Floats | None:
    if x0 is None:
        return None
    start = as_floats(x0, "x0")
    check_finite(start, "x0")
    return start.reshape(-1)


def _solve_paper_model(
    solve: Callable[..., dict[str, Any]],
    A: Any,
    b: Any,
    strength: float,
    x0: ArrayLike | None,
    options: dict[str, Any],
) -> Result:
    settings = Settings(**options)
    table = open_table(A, b, names=("A", "b"))
    with Progress.of_steps(settings) as progress:
        raw = solve(table, strength, _start(x0), settings)
        progress.finish(raw)
    result = Result(**settings.result_fields(raw))
    warn_unless_converged(result)
    return result


def solve_logistic(
    A: Any, b: ArrayLike, mu: float, *, x0: ArrayLike | None = None, **options: Any
) -> Result:
    """Logistic regression with the paper's regularizer. Minimizes::

        (1 - mu) * mean(log(1 + exp(-b * (A @ x)))) + mu * sum(2 log(1 + exp(x)) - x)

    Parameters
    ----------
    A : matrix of shape (n, d)
        As X in `solve_glm`.
    b : array_like of shape (n,)
        Labels in {-1, 1} or {0, 1}; 0 counts as -1.
    mu : float
        ``0 <= mu < 1``.
    x0, **options
        As for `solve_glm`.

    Returns
    -------
    Result
    """
    return _solve_paper_model(core.solve_logistic, A, b, as_number(mu, "mu"), x0, options)


def solve_lasso(
    A: Any, b: ArrayLike, lam: float, *, x0: ArrayLike | None = None, **options: Any
) -> Result:
    """The LASSO. Minimizes ``|A @ x - b|**2 / 2 + lam * sum(abs(x))``.

    Parameters
    ----------
    A : matrix of shape (n, d)
        As X in `solve_glm`.
    b : array_like of shape (n,)
    lam : float
        Non-negative.
    x0, **options
        As for `solve_glm`.

    Returns
    -------
    Result
    """
    return _solve_paper_model(core.solve_lasso, A, b, as_number(lam, "lam"), x0, options)


def solve_glm(
    X: Any,
    y: ArrayLike,
    family: str = "gaussian",
    *,
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    bounds: Any = None,
    huber_delta: float = 1.0,
    x0: ArrayLike | None = None,
    **options: Any,
) -> GLMResult:
    """Fit a generalized linear model. Minimizes, over w and the intercept c::

        average(loss(y, X @ w + c + offset), weights=sample_weight)
          + alpha * sum(penalty_factor * (l1_ratio * abs(w) + (1 - l1_ratio) * w**2 / 2))

    Parameters
    ----------
    X : matrix of shape (n, d)
        An array, a DataFrame, a SciPy sparse matrix, or a Dask array or DataFrame.
    y : array_like of shape (n,)
    family : str
        The loss of y and its predictor t:

        - "gaussian": ``(t - y)**2 / 2``
        - "logistic": ``log(1 + exp(t)) - y * t``, y in {0, 1}; -1 may stand for 0
        - "multinomial": ``logsumexp(t) - t[y]``, y in 0, ..., K-1
        - "poisson": ``exp(t) - y * t``, y >= 0
        - "gamma": ``y * exp(-t) + t``, y > 0
        - "huber": ``r**2 / 2`` up to ``r = abs(t - y) = huber_delta``, and linear beyond
    alpha, l1_ratio : float
    fit_intercept : bool
    sample_weight : array_like of shape (n,), optional
    offset : array_like of shape (n,), or (n, K) for the multinomial family, optional
    penalty_factor : array_like of shape (d,), optional
        Zero leaves a feature unpenalized.
    bounds : (lower, upper), optional
        Limits on w. Each is a number, an array of shape (d,), or None.
    huber_delta : float
    x0 : array_like, optional
        A warm start: an earlier result's `x`, or the coefficients alone.

    Other Parameters
    ----------------
    method : {"auto", "aamd", "aamd0"}
        Fitted geometry and working sets; the paper's algorithm; or always its homotopy.
    mirror : object, optional
        From `aamd.mirrors`, or with the same methods. It acts on the whole of `x`.
    tol : float, default 1e-8
        Converged means ``gap <= tol * (F_null - fun)``, where F_null is the objective with w = 0
        and the best intercept.
    max_iter : int, default 100000
    max_time : float, optional
        In seconds.
    callback : callable, optional
        Gets an `Iterate` after each step, and may raise StopIteration.
    history, verbose : bool
        Record each step in the result; show progress.
    n_threads : int, optional
        By default OMP_NUM_THREADS, or else the CPUs that this process may use.

    Returns
    -------
    GLMResult
    """
    model = _Model(family, alpha, l1_ratio, fit_intercept, penalty_factor, bounds, huber_delta)
    settings = Settings(**options)
    result = model.solve(open_table(X, y, sample_weight, offset), x0, settings)
    warn_unless_converged(result)
    return result


def glm_path(
    X: Any,
    y: ArrayLike,
    family: str = "gaussian",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    eps: float = 1e-3,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    bounds: Any = None,
    huber_delta: float = 1.0,
    **options: Any,
) -> PathResult:
    """`solve_glm` along a grid of alpha, with warm starts and one set-up.

    Parameters
    ----------
    alphas : array_like, optional
        The grid, in any order; the result keeps that order.
    n_alphas, eps
        Without `alphas`: that many values on a log scale, from alpha_max, where the first
        penalized coefficient is about to enter, down to ``eps * alpha_max``.
    X, y, family, l1_ratio, fit_intercept, sample_weight, offset, penalty_factor, bounds
        As for `solve_glm`.
    huber_delta
        As for `solve_glm`.
    **options
        As for `solve_glm`, without `x0` and `history`. `max_iter` limits each point, and
        `max_time` the whole path.

    Returns
    -------
    PathResult
    """
    model = _Model(family, 0.0, l1_ratio, fit_intercept, penalty_factor, bounds, huber_delta)
    settings = Settings(**options)
    if settings.history:
        raise TypeError("glm_path keeps no history; call solve_glm at the alpha of interest")
    grid = NOTHING if alphas is None else as_entries(alphas, "alphas")
    count = as_integer(n_alphas, "n_alphas") if alphas is None else grid.size
    table = open_table(X, y, sample_weight, offset)
    values, results = model.solve_path(table, grid, count, as_number(eps, "eps"), settings)
    failed = [
        i for i, r in enumerate(results) if r.status not in (Status.converged, Status.stopped)
    ]
    if failed:
        context = f"{len(failed)} of {count} points, the first at alpha={values[failed[0]]:.3g}: "
        warn_unless_converged(results[failed[0]], context)
    return PathResult(
        alphas=np.array(values),
        coefs=np.array([result.coef for result in results]),
        intercepts=np.array([result.intercept for result in results]),
        gaps=np.array([math.inf if result.gap is None else result.gap for result in results]),
        nits=np.array([result.nit for result in results]),
        statuses=tuple(result.status for result in results),
    )
