"""Checks what the user's own functions return, on their way into the core."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import as_floats
from .reals import Floats


def _scalar(value: Any, source: str) -> float:
    if isinstance(value, float):
        return value
    if value is None:
        raise TypeError(f"{source} must be a number, not None")
    array = as_floats(value, source)
    if array.size != 1:
        raise ValueError(f"{source} must be a scalar, but its shape is {array.shape}")
    return float(array.item())


def _like(value: Any, x: Floats, source: str) -> Floats:
    if value is None:
        raise TypeError(f"{source} must be an array, not None")
    array = as_floats(value, source)
    is_column = array.ndim == 1 and x.shape == (array.size, 1)
    if array.shape != x.shape and not is_column and not array.size == x.size == 1:
        raise ValueError(f"{source} must have the shape of x, {x.shape}, not {array.shape}")
    return array


def checked_operator(function: Callable[..., Any], source: str) -> Callable[[Floats], Floats]:
    return lambda v: _like(function(v), v, source)


def _check_methods(instance: object, argument: str, names: tuple[str, ...]) -> None:
    if isinstance(instance, type):
        raise TypeError(f"{argument} must be an instance, not the class {instance.__name__}")
    for name in names:
        if not callable(getattr(instance, name, None)):
            raise TypeError(f"{argument} must have a method {name}(), but {instance!r} has none")


class CustomObjective:
    """`fun` and `jac`, which take arrays of `shape`, as one function of a vector."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], shape: tuple[int, ...]
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {fun!r}")
        if jac is not True and not callable(jac):
            raise ValueError(
                "a gradient is required: pass jac=True if fun returns (value, gradient), or a "
                f"callable jac, not jac={jac!r}"
            )
        self._fun, self._jac, self._args, self._shape = fun, jac, args, shape

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        x = x.reshape(self._shape)
        if self._jac is True:
            pair = self._fun(x, *self._args)
            if isinstance(pair, float) and not np.isfinite(pair):
                return pair, x
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("with jac=True, fun must return a pair (value, gradient)")
            value = _scalar(pair[0], "the value of fun")
        else:
            value = _scalar(self._fun(x.copy(), *self._args), "the value of fun")
        # Outside the domain the gradient is not used, so it need not exist.
        if not np.isfinite(value):
            return value, np.zeros(x.size)
        gradient = pair[1] if self._jac is True else self._jac(x, *self._args)
        return value, self._checked(gradient, x)

    def _checked(self, gradient: Any, x: Floats) -> Floats:
        return _like(gradient, x, "the gradient")


class CustomMirror:
    def __init__(self, mirror: Any) -> None:
        self._exact = hasattr(mirror, "divergence")
        measure = "divergence" if self._exact else "value"
        _check_methods(mirror, "mirror", ("gradient", "conjugate_gradient", measure))
        self._mirror = mirror
        self.name = type(mirror).__name__

    def value(self, x: Floats) -> float:
        return _scalar(self._mirror.value(x), "mirror.value(x)")

    def gradient(self, x: Floats) -> Floats:
        return _like(self._mirror.gradient(x), x, "mirror.gradient(x)")

    def conjugate_gradient(self, dual: Floats) -> Floats | None:
        if hasattr(self._mirror, "in_dual_domain") and not self._mirror.in_dual_domain(dual.copy()):
            return None
        x = _like(self._mirror.conjugate_gradient(dual), dual, "mirror.conjugate_gradient(dual)")
        return x if np.isfinite(x).all() else None

    def divergence(self, x: Floats, y: Floats) -> float:
        if self._exact:
            return _scalar(self._mirror.divergence(x, y), "mirror.divergence(x, y)")
        move = x - y
        slope = float(self.gradient(y.copy()) @ move)
        start = self.value(y)
        direct = self.value(x.copy()) - start - slope
        if direct > 1e-10 * abs(start):
            return direct
        # The values cancel. Half the symmetrized divergence agrees to third order.
        return max(0.5 * (float(self.gradient(x) @ move) - slope), 0.0)


class CustomPenalty:
    """An operator of PyProximal takes vectors, and is called for its value: for a set, a truth."""

    def __init__(self, penalty: Any, shape: tuple[int, ...]) -> None:
        is_operator = callable(penalty) and not hasattr(penalty, "value")
        _check_methods(penalty, "penalty", ("prox",) if is_operator else ("value", "prox"))
        self._penalty, self._value = penalty, penalty if is_operator else penalty.value
        self._shape = (math.prod(shape),) if is_operator else shape
        self.name = type(penalty).__name__

    def value(self, x: Floats) -> float:
        value = self._value(x.reshape(self._shape))
        if isinstance(value, bool | np.bool_):
            return 0.0 if value else math.inf
        return _scalar(value, "penalty.value(x)")

    def prox(self, v: Floats, step: float) -> Floats:
        v = v.reshape(self._shape)
        return _like(self._penalty.prox(v, step), v, "penalty.prox(v, step)")
