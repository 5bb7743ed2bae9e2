"""The names that a formula knows. These functions all keep track of what is missing."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..._input.columns import as_factor, is_numeric
from ..._input.labels import Factor, codes_in
from ..._input.reals import spells_number
from ..limits import MOST_COEFFICIENTS, check_limit
from . import bases, factors
from .operators import as_logical
from .series import as_series, column_of, floats_of, is_column, is_logical, logical_series
from .use import Use, takes_use


def _on_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    def on_floats(*arguments: Any, **options: Any) -> Any:
        values = function(*map(floats_of, arguments), **options)
        return pd.Series(values, copy=False) if np.ndim(values) == 1 else values

    return on_floats


def _identity(x: Any) -> Any:
    return x


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(floats_of(base))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Also what np.where is. A branch that is not taken may be missing."""
    if not is_column(test):
        return yes if test else no
    test = as_series(test) if is_logical(test) else as_logical(np.abs(np.sign(floats_of(test))))
    chosen, missing = test.to_numpy(dtype=bool, na_value=False), test.isna().to_numpy()
    sides = [column_of(x) if is_column(x) else x for x in (yes, no)]
    if all(is_numeric(x) if isinstance(x, Factor) else not isinstance(x, str) for x in sides):
        values = np.where(chosen, *(np.nan if x is None else floats_of(x) for x in (yes, no)))
        if is_logical(yes) and is_logical(no):
            return logical_series(values == 1, missing | np.isnan(values))
        if type(yes) is type(no) is int and not missing.any():
            return pd.Series(np.where(chosen, yes, no))  # As levels, these print as integers.
        return pd.Series(np.where(missing, np.nan, values), copy=False)
    first, second = (
        as_factor(side) if is_column(x) else Factor(np.zeros(len(test), dtype=np.int8), [side])
        for x, side in zip((yes, no), sides, strict=True)
    )
    codes = np.where(
        chosen, first.codes, second.recoded(len(first.levels) + np.arange(len(second.levels)))
    )
    labels = np.array([*first.levels, *second.levels, None], dtype=object)
    return pd.Series(labels.take(np.where(missing, -1, codes)), dtype=object)


@takes_use
def _as_numeric(x: Any, *, use: Use) -> Any:
    """As in R, a factor gives the places of its levels, from 1, text the numbers that it spells,
    and a date its days since 1970."""
    if not is_column(x) or is_numeric(column := column_of(x)):
        return _on_floats(_identity)(x)
    found = as_factor(column)
    if found.kind == "date":
        moments = as_series(x) if found.zone is None else as_series(x).dt.tz_convert(None)
        return ((moments - np.datetime64(0, "D")) / np.timedelta64(1, "D")).astype(np.float64)
    if not use.state and (found.kind == "text" or getattr(x, "is_text", False)):
        if odd := [x for x in found.levels if not (isinstance(x, str) and spells_number(x))]:
            raise ValueError(
                f"the text {odd[0]!r} is no number. For the places of levels, give their order, as "
                "in as.numeric(factor(g, levels=c(...))), or make the column categorical"
            )
        return pd.Series(np.array([*map(float, found.levels), np.nan]).take(found.codes))
    if any(not isinstance(level, str) or spells_number(level) for level in found.levels):
        raise ValueError(
            "R reads a factor of numbers as 1, 2, 3, ..., but text as the numbers themselves. "
            "Say which, with .cat.codes or .astype(float)"
        )
    if not use.state:
        use.state["levels"] = use.census(found).levels(unused=True)
    codes = codes_in(found, use.state["levels"], use.name, use.numbering)
    return pd.Series(np.where(codes < 0, np.nan, codes + 1.0))


@takes_use
def _as_integer(x: Any, *, use: Use) -> Any:
    return np.trunc(_as_numeric(x, use=use))


def _concatenate(*parts: Any) -> Any:
    items = [item for part in parts for item in (list(part) if np.ndim(part) else [part])]
    return np.array(items, dtype=object if any(isinstance(x, str) for x in items) else None)


def _sequence(
    from_: float, to: float, by: float | None = None, length_out: int | None = None, **short: int
) -> Any:
    length_out = short.pop("length", length_out)
    if short:
        raise TypeError(f"seq has no option {next(iter(short))!r}")
    step = (1 if to >= from_ else -1) if by is None else by
    count = math.floor((to - from_) / step + 1e-10) + 1 if length_out is None else length_out
    check_limit("a sequence", count, "entries", MOST_COEFFICIENTS)
    return from_ + step * np.arange(count) if length_out is None else np.linspace(from_, to, count)


def _repeat(x: Any, times: Any = 1, each: int = 1) -> Any:
    check_limit("a sequence", np.size(x) * np.max(times) * each, "entries", 100 * MOST_COEFFICIENTS)
    repeated = np.repeat(x, each)
    return np.repeat(repeated, times) if np.ndim(times) else np.tile(repeated, times)


def _cbind(*columns: Any, **named: Any) -> Any:
    if columns and named:
        raise ValueError("name all of its columns or none, so that their order is plain")
    parts = [floats_of(column) for column in (*columns, *named.values())]
    rows = max(len(part) for part in parts if part.ndim)
    matrix = np.column_stack([np.full(rows, part) if part.ndim == 0 else part for part in parts])
    return pd.DataFrame(matrix, columns=[*named], copy=False) if named else matrix


@takes_use
def Surv(*columns: Any, type: str | None = None, origin: Any = 0, use: Use, **named: Any) -> Any:
    """Gives (time, event) or (start, stop, event). As in R, a status of 1 and 2 is 0 and 1."""
    names = ("time", "time2", "event")
    free = [name for name in names if name not in named]
    if named.keys() - {*names} or len(columns) > len(free) or not (columns or "time" in named):
        raise TypeError("Surv takes the columns time, time2 and event")
    if type not in (None, "right", "counting"):
        raise ValueError(
            f"only right-censored times, with or without starts, are fitted, not {type!r}"
        )
    given = named | dict(zip(free, columns, strict=False))
    parts = [floats_of(given[name]) for name in names if name in given]
    *times, status = parts if len(parts) > 1 else [*parts, np.ones(())]
    status = np.broadcast_to(status, times[0].shape)
    if use.state.setdefault("from_one", bool(np.fmax.reduce(status, initial=0) == 2)):
        if (status == 0).any():
            raise ValueError("its status has 0, 1 and 2. Say which is the event, as in status == 2")
        status = status - 1
    return np.column_stack([*(time - floats_of(origin) for time in times), status])


# A caller's function cannot take these names.
BUILT_IN: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")},
    **{name: _on_floats(getattr(np, name)) for name in ("log10", "log2", "exp", "exp2")},
    **{name: bases.cubic_spline(name) for name in ("cr", "cs", "cc")},
    **dict.fromkeys(("I", "offset"), _identity),
    **dict.fromkeys(("factor", "as_factor"), factors.factor),
    **dict.fromkeys(("strata", "cluster"), factors.interaction),
    "log": _on_floats(_log),
    "exp10": _on_floats(lambda x: 10**x),
    "ifelse": ifelse,
    "C": factors.C,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "hashed": factors.hashed,
    "bs": bases.bs,
    "ns": bases.ns,
    "poly": bases.poly,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
    "cbind": _cbind,
    "Surv": Surv,
}
# These serve where the caller has no function of the name.
FALLBACKS: dict[str, Any] = {
    **{
        name: _on_floats(getattr(np, name))
        for name in ("sqrt", "abs", "sign", "floor", "trunc", "log1p", "expm1", "sin", "cos", "tan")
    },
    **dict.fromkeys(("ordered", "as_ordered"), factors.factor),
    **dict.fromkeys(("as_numeric", "unclass"), _as_numeric),
    "as_integer": _as_integer,
    "as_logical": as_logical,
    "ceiling": _on_floats(np.ceil),
    "pmin": _on_floats(lambda *columns: reduce(np.minimum, columns)),
    "pmax": _on_floats(lambda *columns: reduce(np.maximum, columns)),
    "is_na": lambda x: logical_series(as_series(x).isna()),
    "interaction": factors.interaction,
    "i": factors.i,
    "c": _concatenate,
    "seq": _sequence,
    "mean": bases.statistic(lambda sample: sample.mean),
    "sd": bases.statistic(lambda sample: np.sqrt(sample.squares / (sample.count - 1))),
    "median": bases.statistic(lambda sample: np.median(sample.values)),
    "quantile": bases.statistic(
        lambda sample, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(sample.values, floats_of(probs))
    ),
}
# All of those work row by row, once they have learnt.
OURS = {*BUILT_IN.values(), *FALLBACKS.values()}

BUILT_IN |= {"np": np, "contr": TRANSFORMS["contr"], "lag": TRANSFORMS["lag"]}
RESERVED = {"TRUE": True, "FALSE": False, "NULL": None, "NA": np.nan, "NaN": np.nan, "Inf": np.inf}
FALLBACKS |= {"rep": _repeat, "pd": pd, "pi": np.pi, "T": True, "F": False}
