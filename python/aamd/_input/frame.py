"""A table of any library, as typed columns that go by name."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from .columns import (
    Column,
    as_factor,
    as_numbers,
    from_array,
    from_arrow,
    from_narwhals,
    from_pandas,
    has_plain_numbers,
)
from .labels import Factor, Numbering, listing, reject_missing
from .reals import library_of, precision_of

# Copying a few columns of a DataFrame is faster than having it select them, unless they are so
# long that it matters if neighbours can be viewed.
_FEW_COLUMNS = 8
_LONG = 50_000


class Frame:
    """Each library has a subclass. A column is read on request, and a factor only once."""

    def __init__(
        self, table: Any, labels: list[Any], plain: list[bool], dtypes: Sequence[Any] = ()
    ) -> None:
        self._table, self._dtypes = table, dtypes
        self._factors: dict[int, Factor] = {}
        self.names = [str(label) for label in labels]
        self._places = {name: j for j, name in enumerate(self.names)}
        self.plain = plain  # Whether each column's type says that it holds numbers.
        self.features = self.names  # Without a stored index.
        self.guests: dict[str, Column] = {}  # The caller's arrays, which a formula uses as columns.

    @staticmethod
    def of(X: Any) -> Frame | None:
        """None unless X is a table."""
        if hasattr(X, "iloc"):
            return _PandasFrame(X) if X.ndim == 2 else None
        if library_of(X) == "pyarrow":
            return _ArrowFrame(X) if hasattr(X, "column_names") else None
        if not (hasattr(type(X), "columns") or hasattr(X, "columns")):
            return None
        import narwhals.stable.v2 as nw

        table = nw.from_native(X, pass_through=True)
        if isinstance(table, nw.LazyFrame):
            raise TypeError("a lazy table must be collected first, unless it is Dask's")
        return _NarwhalsFrame(table) if isinstance(table, nw.DataFrame) else None

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, name: object) -> bool:
        return name in self._places or name in self.guests

    @property
    def feature_places(self) -> list[int]:
        features = set(self.features)
        return [j for j, name in enumerate(self.names) if name in features]

    @property
    def precisions(self) -> dict[str, float]:
        """The relative rounding of each column of floats that are narrower than doubles."""
        narrow = {
            dtype: own
            for dtype in {*compress(self._dtypes, self.plain)}
            if (own := precision_of(dtype))
        }
        pairs = compress(zip(self.names, self._dtypes, strict=True), self.plain) if narrow else ()
        return {name: narrow[dtype] for name, dtype in pairs if dtype in narrow}

    def places(self, names: list[str]) -> list[int]:
        """Raises if one of the names is absent or repeated."""
        if len(self._places) < len(self.names):
            wanted = set(names)
            reject_repeats([name for name in self.names if name in wanted])
        if absent := [name for name in names if name not in self._places]:
            raise lacking(absent, self.names)
        return [self._places[name] for name in names]

    def __getitem__(self, name: str) -> Column:
        return self.guests[name] if name in self.guests else self.column(self.places([name])[0])

    def column(self, j: int) -> Column:
        if j in self._factors:
            return self._factors[j]
        column = self._read(j, f"column {self.names[j]!r}")
        if isinstance(column, Factor):
            self._factors[j] = column
        return column

    def _read(self, j: int, name: str) -> Column:
        raise NotImplementedError

    def numbers(self, places: list[int]) -> Any:
        """Plain columns, in a form that `as_matrix` reads; if it can be, without a copy."""
        raise NotImplementedError

    def sparse_columns(self) -> int:
        return 0


class _PandasFrame(Frame):
    def __init__(self, table: Any) -> None:
        dtypes, self._labels = table.dtypes.tolist(), table.columns.tolist()
        super().__init__(table, self._labels, [t.kind in "biuf" for t in dtypes], dtypes)

    def _read(self, j: int, name: str) -> Column:
        # A name finds its column in a third of the time that a place does.
        is_named = type(self._labels[j]) is str and len(self._places) == len(self.names)
        return from_pandas(
            self._table[self._labels[j]] if is_named else self._table.iloc[:, j], name
        )

    def numbers(self, places: list[int]) -> Any:
        dtypes = {self._dtypes[j] for j in places}
        is_few = len(places) <= _FEW_COLUMNS and len(places) < len(self.names)
        is_slice = places == [*range(places[0], places[-1] + 1)] if places else True
        may_view = len(self) >= _LONG and is_slice and dtypes == {np.dtype(float)}
        is_double = all(isinstance(t, np.dtype) and t != np.float32 for t in dtypes)
        if places and is_few and is_double and not may_view:
            return np.array([self.column(j) for j in places], dtype=np.float64).T
        return self._table if places == [*range(len(self.names))] else self._table.iloc[:, places]

    def sparse_columns(self) -> int:
        return sum(hasattr(dtype, "fill_value") for dtype in self._dtypes)


class _ArrowFrame(Frame):
    def __init__(self, table: Any) -> None:
        types = sys.modules["pyarrow"].types
        tests = types.is_integer, types.is_floating, types.is_boolean
        plain = [any(test(dtype) for test in tests) for dtype in table.schema.types]
        super().__init__(table, table.column_names, plain, table.schema.types)
        # A table made from a DataFrame may hold its index as columns, which are no data.
        index = (table.schema.pandas_metadata or {}).get("index_columns", ())
        if any(isinstance(name, str) for name in index):
            self.features = [name for name in self.names if name not in index]

    def _read(self, j: int, name: str) -> Column:
        return from_arrow(self._table.column(j), name)

    def numbers(self, places: list[int]) -> Any:
        is_single = all(self._table.field(j).type == "float32" for j in places)
        matrix = np.empty((len(self), len(places)), np.float32 if is_single else float, order="F")
        for k, j in enumerate(places):
            cells = self._table.column(j)
            cells = cells.cast("float64") if cells.type == "bool" else cells
            matrix[:, k] = cells.to_numpy(zero_copy_only=False)
        return matrix


class _NarwhalsFrame(Frame):
    def __init__(self, table: Any) -> None:
        dtypes = table.schema.dtypes()
        super().__init__(table, table.columns, [*map(has_plain_numbers, dtypes)], dtypes)

    def _read(self, j: int, name: str) -> Column:
        return from_narwhals(self._table.get_column(self.names[j]), name)

    def numbers(self, places: list[int]) -> Any:
        table = self._table if places == [*range(len(self.names))] else self._table[:, places]
        return table.to_numpy()


def read_column(values: Any, name: str) -> Column:
    """One entry for each row, from a series, an array, a list, or a table of one column."""
    if isinstance(values, Factor):
        return values
    if type(values) is np.ndarray:
        return from_array(values, name)
    frame = Frame.of(values)
    if frame is not None and len(frame.features) == 1:
        return frame[frame.features[0]]
    if hasattr(values, "iloc") and values.ndim == 1:
        return from_pandas(values, name)
    if frame is None and library_of(values) == "pandas" and getattr(values, "ndim", 0) == 1:
        return from_pandas(sys.modules["pandas"].Series(values), name)
    if frame is None and library_of(values) == "pyarrow" and hasattr(values, "null_count"):
        return from_arrow(values, name)
    if frame is None and library_of(values) == "polars" and hasattr(values, "null_count"):
        import narwhals.stable.v2 as nw

        return from_narwhals(nw.from_native(values, series_only=True), name)
    return from_array(values, name)


def read_numbers(values: Any, name: str) -> Any:
    """Of Arrow or Polars, whose own conversions lose a dictionary's nulls, or fail on Int128."""
    if (frame := Frame.of(values)) is None:
        is_series = hasattr(values, "null_count") and not _is_nested(values)
        return as_numbers(read_column(values, name), name) if is_series else values
    places = frame.feature_places
    if all(frame.plain[j] for j in places):
        return frame.numbers(places)
    return np.array([as_numbers(frame.column(j), f"column {frame.names[j]!r}") for j in places]).T


def _is_nested(series: Any) -> bool:
    """Polars' arrays of one length, which NumPy reads as a matrix."""
    return hasattr(getattr(series, "dtype", None), "inner")


def read_labels(values: Any, name: str, numbering: Numbering = 0) -> Factor:
    """A label for each row, none of them missing."""
    factor = as_factor(read_column(values, name))
    reject_missing(factor, name, numbering)
    return factor


def reject_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"column names must differ, but {listing(repeated)} is repeated")


def lacking(absent: list[str], names: list[str]) -> ValueError:
    """Says what the table has instead, since a file that was read amiss often has it in a way."""
    from difflib import get_close_matches

    def letters(name: str) -> str:
        return re.sub(r"[\W_]", "", name.casefold())

    spelled = {letters(name): name for name in reversed(names)}
    near = [spelled[x] for x in get_close_matches(letters(absent[0]), spelled, cutoff=0.75)]
    joined = [name for name in names if absent[0] in re.split(r'"?\s*[;,\t|]\s*"?', name)]
    if joined:
        hint = f"It has {joined[0]!r}: was its file read with the right separator?"
    elif near:
        hint = f"Did you mean {listing(near)}?"
    else:
        hint = f"Its columns are {listing(names, 20)}"
    return ValueError(f"the table lacks the column {listing(absent)}. {hint}")
