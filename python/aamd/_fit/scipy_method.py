"""AAMD as a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import math
import warnings
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._input.bounds import read_scipy_bounds
from .._input.callbacks import CustomObjective
from .._input.reals import Floats
from .._results.result import Iterate, Status
from .minimize import minimize
from .settings import Settings

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

_SCIPY_NAMES = {"gtol": "tol", "maxiter": "max_iter", "maxfun": "max_nfev", "disp": "verbose"}

# Where SciPy's BFGS has the same ending, its number.
_CODES = {
    Status.converged: 0,
    Status.max_iter: 1,
    Status.max_time: 1,
    Status.max_nfev: 1,
    Status.stalled: 2,
    Status.non_finite: 3,
    Status.unbounded: 4,
    Status.infeasible: 5,
    Status.stopped: 99,
}
_STOPPED = "`callback` raised `StopIteration`."  # As from every method of SciPy.


class _FlatObjective(CustomObjective):
    """SciPy's own methods take a gradient of any shape that has the right size."""

    def _checked(self, gradient: Any, x: Floats) -> Floats:
        flat = gradient is not None and np.size(gradient) == x.size
        return super()._checked(np.ravel(gradient) if flat else gradient, x)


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
    known = {"mu", "penalty", "max_nfev", *inspect.signature(Settings).parameters} - {"unknown"}
    own = {name: value for name, value in options.items() if name in known}
    own.update({ours: options[name] for name, ours in _SCIPY_NAMES.items() if name in options})
    for name in "max_iter", "max_nfev":
        if isinstance(limit := own.get(name), float | np.floating):
            own[name] = math.ceil(min(float(limit), 2**62))
    unknown = [
        name
        for name, value in options.items()
        if name not in known and name not in _SCIPY_NAMES and value is not None
    ]
    if unknown:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4
        )
    return own


def _listener(callback: Callable[..., object], OptimizeResult: type) -> Callable[[Iterate], object]:
    """SciPy tells its two forms of callback apart by the name of the parameter."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        names = set()
    if names == {"intermediate_result"}:
        return lambda iterate: callback(intermediate_result=OptimizeResult(vars(iterate)))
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
        As for SciPy. `fun` is only called within the bounds, which combine with an L1 penalty.
    jac : callable or True
        Required.
    hess, hessp
        Not used.
    constraints
        One or more `scipy.optimize.LinearConstraint`. `fun` is only called within them.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)``. It may raise StopIteration.
    **options
        SciPy's `tol` or `gtol`, `maxiter`, `maxfun` and `disp`, and any option of `aamd.minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev` and `njev`, and the
        `residual`, `gap`, `history` and `multipliers` of a `Result`.
    """
    size = np.size(x0)
    args = args if isinstance(args, tuple) else (args,)
    objective = _Counted(_FlatObjective(fun, jac, args, (size,)))
    options = _own_options(options)
    if bounds is not None:
        lower, upper = read_scipy_bounds(bounds, size)
        options["bounds"] = SimpleNamespace(lb=lower, ub=upper)
    if callback is not None:
        options["callback"] = _listener(callback, OptimizeResult)
    result = minimize(objective, np.ravel(x0), constraints=constraints, **options)
    gradient = objective.gradient(result.x)
    return OptimizeResult(
        x=result.x,
        fun=result.fun,
        jac=gradient,
        success=result.success,
        status=_CODES[result.status],
        message=_STOPPED if result.status is Status.stopped else result.message,
        nit=result.nit,
        nfev=objective.values,
        njev=objective.gradients,
        residual=result.residual,
        gap=result.gap,
        history=result.history,
        multipliers=result.multipliers,
    )
