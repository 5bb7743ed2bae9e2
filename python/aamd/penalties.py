"""Penalties and constraints for `aamd.minimize`.

Any object with ``value(x)`` and ``prox(v, step)`` is a penalty too. Its prox returns the x that
minimizes ``value(x) + |x - v|**2 / (2 * step)``.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.arrays import as_entries, as_floats, as_limits
from ._input.callbacks import CustomPenalty, variable_shape
from ._input.compiled import Compiled
from ._input.reals import Floats, as_integer, as_number
from ._runtime.native import core

if TYPE_CHECKING:
    from collections.abc import Iterable

    from numpy.typing import ArrayLike

__all__ = ["L1", "Box", "ElasticNet", "GroupL1", "NonNegative", "Simplex"]


class _Penalty(Compiled[core.Penalty]):
    def value(self, x: ArrayLike) -> float:
        """The penalty at x; infinite if x breaks a constraint."""
        return self._native.value(self._point(as_floats(x, "x").ravel(), "x"))

    def prox(self, v: ArrayLike, step: float) -> Floats:
        """The x that minimizes ``value(x) + |x - v|**2 / (2 * step)``."""
        if not 0 < as_number(step, "step") < math.inf:
            raise ValueError("step must be finite and positive")
        array = as_floats(v, "v")
        x = self._native.prox(self._point(array.ravel(), "v"), step)
        return x.reshape(variable_shape(array))


class L1(_Penalty):
    """``sum(lam * abs(x))``, where lam is a number or has an entry for each coordinate."""

    def __init__(self, lam: ArrayLike) -> None:
        entries = as_entries(lam, "lam")
        self._strengths = entries, np.zeros(1)
        super().__init__(core.Penalty.l1(entries), entries)


class ElasticNet(_Penalty):
    """``sum(l1 * abs(x) + l2 * x**2 / 2)``."""

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        self._strengths = as_entries(l1, "l1"), as_entries(l2, "l2")
        super().__init__(core.Penalty.elastic_net(*self._strengths), *self._strengths)


class GroupL1(_Penalty):
    """``lam * sum(norm(x[group]) for group in groups)``.

    `groups` holds lists of indices that do not overlap, or one integer label for each coordinate.
    A coordinate in no list is not penalized.
    """

    def __init__(self, lam: float, groups: Iterable[Any]) -> None:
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


class Box(_Penalty):
    """The constraint ``lower <= x <= upper``; None or infinity means no bound."""

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        limits = as_limits(lower, -math.inf, "lower"), as_limits(upper, math.inf, "upper")
        super().__init__(core.Penalty.box(*limits), *limits)


class NonNegative(_Penalty):
    """The constraint ``x >= 0``."""

    def __init__(self) -> None:
        super().__init__(core.Penalty.non_negative())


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
        return None if limits is None else core.Penalty.box(*limits)
    if isinstance(penalty, _Penalty) and penalty._is_built_in():
        penalty._check_size(math.prod(shape))
        if limits is None:
            return penalty._native
        if isinstance(penalty, L1 | ElasticNet):
            return core.Penalty.bounded_elastic_net(*penalty._strengths, *limits)
    adapter = CustomPenalty(penalty, shape)
    if limits is not None:
        raise ValueError(
            f"bounds combine only with L1 or ElasticNet: give either bounds or {adapter.name}, "
            "not both"
        )
    return core.Penalty.custom(adapter)
