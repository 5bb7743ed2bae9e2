"""Penalties and constraints for `aamd.minimize`.

Any object with ``value(x)`` and ``prox(v, step)`` is a penalty too, as is an operator of
PyProximal. Its prox returns the x that minimizes ``value(x) + |x - v|**2 / (2 * step)``.

A parameter is a number, has an entry for each of ``x.ravel()``, or broadcasts to x.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.arrays import as_entries, as_floats, as_limits
from ._input.bounds import flattened
from ._input.callbacks import CustomPenalty
from ._input.compiled import Compiled
from ._input.reals import Floats, as_integer, as_number
from ._runtime.native import core

if TYPE_CHECKING:
    from collections.abc import Iterable

    from numpy.typing import ArrayLike

__all__ = ["L1", "Box", "ElasticNet", "GroupL1", "NonNegative", "Simplex"]


def _shaped(value: Any, name: str, absent: float | None = None) -> Floats:
    """A copy, which keeps its shape if it has several axes."""
    if np.ndim(value) > 1:
        return as_entries(np.ravel(value), name).reshape(np.shape(value))
    return as_entries(value, name) if absent is None else as_limits(value, absent, name)


class _Penalty(Compiled[core.Penalty]):
    def value(self, x: ArrayLike) -> float:
        """The penalty at x; infinite if x breaks a constraint."""
        array = as_floats(x, "x")
        own = self._for_shape(array.shape)
        return own._native.value(own._point(array.ravel(), "x"))

    def prox(self, v: ArrayLike, step: float) -> Floats:
        """The x that minimizes ``value(x) + |x - v|**2 / (2 * step)``."""
        if not 0 < as_number(step, "step") < math.inf:
            raise ValueError("step must be finite and positive")
        array = np.atleast_1d(as_floats(v, "v"))
        own = self._for_shape(array.shape)
        return own._native.prox(own._point(array.ravel(), "v"), step).reshape(array.shape)

    def _for_shape(self, shape: tuple[int, ...]) -> _Penalty:
        """The same, with parameters that refer to ``x.ravel()``."""
        return self


class _Separable(_Penalty):
    """An elastic net within bounds."""

    def __init__(self, terms: list[Floats], *arguments: object) -> None:
        self._terms = terms
        is_shaped = any(own.ndim > 1 for own in terms)
        entries = map(np.ravel, np.broadcast_arrays(*terms) if is_shaped else terms)
        super().__init__(core.Penalty.bounded_elastic_net(*entries), *arguments)

    def _for_shape(self, shape: tuple[int, ...]) -> _Separable:
        if len(shape) < 2 or all(
            own.size in (1, math.prod(shape)) and own.ndim == 1 for own in self._terms
        ):
            return self
        name = f"{type(self).__name__}: parameters"
        return _Separable([np.ravel(flattened(own, shape, name)) for own in self._terms])


_ZERO, _LEAST, _MOST = np.zeros(1), np.full(1, -math.inf), np.full(1, math.inf)


class L1(_Separable):
    """``sum(lam * abs(x))``."""

    def __init__(self, lam: ArrayLike) -> None:
        entries = _shaped(lam, "lam")
        super().__init__([entries, _ZERO, _LEAST, _MOST], entries)


class ElasticNet(_Separable):
    """``sum(l1 * abs(x) + l2 * x**2 / 2)``."""

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        strengths = _shaped(l1, "l1"), _shaped(l2, "l2")
        super().__init__([*strengths, _LEAST, _MOST], *strengths)


class GroupL1(_Penalty):
    """``lam * sum(norm(x[group]) for group in groups)``.

    `groups` holds lists of indices that do not overlap, or one integer label for each coordinate,
    which may be an array of the shape of x. A coordinate in no list is not penalized.
    """

    def __init__(self, lam: float, groups: Iterable[Any]) -> None:
        # Lists of indices have no repeats.
        if isinstance(groups, np.ndarray) and np.unique(groups).size < groups.size:
            groups = groups.ravel()
        groups = [group if np.ndim(group) == 0 else list(group) for group in groups]
        self._size = None
        if groups and all(np.ndim(label) == 0 for label in groups):
            labels = np.array([as_integer(label, "a label in groups") for label in groups])
            members = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
            self._size = labels.size
        else:
            members = [[as_integer(j, "an index in groups") for j in group] for group in groups]
        strength = as_number(lam, "lam")
        super().__init__(core.Penalty.group_l1(strength, members), strength, groups)

    def _check_size(self, size: int) -> None:
        if self._size not in (None, size):
            raise ValueError(f"groups has {self._size} labels, but x has {size} entries")
        super()._check_size(size)


class Box(_Separable):
    """The constraint ``lower <= x <= upper``; None or infinity means no bound."""

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        limits = _shaped(lower, "lower", -math.inf), _shaped(upper, "upper", math.inf)
        super().__init__([_ZERO, _ZERO, *limits], *limits)


class NonNegative(_Separable):
    """The constraint ``x >= 0``."""

    def __init__(self) -> None:
        super().__init__([_ZERO, _ZERO, _ZERO, _MOST])


class Simplex(_Penalty):
    """The constraint ``x >= 0`` and ``sum(x) == 1``."""

    def __init__(self) -> None:
        super().__init__(core.Penalty.simplex())


def _native_penalty(
    penalty: object, limits: tuple[Floats, Floats] | None, shape: tuple[int, ...]
) -> core.Penalty | None:
    """The penalty within the limits, for an x of this shape."""
    if limits is not None and np.isneginf(limits[0]).all() and np.isposinf(limits[1]).all():
        limits = None
    if penalty is None:
        return None if limits is None else Box(*limits)._native
    if isinstance(penalty, _Penalty) and penalty._is_built_in():
        own = penalty._for_shape(shape)
        own._check_size(math.prod(shape))
        if limits is None:
            return own._native
        if isinstance(penalty, L1 | ElasticNet) and isinstance(own, _Separable):
            return core.Penalty.bounded_elastic_net(own._terms[0], own._terms[1], *limits)
    adapter = CustomPenalty(penalty, shape)
    if limits is not None:
        raise ValueError(
            "bounds combine only with L1, ElasticNet or Simplex: give either bounds or "
            f"{adapter.name}, not both"
        )
    return core.Penalty.custom(adapter)
