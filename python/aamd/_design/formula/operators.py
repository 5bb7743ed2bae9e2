"""Operators on columns. Arithmetic is in float64, and what is missing stays so, as in R."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import as_factor, as_numbers, is_numeric, plain_level
from ..._input.labels import Factor, listing, places_in, sort_key
from ..._input.reals import spells_number
from .series import (
    as_series,
    column_of,
    floats_of,
    is_column,
    is_logical,
    logical_series,
    not_numbers,
)

Operator = Callable[[Any, Any], Any]

_ARITHMETIC: dict[str, Operator] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
}
_COMPARISONS: dict[str, Operator] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_BITWISE: dict[str, Operator] = {
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
}
_OTHERS: dict[str, Operator] = {
    "MatMult": operator.matmul,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "Is": operator.is_,
    "IsNot": operator.is_not,
}


class NotLogicalError(TypeError):
    """&, | or ^ met a number under Python's precedence, so the expression is R's."""


def as_logical(value: Any) -> Any:
    """Also of numbers that are all 0 or 1. For others R and Python would disagree."""
    if is_logical(value):
        return as_series(value) if is_column(value) else bool(value)
    numbers = floats_of(value)
    missing = np.isnan(numbers)
    if not ((numbers == 0) | (numbers == 1) | missing).all():
        raise TypeError("logic needs booleans, or 0 and 1. Compare first, as in (x != 0)")
    return logical_series(numbers == 1, missing) if numbers.ndim else bool(numbers)


def _is_text(value: Any) -> bool:
    if not is_column(value):
        return isinstance(value, str)
    column = column_of(value)
    return isinstance(column, Factor) and any(isinstance(x, str) for x in column.levels)


def _is_time(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind in ("M", "m") or hasattr(value, "isoformat") or hasattr(value, "total_seconds")


def _arithmetic(name: str, a: Any, b: Any) -> Any:
    if _is_time(a) or _is_time(b) or not (hasattr(a, "ndim") or hasattr(b, "ndim")):
        if name == "Pow" and type(a) is type(b) is int and abs(b) > 64:
            return float(np.float64(a) ** b)  # An exact power could take for ever.
        return _ARITHMETIC[name](a, b)
    if name == "Add" and _is_text(a) and _is_text(b):
        return operator.add(*(as_series(x).astype("string") if is_column(x) else x for x in (a, b)))
    left, right = floats_of(a), floats_of(b)
    values = _ARITHMETIC[name](left, right)
    return pd.Series(values, copy=False) if values.ndim == 1 else values


def _like(value: Any, examples: list[Any]) -> Any:
    """As in R, the number 4 equals the text "4"."""
    value = plain_level(value) if not isinstance(value, str) else value
    has_text = any(isinstance(example, str | bytes) for example in examples)
    if isinstance(value, str) and not has_text and spells_number(value):
        return int(value) if value.strip().isdecimal() else float(value)
    if has_text and type(value) in (int, float) and value not in examples:
        value = f"{value:.15g}" if isinstance(value, float) else str(value)
        if value not in examples:
            raise not_numbers(examples)
    return value


def _compare_levels(name: str, factor: Factor, value: Any) -> list[bool]:
    """An order is the factor's own, which for text is the sorted one."""
    if (
        name not in ("Eq", "NotEq")
        and isinstance(factor.levels[0], str)
        and not isinstance(value, str)
    ):
        raise not_numbers(factor.levels)  # As text, 10 would come before 9.
    compare, levels, value = _COMPARISONS[name], factor.levels, _like(value, factor.levels)
    place = places_in(levels, [value])[0]
    if name in ("Eq", "NotEq") or (place >= 0 and factor.ordered):
        return [compare(k, place) for k in range(len(levels))]
    if factor.ordered and levels != sorted(levels):
        raise ValueError(f"{value!r} has no place among the levels {listing(levels)}")
    return [compare(level, value) for level in levels]


def _compare_factors(name: str, a: Factor, b: Factor) -> Any:
    if a.ordered and a.levels == b.levels:
        return _COMPARISONS[name](a.codes, b.codes)
    own = [[_like(level, b.levels) for level in a.levels], b.levels]
    both = sorted({*own[0], *own[1]}, key=sort_key)
    left, right = (f.recoded(places_in(both, x)) for f, x in zip((a, b), own, strict=True))
    return _COMPARISONS[name](left, right)


def _compare(name: str, a: Any, b: Any) -> Any:
    if not is_column(a):
        if not is_column(b):
            return _COMPARISONS[name](a, b)
        return _compare(name.translate({ord("L"): "G", ord("G"): "L"}), b, a)
    a, b = as_series(a), as_series(b) if is_column(b) else b
    missing = a.isna().to_numpy() | np.asarray(pd.isna(b))
    if _is_time(a):
        return logical_series(_COMPARISONS[name](a, b), missing)
    left, right = column_of(a), column_of(b) if is_column(b) else None
    if right is None and isinstance(left, Factor) and left.levels:
        return logical_series(left.recoded(_compare_levels(name, left, b)) > 0, missing)
    if right is None:
        if isinstance(b := _like(b, []), str):
            raise TypeError(f"numbers cannot be compared with the text {b!r}")
        return logical_series(
            _COMPARISONS[name](as_numbers(left, ""), np.nan if b is None else b), missing
        )
    if isinstance(left, Factor) or isinstance(right, Factor):
        return logical_series(_compare_factors(name, as_factor(left), as_factor(right)), missing)
    return logical_series(_COMPARISONS[name](left, right), missing)


def is_in(value: Any, choices: Any) -> Any:
    """As in R, a missing value is in nothing."""
    if not is_column(value):
        return value in choices
    factor = as_factor(column := column_of(value))
    choices = [choices] if isinstance(choices, str) or not np.iterable(choices) else list(choices)
    examples = [] if is_numeric(column) else factor.levels
    chosen = set(places_in(factor.levels, [_like(choice, examples) for choice in choices]))
    return logical_series(factor.recoded([k in chosen for k in range(len(factor.levels))]) > 0)


def binary(name: str, a: Any, b: Any) -> Any:
    if name in _ARITHMETIC:
        return _arithmetic(name, a, b)
    if name in _COMPARISONS:
        return _compare(name, a, b)
    if name in ("In", "NotIn"):
        return is_in(a, b) if name == "In" else unary("Not", is_in(a, b))
    if name in _BITWISE and not (is_logical(a) and is_logical(b)):
        raise NotLogicalError
    if name in _OTHERS:
        return _OTHERS[name](a, b)
    return _BITWISE[name if name in _BITWISE else f"Bit{name}"](as_logical(a), as_logical(b))


def unary(name: str, value: Any) -> Any:
    if name in ("USub", "UAdd"):
        return _arithmetic("Mult", -1 if name == "USub" else 1, value)
    if not hasattr(value, "ndim") or value.ndim == 0:
        return not value
    return ~as_logical(value)
