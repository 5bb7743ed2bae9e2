"""Inside an expression a column is a pandas Series: of float64, of booleans, or categorical."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._input.arrays import as_floats
from ..._input.columns import EXACT_INTEGERS, Column, as_numbers, from_pandas
from ..._input.labels import Factor
from ..._input.reals import Floats, spells_number
from ..variables import Style


class Categories(pd.Series):  # type: ignore[misc]
    """A factor that came from the table, or from a function of ours."""

    style = Style()
    is_text = False  # A column of the table that was not categorical.

    @classmethod
    def of(
        cls, codes: Any, levels: list[Any], style: Style | None = None, is_text: bool = False
    ) -> Categories:
        series = cls(pd.Categorical.from_codes(codes, levels, ordered=True), copy=False)
        object.__setattr__(series, "style", style or cls.style)
        object.__setattr__(series, "is_text", is_text)
        return series

    # pandas would keep numbers categorical if they differ from level to level, and only then.
    def map(self, *arguments: Any, **options: Any) -> Any:
        return _uncategorized(super().map(*arguments, **options))

    def apply(self, *arguments: Any, **options: Any) -> Any:
        return _uncategorized(super().apply(*arguments, **options))

    # pandas would refuse a new label.
    def fillna(self, *arguments: Any, **options: Any) -> Any:
        return self.astype(object).fillna(*arguments, **options)

    def where(self, *arguments: Any, **options: Any) -> Any:
        return self.astype(object).where(*arguments, **options)

    def replace(self, *arguments: Any, **options: Any) -> Any:
        return self.astype(object).replace(*arguments, **options)


def _uncategorized(series: Any) -> Any:
    if is_factor(series) and series.dtype.categories.dtype.kind in "biuf":
        return series.astype(object)
    return series


def is_column(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)


def as_series(value: Any) -> Any:
    """Rows go by position, whatever index a function has given them."""
    if not isinstance(value, pd.Series):
        return pd.Series(getattr(value, "__wrapped__", value), copy=False)
    return value if value.index.equals(pd.RangeIndex(len(value))) else value.reset_index(drop=True)


def is_factor(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def is_logical(value: Any) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def column_of(value: Any, name: str = "an argument") -> Column:
    if not is_column(value):
        raise TypeError(f"a column is needed, not {type(value).__name__}")
    return from_pandas(as_series(value), name)


def not_numbers(levels: list[Any]) -> TypeError:
    """Where one odd cell has made text of a column, that is the cell to name."""
    odd = (level for level in levels if isinstance(level, str) and not spells_number(level))
    return TypeError(f"numbers are needed, not a factor with the level {next(odd, levels[0])!r}")


def floats_of(value: Any) -> Floats:
    """With NaN for what is missing."""
    if not is_column(value):
        return as_floats(getattr(value, "__wrapped__", value), "an argument")
    column = column_of(value)
    if isinstance(column, Factor) and column.kind != "number" and column.levels:
        raise not_numbers(column.levels)
    return as_floats(as_numbers(column, "an argument"), "an argument")


def logical_series(values: Any, missing: Any = None) -> Any:
    values = np.asarray(values, dtype=bool)
    if missing is None or not missing.any():
        return pd.Series(values, copy=False)
    return pd.Series(pd.arrays.BooleanArray(values, np.array(missing, dtype=bool)))


def number_series(column: Column, name: str) -> Any:
    """Integers too large for floats stay whole, since they are likely to be labels."""
    if isinstance(column, Factor):
        if all(type(x) is int for x in column.levels) and _is_huge(column.levels):
            return pd.Series(np.array([*column.levels, None], dtype=object).take(column.codes))
    elif column.dtype.kind in "iu" and column.size and _is_huge([column.min(), column.max()]):
        return pd.Series(column, copy=True)
    # A copy, which the caller's functions are free to change.
    values = np.array(as_numbers(column, name), dtype=np.float64)
    return pd.Series(values, copy=False) if values.ndim == 1 else values


def _is_huge(integers: list[Any]) -> bool:
    return any(abs(int(x)) >= EXACT_INTEGERS for x in integers)


def date_series(factor: Factor, zone: Any) -> Any:
    """In a time zone, or with none as a clock on the wall shows them."""
    if zone is not None:
        moments = pd.to_datetime([*factor.levels, None], utc=True, format="ISO8601")
        return pd.Series(moments.tz_convert(zone).take(factor.codes))
    local = [level[:10] + level[10:].split("+")[0].split("-")[0] for level in factor.levels]
    return pd.Series(np.array([*local, "NaT"], dtype="M8[us]").take(factor.codes))


def missing_in(value: Any, rows: int) -> Any:
    """The rows at which an argument, or any in a list of them, is missing; False if none."""
    if isinstance(value, list | tuple):
        return reduce(np.logical_or, (missing_in(part, rows) for part in value), False)
    if rows == 0 or getattr(value, "shape", ())[:1] != (rows,):
        return False
    missing = (
        np.asarray(pd.isna(getattr(value, "__wrapped__", value))).reshape(rows, -1).any(axis=1)
    )
    return missing if missing.any() else False


def with_missing(value: Any, missing: Any) -> Any:
    """A function's result, with gaps in these rows if it has one entry for each."""
    if not np.any(missing) or getattr(value, "shape", ())[:1] != missing.shape:
        return value
    if not is_column(value):
        masked = np.where(missing.reshape(-1, *[1] * (value.ndim - 1)), np.nan, floats_of(value))
        return pd.DataFrame(masked, columns=value.columns) if hasattr(value, "columns") else masked
    series = as_series(value)
    if is_logical(series):
        return logical_series(series.fillna(False), missing | series.isna().to_numpy())
    return (series.astype(object) if series.dtype.kind in "iu" else series).mask(missing)
