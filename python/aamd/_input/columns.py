"""Reads the columns of a table, and series, as numbers or as factors."""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .arrays import as_real_array

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class Factor:
    """Each row's place in `levels`, or -1 where it is missing. Some levels may have no row."""

    codes: NDArray[Any]
    levels: list[Any]
    declared: bool = False  # The user made it categorical.
    ordered: bool = False  # The levels are in the user's order.

    def __len__(self) -> int:
        return len(self.codes)

    def recoded(self, places: Any) -> NDArray[Any]:
        """``places[code]`` for each row, and -1 where it is missing."""
        return np.append(np.asarray(places, dtype=np.int32), np.int32(-1)).take(self.codes)


# Numbers keep their dtype, and are NaN where they are missing.
Column: TypeAlias = "NDArray[Any] | Factor"


def _plain(level: Any) -> Any:
    """A built-in value, which any later version can unpickle."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    if level is None:
        return ""
    if isinstance(level, bytes):
        return level.decode(errors="replace")
    return level if type(level) in (str, int, float, bool) else str(level)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def _factor(codes: Any, levels: Any, declared: bool = False, ordered: bool = False) -> Factor:
    """Blank text is missing, and levels that read the same are one."""
    places: dict[Any, int] = {}
    merged = [
        -1
        if isinstance(level, str) and not level.strip()
        else places.setdefault(level, len(places))
        for level in map(_plain, levels)
    ]
    factor = Factor(np.asarray(codes), list(places), declared, ordered)
    if len(places) < len(merged):
        factor.codes = factor.recoded(merged)
    return factor


def is_missing(value: Any) -> bool:
    # NaN differs from itself, and pandas.NA answers with NA.
    return value is None or not isinstance(same := value == value, bool | np.bool_) or not same


def _from_objects(values: Any, name: str) -> Column:
    """Numbers if every cell that is not missing is one."""
    if len(values) and _is_number(next(iter(values))):
        try:
            return as_real_array(np.asarray(values), name)
        except TypeError:
            pass
    pandas = sys.modules.get("pandas")
    try:
        if pandas is not None:
            codes, levels = pandas.factorize(values)
        else:
            places: dict[Any, int] = {}
            codes = [-1 if is_missing(v) else places.setdefault(v, len(places)) for v in values]
            levels = places
    except TypeError:
        raise TypeError(f"{name} must hold numbers or text, one value in each cell") from None
    levels = levels.tolist() if hasattr(levels, "tolist") else list(levels)
    if all(map(_is_number, levels)):
        return np.asarray(np.array([*map(float, levels), np.nan]).take(codes))
    return _factor(np.asarray(codes, dtype=np.intp), [str(_plain(level)) for level in levels])


def _unreadable(name: str, dtype: Any) -> TypeError:
    return TypeError(
        f"{name} must hold real numbers, text or categories, not {dtype} data. Turn dates and "
        "times into numbers, such as the days since some start, or into categories"
    )


def _from_pandas(series: Any, name: str) -> Column:
    dtype = series.dtype
    if dtype.name == "category":
        return _factor(series.cat.codes.to_numpy(), dtype.categories.tolist(), True, True)
    if str(dtype).startswith("dictionary"):
        import pyarrow

        return read_column(pyarrow.chunked_array(pyarrow.array(series)), name)
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype) or not series.hasnans:
            return as_real_array(series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None)), name)
        return as_real_array(series, name)
    if dtype.kind not in "OUS":
        raise _unreadable(name, dtype)
    return _from_objects(series, name)


def _from_narwhals(series: Any, name: str) -> Column:
    import narwhals as nw

    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean or series.null_count() == len(series):
        exact = not series.null_count() and len(series) and dtype != nw.Decimal
        return as_real_array((series if exact else series.cast(nw.Float64)).to_numpy(), name)
    if dtype == nw.Object:
        return _from_objects(np.asarray(series.to_numpy(), dtype=object), name)
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        raise _unreadable(name, dtype)
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        whole = series.to_native().combine_chunks()
        codes = whole.indices.cast("int64").fill_null(-1).to_numpy()
        return _factor(codes, whole.dictionary.to_pylist(), True, True)
    # Only an Enum has an order: Polars pools the categories of all its columns.
    text, ordered = series.cast(nw.String), dtype == nw.Enum
    levels = list(dtype.categories) if ordered else text.drop_nulls().unique().sort().to_list()
    codes = text.replace_strict(levels, list(range(len(levels))), default=-1, return_dtype=nw.Int32)
    return _factor(codes.fill_null(-1).to_numpy(), levels, dtype != nw.String, ordered)


def _is_foreign(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow")


def read_column(values: Any, name: str) -> Column:
    """One entry for each row, from a series, an array, a list, or a table of one column."""
    if isinstance(values, Factor):
        return values
    if type(values) is not np.ndarray or values.dtype.kind not in "biuf":
        frame = Frame.of(values)
        if frame is not None and len(frame.names) == 1:
            return frame.column(0)
        if hasattr(values, "iloc") and values.ndim == 1:
            return _from_pandas(values, name)
        if getattr(getattr(values, "dtype", None), "name", "") == "category":
            return _from_pandas(sys.modules["pandas"].Series(values), name)
        if frame is None and _is_foreign(values):
            import narwhals as nw

            if not hasattr(values, "chunks") and not hasattr(values, "alias"):
                values = sys.modules["pyarrow"].chunked_array([values])
            return _from_narwhals(nw.from_native(values, series_only=True), name)
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.empty(0)
        if array.dtype.kind in "OUS" and array.ndim > 0 and array.shape[1:] in ((), (1,)):
            # As objects, since NumPy would turn the NaN of a list into text.
            return _from_objects(np.asarray(values, dtype=object).reshape(-1), name)
    array = as_real_array(values, name)
    if array.shape[1:] not in ((), (1,)) or array.ndim == 0:
        raise ValueError(f"{name} must be one-dimensional, but its shape is {array.shape}")
    return array.reshape(-1)


def as_factor(column: Column) -> Factor:
    """Numbers become levels."""
    if isinstance(column, Factor):
        return column
    levels, codes = np.unique(column, return_inverse=True)
    return Factor(np.where(column == column, codes, -1), levels[levels == levels].tolist(), True)


def missing_rows(column: Column) -> NDArray[np.bool_]:
    if isinstance(column, Factor):
        return column.codes < 0
    return np.asarray(np.isnan(column).any(axis=tuple(range(1, column.ndim))))


class Frame:
    """A pandas DataFrame, or any eager table that narwhals reads. Columns go by their places."""

    def __init__(self, table: Any, labels: list[Any], plain: list[bool], native: bool) -> None:
        self._table = table
        self._native = native
        self._factors: dict[int, Factor] = {}
        self.names = [str(label) for label in labels]
        self.plain = plain  # Whether each column's type says that it holds numbers.

    @classmethod
    def of(cls, X: Any) -> Frame | None:
        """None unless X is a table."""
        if hasattr(X, "iloc"):
            if X.ndim != 2:
                return None
            return cls(X, X.columns.tolist(), [t.kind in "biuf" for t in X.dtypes.tolist()], True)
        if not (hasattr(type(X), "columns") or hasattr(X, "columns")):
            return None
        import narwhals as nw

        if hasattr(X, "column_names"):
            reject_repeats(X.column_names)
            if type(X).__name__ == "RecordBatch":
                X = sys.modules["pyarrow"].Table.from_batches([X])
        table = nw.from_native(X, pass_through=True)
        if isinstance(table, nw.LazyFrame):
            raise TypeError("a lazy table must be collected first, unless it is Dask's")
        if not isinstance(table, nw.DataFrame):
            return None
        plain = [t.is_integer() or t.is_float() or t == nw.Boolean for t in table.schema.dtypes()]
        return cls(table, table.columns, plain, False)

    def __len__(self) -> int:
        return len(self._table)

    def places(self, names: list[str]) -> list[int]:
        """Raises if one of the names is absent or repeated."""
        places = {name: j for j, name in enumerate(self.names)}
        if len(places) < len(self.names):
            wanted = set(names)
            reject_repeats([name for name in self.names if name in wanted])
        if absent := [name for name in names if name not in places]:
            raise ValueError(f"the table lacks the column {listing(absent)}")
        return [places[name] for name in names]

    def column(self, j: int) -> Column:
        if j in self._factors:
            return self._factors[j]
        name = f"column {self.names[j]!r}"
        if self._native:
            column = _from_pandas(self._table.iloc[:, j], name)
        else:
            column = _from_narwhals(self._table.get_column(self.names[j]), name)
        if isinstance(column, Factor):
            self._factors[j] = column
        return column

    def numbers(self, places: list[int]) -> Any:
        """Plain columns, in a form that `as_matrix` reads; if it can be, without a copy."""
        whole = places == list(range(len(self.names)))
        if self._native:
            return self._table if whole else self._table.iloc[:, places]
        table = self._table if whole else self._table.select([self.names[j] for j in places])
        return table.to_numpy() if places else np.empty((len(self), 0))

    def sparse_columns(self) -> int:
        return sum(hasattr(t, "fill_value") for t in self._table.dtypes) if self._native else 0


def listing(values: list[Any], most: int = 8) -> str:
    rest = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + rest


def reject_repeats(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"column names must differ, but {listing(repeated)} is repeated")
