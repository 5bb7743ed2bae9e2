"""Transforms that learn from a column: scales, polynomials and splines."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from ..._input.reals import Floats, as_integer
from ..._runtime.warnings import warn_caller
from ..limits import MOST_BASIS_COLUMNS, check_cells, check_limit
from .series import floats_of, is_column
from .use import Use, takes_use


def _scaled(x: Any, center: Any, scale: Any, ddof: float, use: Use, complete_rows: bool) -> Any:
    values = floats_of(np.column_stack([*x.values()]) if isinstance(x, dict) else x)
    if not use.state:
        state = {
            "center": None if center is False else center,
            "scale": None if scale is False else scale,
        }
        if center is True or scale is True:
            sample = use.sample(values, complete_rows)
            if center is True:
                state["center"] = sample.mean
            if scale is True:
                apart = sample.mean - (0 if state["center"] is None else floats_of(state["center"]))
                spread = (sample.squares + sample.count * apart**2) / (sample.count - ddof)
                if not np.all(spread > 0):
                    raise ValueError("its argument is constant, so it has no scale")
                state["scale"] = np.sqrt(spread)
        use.state.update({k: v if v is None else floats_of(v).tolist() for k, v in state.items()})
    if use.state["center"] is not None:
        values = values - use.state["center"]
    if use.state["scale"] is not None:
        values = values / use.state["scale"]
    if isinstance(x, dict):
        return dict(zip(x, values.T, strict=True))
    return pd.Series(values, copy=False) if values.ndim == 1 else values


@takes_use
def scale(data: Any, center: Any = True, scale: Any = True, ddof: float = 1, *, use: Use) -> Any:
    return _scaled(data, center, scale, ddof, use, complete_rows=False)


@takes_use
def center(data: Any, *, use: Use) -> Any:
    return _scaled(data, True, False, 1, use, complete_rows=True)


@takes_use
def standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: float = 0, *, use: Use
) -> Any:
    return _scaled(x, center, rescale, ddof, use, complete_rows=True)


def _count(value: Any, name: str, rows: int, use: Use, least: int = 1) -> int:
    """A number of columns, which is checked against the limits."""
    if is_column(value) and len(value) == rows:
        raise TypeError("it takes one column. For several, cross their bases with *")
    count = as_integer(value, name)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    check_limit("the basis", count, "columns", MOST_BASIS_COLUMNS)
    check_cells(use.name, rows, count)
    return count


def _with_gaps(basis: Callable[[Floats], Any], x: Floats, filler: float) -> Any:
    """A basis that is a dict of columns, with NaN where x has it."""
    missing = np.isnan(x)
    columns = basis(np.where(missing, filler, x) if missing.any() else x)
    for key in columns if missing.any() else ():
        columns[key] = np.where(missing, np.nan, columns[key])
    return columns


@takes_use
def poly(x: Any, degree: Any = 1, raw: bool = False, *, use: Use) -> Any:
    x = floats_of(x)
    degree = _count(degree, "degree", len(x), use)
    if not raw and not use.state and np.unique(use.sample(x).values).size <= degree:
        raise ValueError("degree must be less than the number of distinct values")
    return TRANSFORMS["poly"](x, degree, raw, _state=use.state)


def _learn_knots(x: Floats, inner: int, knots: Any, ends: Any, degree: int, use: Use) -> None:
    """Unless they are given, the `inner` ones are quantiles of the values between the ends."""
    low, high = ends
    if low is None or high is None or (knots is None and inner):
        sample = use.sample(x)
        low, high = sample.low if low is None else low, sample.high if high is None else high
        if knots is None and inner:
            inside = sample.values[(sample.values >= low) & (sample.values <= high)]
            if inside.size == 0:
                raise ValueError("no value lies between its boundary knots")
            knots = np.quantile(inside, np.linspace(0, 1, inner + 2)[1:-1])
    knots = np.sort(floats_of(() if knots is None else knots), axis=None).tolist()
    if not low < high:
        raise ValueError("its boundary knots are equal, as they are for a constant")
    if not all(low <= knot <= high for knot in knots):
        raise ValueError(f"its knots must lie between the boundary knots, {low:g} and {high:g}")
    padded = [float(low)] * (degree + 1) + knots + [float(high)] * (degree + 1)
    use.state.update(lower_bound=float(low), upper_bound=float(high), knots=padded)


@takes_use
def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
    use: Use,
) -> Any:
    x, whole = floats_of(x), bool(include_intercept or intercept)
    degree = _count(degree, "degree", len(x), use, least=0)
    if not use.state:
        least = degree + whole
        inner = 0 if df is None else _count(df, "df", len(x), use, least) - least
        ends = (lower_bound, upper_bound) if Boundary_knots is None else sorted(Boundary_knots)
        _learn_knots(x, inner, knots, ends, degree, use)
    _count(len(use.state["knots"]), "knots", len(x), use)
    low, high = use.state["lower_bound"], use.state["upper_bound"]
    if extrapolation is None and ((x < low) | (x > high)).any():
        extrapolation = "extend"
        warn_caller(
            f"{use.name} has values beyond its boundary knots, {low:g} and {high:g}. There its "
            "end polynomials are extended, which may go far astray",
            UserWarning,
        )
    options = {"include_intercept": whole, "extrapolation": extrapolation or "raise"}
    return _with_gaps(
        lambda x: TRANSFORMS["bs"](x, degree=degree, **options, _state=use.state), x, low
    )


@takes_use
def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    use: Use,
) -> Any:
    """R's basis: combinations of cubic B-splines with no curvature at the ends, linear beyond."""
    from scipy.interpolate import BSpline

    x = floats_of(x)
    if not use.state:
        least = 1 + bool(intercept)
        inner = 0 if df is None else _count(df, "df", len(x), use, least) - least
        ends = [None, None] if Boundary_knots is None else sorted(Boundary_knots)
        _learn_knots(x, inner, knots, ends, 3, use)
    knots, ends = use.state["knots"], [use.state["lower_bound"], use.state["upper_bound"]]
    if knots[4] == ends[0] or knots[-5] == ends[1]:
        raise ValueError(
            "a knot equals a boundary knot, as ties can cause. Lower df, or give knots"
        )
    splines = np.eye(_count(len(knots) - 4, "knots", len(x), use))[:, 0 if intercept else 1 :]
    curvatures = BSpline(knots, splines, 3)(ends, nu=2)
    natural = BSpline(knots, splines @ np.linalg.qr(curvatures.T, "complete")[0][:, 2:], 3)
    inside = np.clip(x, *ends)
    values = natural(inside)
    beyond = np.flatnonzero(x != inside)
    values[beyond] += (x - inside)[beyond, None] * natural(inside[beyond], nu=1)
    return FactorValues(values, column_names=tuple(range(1, values.shape[1] + 1)))


def cubic_spline(name: str) -> Callable[..., Any]:
    """formulaic's cr, cs or cc."""

    @takes_use
    def spline(x: Any, df: Any = None, *arguments: Any, use: Use, **options: Any) -> Any:
        x = floats_of(x)
        df = df and _count(df, "df", len(x), use)

        def basis(values: Floats) -> Any:
            return TRANSFORMS[name](values, df, *arguments, **options, _state=use.state)

        if not use.state:
            sample = use.sample(x, complete_rows=True)
            needs_all = df is not None or arguments or "constraints" in options
            basis(sample.values if needs_all else np.array([sample.low, sample.high]))
        return _with_gaps(basis, x, use.state["lower_bound"])

    return spline


def statistic(of_sample: Callable[..., Any]) -> Callable[..., Any]:
    """A summary of a column, which keeps the value that it had in the fit."""

    @takes_use
    def summary(x: Any, *arguments: Any, na_rm: bool = True, use: Use, **options: Any) -> Any:
        if not use.state:
            value = of_sample(use.sample(np.atleast_1d(floats_of(x))), *arguments, **options)
            use.state["value"] = floats_of(value).tolist()
        value = use.state["value"]
        return np.array(value) if isinstance(value, list) else value

    return summary
