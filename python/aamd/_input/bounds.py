"""Reads bounds, as (lower, upper) or in either of SciPy's forms. The core checks their order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arrays import as_limits
from .reals import Floats

_FORMS = (
    "bounds must be a pair (lower, upper) of numbers, arrays or None, a (min, max) for each "
    "entry, or a scipy.optimize.Bounds"
)


def _items(bounds: Any) -> list[Any]:
    try:
        return list(bounds)
    except TypeError:
        raise ValueError(_FORMS) from None


def _is_pair(item: Any) -> bool:
    try:
        return len(item) == 2
    except TypeError:
        return False


def _sides(lower: Any, upper: Any, size: int, owner: str) -> tuple[Floats, Floats]:
    sides = as_limits(lower, -math.inf, "bounds"), as_limits(upper, math.inf, "bounds")
    for side in sides:
        if side.size not in (1, size):
            raise ValueError(f"bounds has {side.size} entries, but {owner} has {size}")
    return sides


def _from_pairs(pairs: list[Any], size: int, owner: str) -> tuple[Floats, Floats]:
    if not all(map(_is_pair, pairs)):
        raise ValueError(_FORMS)
    # SciPy lets an array of one entry stand for a number.
    ends = [[end.item() if getattr(end, "size", 0) == 1 else end for end in pair] for pair in pairs]
    return _sides([pair[0] for pair in ends], [pair[1] for pair in ends], size, owner)


def _may_be_pairs(items: list[Any], size: int) -> bool:
    """A column of two limits is no pair."""
    return size == 2 and all(np.shape(item) == (2,) for item in items)


class AmbiguousBoundsError(ValueError):
    pass


def _two_by_two(bounds: Any, items: list[Any], owner: str) -> tuple[Floats, Floats]:
    """Tuples are pairs, as SciPy's users write them, and arrays are sides."""
    sides, pairs = _sides(items[0], items[1], 2, owner), _from_pairs(items, 2, owner)
    if all(isinstance(item, tuple) for item in items):
        return pairs
    are_arrays = not hasattr(bounds, "shape") and all(hasattr(item, "shape") for item in items)
    if are_arrays or (pairs[0] > pairs[1]).any() or np.array_equal(sides, pairs):
        return sides
    if (sides[0] > sides[1]).any():
        return pairs
    first, second = (
        list(item) if isinstance(item, list) else np.ravel(item).tolist() for item in items
    )
    raise AmbiguousBoundsError(
        "bounds for two entries can be read in two ways. For a (min, max) for each entry, write "
        f"[{tuple(first)}, {tuple(second)}]. For (lower, upper), write "
        f"(np.array({sides[0].tolist()}), np.array({sides[1].tolist()}))"
    )


def flattened(entries: Any, shape: tuple[int, ...], name: str = "bounds") -> Any:
    """A number, or one for each entry of an array of this shape, to which it may broadcast."""
    if np.shape(entries) in ((), (math.prod(shape),)):
        return entries
    try:
        return np.broadcast_to(entries, shape).ravel().tolist()
    except ValueError:
        raise ValueError(
            f"{name} of shape {np.shape(entries)} do not broadcast to that of x0, {shape}"
        ) from None


def read_scipy_bounds(bounds: Any, size: int, owner: str = "x0") -> tuple[Floats, Floats]:
    """The lower and upper limits, each of length 1 or `size`, from a Bounds or from pairs."""
    if hasattr(bounds, "lb"):
        return _sides(bounds.lb, bounds.ub, size, owner)
    return _from_pairs(_items(bounds), size, owner)


def read_bounds(bounds: Any, size: int, owner: str = "the model") -> tuple[Floats, Floats]:
    """As `read_scipy_bounds`, but two items are (lower, upper) unless there are two entries."""
    if hasattr(bounds, "lb"):
        return read_scipy_bounds(bounds, size, owner)
    items = _items(bounds)
    if len(items) != 2:
        return _from_pairs(items, size, owner)
    if _may_be_pairs(items, size):
        return _two_by_two(bounds, items, owner)
    return _sides(items[0], items[1], size, owner)


def read_shaped_bounds(bounds: Any, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """As `read_bounds`, for the flattened entries of an array, to which each side may broadcast."""
    size = math.prod(shape)
    if shape[1:] in ((), (1,)):
        return read_bounds(bounds, size, "x0")
    items = [bounds.lb, bounds.ub] if hasattr(bounds, "lb") else _items(bounds)
    if len(items) != 2 or (not hasattr(bounds, "lb") and _may_be_pairs(items, size)):
        return read_bounds(bounds if hasattr(bounds, "shape") else items, size, "x0")
    return _sides(flattened(items[0], shape), flattened(items[1], shape), size, "x0")
