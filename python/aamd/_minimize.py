"""Minimization of the user's own function."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.arrays import Floats, as_floats, as_number, as_vector, check_finite
from ._input.callbacks import CustomObjective
from ._native import core
from ._progress import Progress
from ._results import Result, warn_unless_converged
from ._settings import Settings
from .objectives import _Objective
from .penalties import _native_penalty

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    args: Any = (),
    jac: bool | Callable[..., Any] = True,
    mu: float | None = None,
    penalty: object = None,
    **options: Any,
) -> Result:
    """Minimize ``fun(x) + penalty(x)``, for a smooth convex `fun`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, or an instance from `aamd.objectives`. It may return infinity outside
        its domain. It gets a fresh x at every call.
    x0 : array_like of shape (d,)
        The start, which is first moved inside any constraint.
    args : tuple
    jac : True or callable
        True if `fun` returns ``(value, gradient)``; else ``jac(x, *args)`` gives the gradient.
    mu : float, optional
        A promise that ``fun - mu * phi`` is convex, where phi is `mirror`, or Euclidean if none is
        given. It yields `gap`, unless a step contradicts it.
    penalty : object, optional
        From `aamd.penalties`, or with the same methods.
    **options
        As for `solve_glm`, except that `tol` (default 1e-6) bounds `residual`.

    Returns
    -------
    Result
    """
    settings = Settings(**options)
    start = as_vector(np.atleast_1d(as_floats(x0, "x0")), "x0")
    check_finite(start, "x0")
    args = args if isinstance(args, tuple) else (args,)
    objective: Callable[[Floats], tuple[float, Floats]]
    if isinstance(fun, _Objective) and type(fun).__call__ is _Objective.__call__:
        if args:
            raise TypeError("a compiled objective takes no args")
        objective = fun._open(settings.n_threads)
    else:
        objective = CustomObjective(fun, jac, args)
    native_penalty = None if penalty is None else _native_penalty(penalty, start.size)
    strength = 0.0 if mu is None else as_number(mu, "mu")
    with Progress.of_steps(settings) as progress:
        raw = core.minimize(objective, start, settings, native_penalty, strength)
        progress.finish(raw)
    result = Result(**settings.result_fields(raw))
    warn_unless_converged(result)
    return result
