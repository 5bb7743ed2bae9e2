"""Minimization of the user's own function."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats
from .._input.bounds import read_shaped_bounds
from .._input.callbacks import CustomObjective
from .._input.constraints import read_constraints, with_unit_sum
from .._input.reals import Floats, as_integer, as_number, check_finite
from .._results.result import Iterate, Result, warn_unless_converged
from .._runtime.native import core
from ..objectives import _Objective
from ..penalties import Simplex, _native_penalty
from .progress import Progress
from .settings import Settings, result_fields

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike


def _reshaping(
    listener: Callable[[Iterate], object], shape: tuple[int, ...]
) -> Callable[[Iterate], object]:
    return lambda iterate: listener(replace(iterate, x=iterate.x.reshape(shape)))


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    args: Any = (),
    jac: bool | Callable[..., Any] = True,
    mu: float | None = None,
    penalty: object = None,
    bounds: Any = None,
    constraints: Any = None,
    max_nfev: int | None = None,
    **options: Any,
) -> Result:
    """Minimize ``fun(x) + penalty(x)``, for a smooth convex `fun`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, or an instance from `aamd.objectives`. It may return infinity outside
        its domain. It gets a fresh x at every call.
    x0 : array_like
        The start, which is first moved inside any constraint. Its shape is that of every x and
        gradient; a number counts as a vector.
    args : tuple
    jac : True or callable
        True if `fun` returns ``(value, gradient)``; else ``jac(x, *args)`` gives the gradient.
    mu : float, optional
        A promise that ``fun - mu * phi`` is convex, where phi is `mirror`, or Euclidean if none is
        given. It yields `gap`, unless a step contradicts it.
    penalty : object, optional
        From `aamd.penalties`, or with the same methods, or an operator of PyProximal.
    bounds : (lower, upper), optional
        Numbers, arrays that broadcast to `x0`, or None; or a (min, max) for each entry, or a
        `scipy.optimize.Bounds`. They combine with `L1`, `ElasticNet` and `Simplex`.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Dense or sparse, on ``x.ravel()``. They combine with what bounds do, and with bounds.
    max_nfev : int, optional
        The most calls of `fun`.
    **options
        As for `solve_glm`, except that `tol` bounds `residual`. Without `tol`, the residual must
        be negligible at the function's own scale. The default method learns curvature on top of
        any `mirror`.

    Returns
    -------
    Result
    """
    settings = Settings(**options)
    start = np.atleast_1d(as_floats(x0, "x0"))
    check_finite(start, "x0")
    shape = start.shape
    args = args if isinstance(args, tuple) else (args,)
    objective: Callable[[Floats], tuple[float, Floats]]
    if isinstance(fun, _Objective) and type(fun).__call__ is _Objective.__call__:
        if args:
            raise TypeError("a compiled objective takes no args")
        objective = fun._open(settings.n_threads)
    else:
        objective = CustomObjective(fun, jac, args, shape)
    limits = None if bounds is None else read_shaped_bounds(bounds, shape)
    rows = read_constraints(constraints, start.size)
    count = 0 if rows is None else len(rows.lower)
    if type(penalty) is Simplex and limits is not None:
        rows, penalty = with_unit_sum(rows, start.size), None
        limits = np.maximum(limits[0], 0), limits[1]
    native_penalty = _native_penalty(penalty, limits, shape)
    most = None if max_nfev is None else min(as_integer(max_nfev, "max_nfev"), 2**62)
    if len(shape) > 1:
        settings.listeners = [_reshaping(listener, shape) for listener in settings.listeners]
    strength = 0.0 if mu is None else as_number(mu, "mu")
    with Progress.of_steps(settings) as progress:
        raw = core.minimize(
            objective, start.reshape(-1), settings, native_penalty, strength, rows, most
        )
        progress.finish(raw)
    raw |= {
        "x": raw["x"].reshape(shape),
        "multipliers": raw["multipliers"][:count] if count else None,
    }
    result = Result(**result_fields(raw))
    warn_unless_converged(result)
    return result
