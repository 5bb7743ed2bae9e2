"""AAMD as a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ._extras import require
from ._input.arrays import Floats, as_limits
from ._input.callbacks import CustomObjective
from ._minimize import minimize
from ._results import Iterate, Status
from ._settings import Settings
from .penalties import Box

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

_SCIPY_NAMES = {"gtol": "tol", "maxiter": "max_iter", "disp": "verbose"}

# Where SciPy's BFGS has the same ending, its number.
_CODES = {
    Status.converged: 0,
    Status.max_iter: 1,
    Status.max_time: 1,
    Status.stalled: 2,
    Status.non_finite: 3,
    Status.unbounded: 4,
    Status.stopped: 99,
}


class _Counted:
    """Counts evaluations, and keeps the last gradient, which is usually the solution's."""

    def __init__(self, objective: CustomObjective) -> None:
        self._objective = objective
        self._last: tuple[Floats, Floats] | None = None
        self.values = self.gradients = 0

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        value, gradient = self._objective(x.copy())
        self.values += 1
        if math.isfinite(value):
            self.gradients += 1
            self._last = x, gradient.flatten()
        else:
            self._last = x, np.full(x.size, np.nan)
        return value, gradient

    def gradient(self, x: Floats) -> Floats:
        if self._last is None or not np.array_equal(self._last[0], x):
            self(x)
        assert self._last is not None
        return self._last[1]


def _own_options(options: dict[str, Any]) -> dict[str, Any]:
    """Unknown options are dropped, since the protocol lets SciPy add to them."""
    known = {"mu", "penalty", *inspect.signature(Settings).parameters} - {"unknown"}
    own = {name: value for name, value in options.items() if name in known}
    own.update({ours: options[name] for name, ours in _SCIPY_NAMES.items() if name in options})
    unknown = [
        name
        for name, value in options.items()
        if name not in known and name not in _SCIPY_NAMES and value is not None
    ]
    if unknown:
        category = require("scipy.optimize", "scipy").OptimizeWarning
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", category, stacklevel=4)
    return own


def _box(bounds: Any, size: int) -> Box | None:
    if hasattr(bounds, "lb"):
        sides = bounds.lb, bounds.ub
    elif all(hasattr(pair, "__len__") and len(pair) == 2 for pair in bounds):
        sides = [pair[0] for pair in bounds], [pair[1] for pair in bounds]
    else:
        raise ValueError("bounds must be a scipy.optimize.Bounds, or a (min, max) for each entry")
    lower, upper = as_limits(sides[0], -math.inf, "bounds"), as_limits(sides[1], math.inf, "bounds")
    if not {lower.size, upper.size} <= {1, size}:
        raise ValueError(f"bounds has {max(lower.size, upper.size)} entries, but x0 has {size}")
    if np.isneginf(lower).all() and np.isposinf(upper).all():
        return None
    return Box(lower, upper)


def _listener(callback: Callable[..., object], result_type: type) -> Callable[[Iterate], object]:
    """SciPy tells its two forms of callback apart by the name of the parameter."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        names = set()
    if names == {"intermediate_result"}:
        return lambda iterate: callback(intermediate_result=result_type(vars(iterate)))
    return lambda iterate: callback(iterate.x)


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: object = None,
    hessp: object = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """Minimize a smooth convex function, as ``scipy.optimize.minimize(method=scipy_method)``.

    Parameters
    ----------
    fun, x0, args, bounds
        As for SciPy. `fun` is only called within the bounds.
    jac : callable or True
        Required.
    hess, hessp
        Not used.
    constraints
        Must be empty.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)``. It may raise StopIteration.
    **options
        SciPy's `tol` or `gtol`, `maxiter` and `disp`, and any option of `aamd.minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev` and `njev`, and the
        `residual`, `gap` and `history` of a `Result`.
    """
    result_type = require("scipy.optimize", "scipy").OptimizeResult
    if constraints:
        raise ValueError(
            "scipy_method takes bounds but no general constraints; for a simplex or another set "
            "with a projection, pass options={'penalty': ...}"
        )
    objective = _Counted(CustomObjective(fun, jac, args if isinstance(args, tuple) else (args,)))
    options = _own_options(options)
    box = None if bounds is None else _box(bounds, np.size(x0))
    if box is not None:
        if options.get("penalty") is not None:
            raise ValueError("give either bounds or a penalty, not both")
        options["penalty"] = box
    if callback is not None:
        options["callback"] = _listener(callback, result_type)
    result = minimize(objective, x0, **options)
    gradient = objective.gradient(result.x)
    return result_type(
        x=result.x,
        fun=result.fun,
        jac=gradient,
        success=result.success,
        status=_CODES[result.status],
        message=result.message,
        nit=result.nit,
        nfev=objective.values,
        njev=objective.gradients,
        residual=result.residual,
        gap=result.gap,
        history=result.history,
    )
