"""The functions that make factors: R's, and formulaic's C."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from ..._input.columns import as_factor, places_or_numbers_in, plain_level
from ..._input.labels import Census, Factor, codes_in, combined, listing, places_in
from ..._input.reals import as_integer
from ..limits import MOST_COEFFICIENTS, check_limit
from ..variables import Style
from .series import Categories, as_series, column_of, floats_of, is_factor, missing_in
from .syntax import arguments_of, tokenize
from .use import Use, takes_use


def _factor_of(value: Any, whole: bool = True) -> Factor:
    """If `whole`, levels that are all whole become integers: in a call they were floats."""
    factor = as_factor(column_of(value))
    if whole and all(type(x) is float and x.is_integer() for x in factor.levels):
        return replace(factor, levels=[int(level) for level in factor.levels])
    return factor


def _in_order(factor: Factor, style: Style | None = None) -> Categories:
    levels = Census(dict.fromkeys(factor.levels, 1), factor.kind, factor.ordered).levels()
    return Categories.of(factor.recoded(places_in(levels, factor.levels)), levels, style)


def _distinct(levels: Any) -> list[Any]:
    levels = [plain_level(level) for level in levels]
    if len(set(levels) - {None}) < len(levels):
        raise ValueError("its levels must differ, and none may be missing")
    return list(levels)


def _contrasts(given: Any) -> Any:
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    if given is None or isinstance(given, Contrasts):
        return given
    if not isinstance(given, dict) and np.ndim(given) != 2:
        raise TypeError("contrasts must be a matrix, or such as contr.sum or Treatment('a')")
    return CustomContrasts(given)


@takes_use
def C(
    data: Any,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
    base: Any = None,
    use: Use,
) -> Categories:
    """Levels that are given, or that pandas has made, stay even without rows."""
    if base is not None:  # R's, which counts from 1.
        contrasts = TRANSFORMS["Treatment"](relevel(data, base).dtype.categories[0])
    factor = _factor_of(data, whole=not use.is_fractional)
    keeps = levels is not None or (is_factor(data) and not isinstance(data, Categories))
    style = Style(None, bool(spans_intercept), _contrasts(contrasts), keeps)
    if isinstance(data, Categories) and levels is None:
        style = replace(style, has_reference=data.style.has_reference)
    if levels is None:
        return _in_order(factor, style)
    levels = _distinct(levels)
    return Categories.of(codes_in(factor, levels, use.name, use.numbering), levels, style)


@takes_use
def factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, use: Use
) -> Any:
    """Values that are not among given `levels` are missing."""
    found = _factor_of(x)
    if levels is not None:
        levels = _distinct(levels)
        codes = found.recoded(places_or_numbers_in(levels, found.levels))
    else:
        if not use.state:
            use.state["levels"] = use.census(found).levels()
        levels = use.state["levels"]
        codes = codes_in(found, levels, use.name, use.numbering)
    if labels is None:
        return Categories.of(codes, levels)
    if isinstance(labels, str):
        labels = [f"{labels}{k + 1}" for k in range(len(levels))]
    if len(labels) != len(levels):
        raise ValueError(f"it has {len(levels)} levels, but {len(labels)} labels")
    named = Factor(codes, levels).relabelled(map(plain_level, labels))
    return Categories.of(named.codes, named.levels)


def relevel(x: Any, ref: Any) -> Categories:
    """As in R, a whole number counts the levels from 1."""
    if not is_factor(x):
        raise TypeError("relevel needs a factor, such as relevel(factor(x), ref='2')")
    found = as_factor(column_of(x))
    is_count = type(ref) in (int, float) and ref in range(1, len(found.levels) + 1)
    first = int(ref) - 1 if is_count else places_or_numbers_in(found.levels, [ref])[0]
    if first < 0:
        raise ValueError(f"{ref!r} is not among the levels {listing(found.levels)}")
    levels = [found.levels[first], *found.levels[:first], *found.levels[first + 1 :]]
    return Categories.of(
        found.recoded(places_in(levels, found.levels)), levels, Style(has_reference=True)
    )


@takes_use
def i(
    factor_var: Any, var: Any = None, ref: Any = None, keep: Any = None, *, use: Use
) -> Categories:
    """fixest's. The parser crosses it with `var`. Alone, it is an ordinary factor."""
    if isinstance(ref, bool):
        raise TypeError("ref must be a level, or several")
    omitted, kept = (
        None if x is None else tuple(np.ravel(np.array(x, dtype=object))) for x in (ref, keep)
    )
    first = arguments_of(tokenize(use.name))[0]
    stem = use.name[first[0].start : first[-1].end].strip("`")
    spans = var is None and ref is None and keep is None
    return _in_order(
        _factor_of(factor_var), Style(None, spans, stem=stem, omitted=omitted or (), kept=kept)
    )


def _interval_labels(breaks: Any, right: bool, closed: bool, digits: int) -> list[str]:
    """With as many digits as tell the breaks apart."""
    for count in range(digits, 18):
        ends = [f"{value:.{count}g}".replace("inf", "Inf") for value in breaks]
        if len(set(ends)) == len(ends):
            break
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed and right:
        labels[0] = "[" + labels[0][1:]
    elif closed:
        labels[-1] = labels[-1][:-1] + "]"
    return labels


@takes_use
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    use: Use,
) -> Any:
    x, breaks = floats_of(x), np.sort(floats_of(breaks), axis=None)
    if not use.state and breaks.size == 1:
        count, sample = as_integer(breaks.item(), "breaks"), use.sample(x)
        check_limit("it", count, "levels", MOST_COEFFICIENTS)
        if count < 2:
            raise ValueError("it needs at least two intervals")
        breaks = np.linspace(sample.low, sample.high, count + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (sample.high - sample.low) / 1000
    breaks = np.array(use.state.setdefault("breaks", breaks.tolist()))
    if breaks.size < 2 or not (breaks[1:] > breaks[:-1]).all():
        raise ValueError("its breaks must differ")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else breaks.size - 2
    codes[codes == breaks.size - 1] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1.0))
    if labels is None:
        labels = _interval_labels(breaks, right, include_lowest, dig_lab)
    if len(labels) != breaks.size - 1:
        raise ValueError(f"it has {breaks.size - 1} intervals, but {len(labels)} labels")
    named = Factor(codes, []).relabelled(map(plain_level, labels))
    return Categories.of(named.codes, named.levels)


def interaction(*columns: Any, drop: bool = True, shortlabel: Any = None, **named: Any) -> Any:
    """Also strata and cluster: a level for each combination."""
    if unknown := [name for name, value in named.items() if np.ndim(value) == 0]:
        raise TypeError(f"it has no option {unknown[0].replace('_', '.')!r}")
    if not columns and not named:
        raise TypeError("it needs a column")
    return _in_order(combined([_factor_of(column) for column in (*columns, *named.values())]))


def hashed(data: Any, levels: Any, contrasts: Any = None, **options: Any) -> Categories:
    levels = as_integer(levels, "levels")
    check_limit("it", levels, "levels", MOST_COEFFICIENTS)
    codes = np.asarray(TRANSFORMS["hashed"](as_series(data), levels, **options).__wrapped__)
    style = Style(None, bool(options.get("spans_intercept")), _contrasts(contrasts), True)
    codes = np.where(missing_in(data, len(codes)), -1, codes)
    return Categories.of(codes, list(range(levels)), style)
