"""Reads a series of any library and dtype into a typed column: numbers, or a factor."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from datetime import timezone
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .labels import Factor, Kind, factorize, is_missing, places_in
from .reals import Floats, real_array, spells_number

if TYPE_CHECKING:
    from numpy.typing import NDArray

# Numbers keep their dtype, and are NaN where they are missing.
Column: TypeAlias = "NDArray[Any] | Factor"

# From here on, floats cannot tell neighbouring integers apart.
EXACT_INTEGERS = 2**53


def plain_level(level: Any) -> Any:
    """A built-in value, which any later version can unpickle. None if it is blank or missing."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    if isinstance(level, bytes):
        return bytes(level) or None
    if type(level) is str:
        return level if level.strip() else None
    if is_missing(level):
        return None
    if isinstance(level, Decimal):
        return int(level) if level.is_finite() and level == int(level) else float(level)
    return level if type(level) in (int, float, bool) else str(level)


def places_or_numbers_in(levels: list[Any], labels: Any) -> list[int]:
    """As in R, the text "4" also names the level 4, and the reverse."""

    def number(label: Any) -> Any:
        is_spelled = isinstance(label, str) and spells_number(label)
        return {"TRUE": 1, "FALSE": 0}.get(label, float(label) if is_spelled else label)

    labels = [plain_level(label) for label in labels]
    others = places_in([*map(number, levels)], [*map(number, labels)])
    same = places_in(levels, labels)
    kinds = {isinstance(level, str) for level in levels}
    return [
        other if place < 0 and isinstance(label, str) not in kinds else place
        for place, other, label in zip(same, others, labels, strict=True)
    ]


def _are_plain(levels: list[Any], kind: type) -> bool:
    """Whether all are of this type, and their own `plain_level`. Fast enough for millions."""
    return set(map(type, levels)) == {kind} and (kind is int or all(map(str.strip, levels)))


def _factor(codes: Any, levels: Any, kind: Kind, ordered: bool = False) -> Factor:
    levels = list(levels)
    if (_are_plain(levels, int) or _are_plain(levels, str)) and len(set(levels)) == len(levels):
        return Factor(np.asarray(codes), levels, kind, ordered)
    return Factor(np.asarray(codes), [], kind, ordered).relabelled(map(plain_level, levels))


def _zone_name(zone: Any) -> Any:
    """One that pandas reads, where the zone has one."""
    if zone is None or isinstance(zone, str):
        return zone
    if (offset := zone.utcoffset(None)) is not None:
        return str(timezone(offset))
    return getattr(zone, "key", None) or getattr(zone, "zone", zone)


def _dates(codes: Any, moments: Any, zone: Any = None) -> Factor:
    """Every library's moments get the same text, without a needless fraction or midnight."""
    texts = (None if is_missing(x) else str(x).replace("T", " ") for x in moments)
    short = (text and re.sub(r"\.0+(?!\d)|(\.\d*[1-9])0+(?!\d)", r"\1", text) for text in texts)
    levels = (text and text.removesuffix(" 00:00:00") for text in short)
    return replace(_factor(codes, levels, "date"), zone=_zone_name(zone))


def _with_offsets(moments: Any) -> NDArray[Any]:
    """As text, since Python takes the two passes of a repeated hour for equal."""
    return np.array([None if is_missing(x) else str(x) for x in moments], dtype=object)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def _exact(cells: list[Any], name: str) -> Factor:
    found = factorize(np.array(cells, dtype=object), name)
    return _factor(found.codes, found.levels, "number")


def _numbers(floats: Floats, cells: Callable[[], list[Any]], name: str) -> Column:
    """The floats, unless they are so large that they may have merged labels."""
    is_huge = np.fmax.reduce(np.abs(floats), initial=0) >= EXACT_INTEGERS
    return _exact(cells(), name) if is_huge else floats


def _from_objects(values: Any, name: str) -> Column:
    """Numbers if every cell that is not missing is one."""
    first = next(iter(values), None)
    if _is_number(first) and not isinstance(first, bool | np.bool_) and not is_missing(first):
        try:
            return _numbers(real_array(np.asarray(values), name), values.tolist, name)
        except TypeError:
            pass
    found = factorize(values, name)
    if _are_plain(found.levels, str):
        return found
    if any(getattr(level, "tzinfo", None) for level in found.levels):
        return factorize(_with_offsets(values), name)
    if found.levels and all(map(_is_number, found.levels)):
        return _factor(found.codes, found.levels, "number")
    levels = map(plain_level, found.levels)
    return found.relabelled(x if x is None or type(x) is bytes else str(x) for x in levels)


def unreadable(name: str, what: Any) -> TypeError:
    return TypeError(
        f"{name} must hold real numbers, text or categories, not {what}. Turn dates and times "
        "into numbers, such as the days since some start, or into categories"
    )


def from_pandas(series: Any, name: str) -> Column:
    dtype = series.dtype
    if dtype.name == "category":
        return _factor(series.array.codes, dtype.categories.tolist(), "category", True)
    if hasattr(dtype, "pyarrow_dtype"):
        return from_arrow(sys.modules["pyarrow"].array(series.array), name)
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype) or not series.hasnans:
            return real_array(series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None)), name)
        floats = real_array(series, name)
        return _booleans(floats) if dtype.kind == "b" else _numbers(floats, series.tolist, name)
    if dtype.kind == "M":
        codes, moments = series.factorize()
        return _dates(codes, moments, getattr(dtype, "tz", None))
    if dtype.kind not in "OUS":
        raise unreadable(name, f"{dtype} data")
    return _from_objects(series, name)


def _booleans(floats: Floats) -> Factor:
    return Factor(np.nan_to_num(floats, nan=-1).astype(np.int8), [False, True], "number")


def _from_dictionaries(chunks: list[Any], kind: Kind) -> Factor:
    """Chunk by chunk: their dictionaries may differ, and be too long together for their indices."""
    codes = [np.empty(0, dtype=np.int64)]
    levels: list[Any] = []
    for place, chunk in enumerate(chunks):
        if place == 0 or not chunk.dictionary.equals(chunks[place - 1].dictionary):
            start = len(levels)
            levels += chunk.dictionary.to_pylist()
        own = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.where(own < 0, -1, own + start) if start else own)
    if kind == "date":
        return _dates(np.concatenate(codes), levels)
    return _factor(np.concatenate(codes), levels, kind, ordered=kind == "category")


def from_arrow(array: Any, name: str) -> Column:
    pyarrow = sys.modules["pyarrow"]
    array = array if hasattr(array, "chunks") else pyarrow.chunked_array([array])
    dtype, types = array.type, pyarrow.types
    if types.is_dictionary(dtype):
        return _from_dictionaries(array.chunks, "category")
    if types.is_floating(dtype):
        return real_array(array.to_numpy(), name)
    if types.is_boolean(dtype) or types.is_integer(dtype):
        if not array.null_count:
            return real_array(array.to_numpy(), name)
        floats = array.cast("float64", safe=False).to_numpy()
        return _booleans(floats) if dtype == "bool" else _numbers(floats, array.to_pylist, name)
    if types.is_timestamp(dtype) or types.is_date(dtype):
        moments = _from_dictionaries(array.dictionary_encode().chunks, "date")
        return replace(moments, zone=getattr(dtype, "tz", None))
    if types.is_string(dtype) or types.is_large_string(dtype):
        return _from_dictionaries(array.dictionary_encode().chunks, "text")
    if types.is_temporal(dtype) or (types.is_nested(dtype) and not hasattr(dtype, "run_end_type")):
        raise unreadable(name, f"{dtype} data")
    return _from_objects(np.array(array.to_pylist(), dtype=object), name)


def from_narwhals(series: Any, name: str) -> Column:
    import narwhals.stable.v2 as nw

    # Polars takes some names, such as "*", for patterns.
    series, dtype = series.alias("cells"), series.dtype
    if has_plain_numbers(dtype):
        if len(series) and not series.null_count():
            return real_array(series.to_numpy(), name)
        floats = real_array(series.cast(nw.Float64).to_numpy(), name)
        return _booleans(floats) if dtype == nw.Boolean else _numbers(floats, series.to_list, name)
    if dtype in (nw.Date, nw.Datetime):
        zone, moments = getattr(dtype, "time_zone", None), series.to_list()
        found = factorize(_with_offsets(moments) if zone else np.array(moments, dtype=object), name)
        return _dates(found.codes, found.levels, zone)
    if dtype.is_temporal() or dtype.is_nested():
        raise unreadable(name, f"{dtype} data")
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        return _from_objects(np.fromiter(series.to_list(), object, len(series)), name)
    # Only an Enum has an order: Polars pools the categories of all its columns.
    text, ordered = series.cast(nw.String), dtype == nw.Enum
    levels = list(dtype.categories) if ordered else text.drop_nulls().unique().sort().to_list()
    codes = np.full(len(series), -1)
    if levels:
        places = list(range(len(levels)))
        coded = text.replace_strict(levels, places, default=-1, return_dtype=nw.Int32)
        codes = coded.fill_null(-1).to_numpy()
    return _factor(codes, levels, "text" if dtype == nw.String else "category", ordered)


def has_plain_numbers(dtype: Any) -> bool:
    """Whether NumPy has a type for this one of narwhals."""
    name = type(dtype).__name__
    return name == "Boolean" or ((dtype.is_integer() or dtype.is_float()) and "128" not in name)


def from_array(values: Any, name: str) -> Column:
    """Of a NumPy array or a list, which is flat or has one column."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    is_flat = array.ndim > 0 and array.shape[1:] in ((), (1,))
    if is_flat and array.dtype.kind in "OUST":
        # As objects, since NumPy would turn the NaN of a list into text.
        cells = np.asarray(values, dtype=object).reshape(-1)
        if hasattr(values, "mask"):
            cells = np.where(np.ma.getmaskarray(values).reshape(-1), np.array(None), cells)
        return _from_objects(cells, name)
    if is_flat and array.dtype.kind == "M":
        if hasattr(values, "mask"):
            array = values.filled(np.array("NaT", dtype=array.dtype))
        moments, codes = np.unique(array.reshape(-1), return_inverse=True)
        return _dates(codes, moments.astype("M8[us]") if "[D]" not in array.dtype.str else moments)
    array = real_array(values, name)
    if not is_flat:
        raise ValueError(f"{name} must be one-dimensional, but its shape is {array.shape}")
    if isinstance(values, list | tuple) and array.ndim == 1 and array.dtype.kind == "f":
        return _numbers(array, lambda: list(values), name)
    return array.reshape(-1)


def is_numeric(column: Column) -> bool:
    """Also where every cell is missing, which says nothing of a type."""
    return not isinstance(column, Factor) or column.kind == "number" or not column.levels


def is_boolean(column: Column) -> bool:
    if isinstance(column, Factor):
        return column.kind == "number" and all(type(level) is bool for level in column.levels)
    return column.dtype.kind == "b"


def as_numbers(column: Column, name: str) -> NDArray[Any]:
    """Also of categories that are numbers. Text is an error that names its cell."""
    if not isinstance(column, Factor):
        return column
    if any(isinstance(level, str | bytes) for level in column.levels):
        return real_array(np.array([*column.levels, np.nan], dtype=object).take(column.codes), name)
    return real_array(np.array([*column.levels, np.nan], dtype=object), name).take(column.codes)


def as_factor(column: Column) -> Factor:
    """Numbers become levels."""
    return column if isinstance(column, Factor) else factorize(column, "a column")


def missing_rows(column: Column) -> NDArray[np.bool_] | None:
    """None if no cell is missing."""
    if len(column) == 0 or (not isinstance(column, Factor) and column.dtype.kind != "f"):
        return None
    if isinstance(column, Factor):
        return column.codes < 0 if column.codes.min() < 0 else None
    # The minimum is NaN if any entry is.
    if column.size == 0 or not np.isnan(column.min()):
        return None
    return np.asarray(np.isnan(column).any(axis=tuple(range(1, column.ndim))))
