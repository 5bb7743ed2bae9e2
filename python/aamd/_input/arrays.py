"""Turns what users pass into numbers and arrays. The C++ core checks the values."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._runtime.native import core

if TYPE_CHECKING:
    from numpy.typing import NDArray

Floats: TypeAlias = "NDArray[np.float64]"

NOTHING = np.empty(0)


class Codes(NamedTuple):
    """Row i has ``values[i]`` in the column ``start + codes[i]``, or nothing if its code is -1."""

    start: int
    levels: int
    codes: NDArray[np.int32]
    values: Floats | None  # None means 1.


@dataclass(frozen=True)
class Blocks:
    """Dense columns, factors as their codes, and sparse columns, side by side."""

    dense: NDArray[Any]
    dense_columns: list[int]  # Where they lie in the whole.
    factors: list[Codes]
    width: int
    sparse: Any = None  # CSR, as wide as the whole.

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), self.width

    def __getitem__(self, rows: Any) -> Blocks:
        factors = [
            Codes(start, levels, codes[rows], None if values is None else values[rows])
            for start, levels, codes, values in self.factors
        ]
        sparse = None if self.sparse is None else self.sparse[rows]
        return replace(self, dense=self.dense[rows], factors=factors, sparse=sparse)

    def __sizeof__(self) -> int:
        arrays = [self.dense, *(array for factor in self.factors for array in factor[2:])]
        entries = 0 if self.sparse is None else self.sparse.nnz
        return int(sum(array.nbytes for array in arrays if array is not None) + 12 * entries)

    def matrix(self, name: str) -> core.Matrix:
        dense = as_matrix(self.dense, name) if self.dense_columns else None
        sparse = None if self.sparse is None else as_matrix(self.sparse, name)
        return core.Matrix.blocks(*self.shape, dense, self.dense_columns, self.factors, sparse)


def _to_float(value: Any) -> float:
    """An integer beyond the range of a float becomes infinite, for the checks to report."""
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_number(value: Any, name: str) -> float:
    if isinstance(value, float | int):
        return _to_float(value)
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(array)


def as_integer(value: Any, name: str) -> int:
    """Clamped to what the core can hold, which is beyond any count that it could reach."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return max(-(2**62), min(operator.index(value), 2**62))
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def as_flag(value: Any, name: str) -> bool:
    """Refuses the likes of "False", which would count as true."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _position(mask: Any) -> str:
    return ", ".join(str(index) for index in np.argwhere(mask)[0])


def spells_number(text: str) -> bool:
    try:
        return text.isascii() and bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    """Missing values become NaN, which the core reports with their position."""
    # NumPy's own conversion would also parse text and drop imaginary parts. A sum is the quickest
    # way to rule those out.
    with suppress(ArithmeticError, TypeError, ValueError), np.errstate(all="ignore"):
        if isinstance(sum(array.ravel("K").flat, 0.0), float | np.floating):
            return array.astype(np.float64)
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    floats = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        try:
            if isinstance(entry, str | bytes | complex | np.complexfloating):
                raise TypeError
            floats[index] = np.nan if entry is None or entry is missing else _to_float(entry)
        except (TypeError, ValueError):
            # Where one odd cell has turned a whole column into text, that is the cell to name.
            odd = (
                i for i, x in np.ndenumerate(array) if isinstance(x, str) and not spells_number(x)
            )
            place = next(odd, index) if isinstance(entry, str) else index
            where = ", ".join(map(str, place))
            raise TypeError(
                f"{name} must hold real numbers, but {name}[{where}] is {array[place]!r}"
            ) from None
    return floats


def _from_pandas(value: Any) -> Any:
    """Mixed and nullable columns, without the detour through Python objects."""
    dtypes = list(value.dtypes) if value.ndim == 2 else [value.dtype]
    plain = len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype)
    if not plain and all(dtype.kind in "biuf" for dtype in dtypes):
        return value.to_numpy(dtype=np.float64, na_value=np.nan)
    return value


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_real_array(value: Any, name: str) -> NDArray[Any]:
    """An array of a real dtype, with no copy if it is one already."""
    if type(value) is not np.ndarray:
        if is_sparse(value):
            raise TypeError(f"{name} must be dense, not sparse")
        if hasattr(value, "iloc"):
            value = _from_pandas(value)
        elif library_of(value) in ("polars", "pyarrow"):
            from .frame import read_numbers

            value = read_numbers(value, name)
        elif "numpy.ma" in sys.modules and np.ma.is_masked(value):
            where = _position(np.atleast_1d(value.mask))
            raise ValueError(f"{name} must not have masked entries, but {name}[{where}] is masked")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind == "O":
        if array.ndim == 0 and isinstance(value, Iterable):
            raise TypeError(f"{name} must be an array of numbers, not a {type(value).__name__}")
        return _from_objects(array, name)
    if array.dtype.kind not in "biuf":
        kind = {"c": "complex", "U": "text", "S": "text", "T": "text"}.get(
            array.dtype.kind, array.dtype
        )
        raise TypeError(f"{name} must hold real numbers, not {kind} data")
    return array


def as_floats(value: Any, name: str) -> Floats:
    """Aligned, C-ordered float64 of the same shape."""
    array = np.asarray(as_real_array(value, name), dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def as_vector(value: Any, name: str) -> Floats:
    """One dimension; a single column counts as that."""
    array = as_floats(value, name)
    if array.ndim == 2 and array.shape[1] == 1:
        return array.reshape(-1)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but its shape is {array.shape}")
    return array


def as_entries(value: Any, name: str) -> Floats:
    """A copy of one number for all coordinates, or of one for each."""
    array = as_vector(np.atleast_1d(as_floats(value, name)), name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    return array.copy()


def as_limits(limits: Any, absent: float, name: str) -> Floats:
    """One side of some bounds, where None means no bound."""
    if isinstance(limits, list | tuple):
        limits = [absent if limit is None else limit for limit in limits]
    return as_entries(absent if limits is None else limits, name)


def check_finite(array: Floats, name: str) -> None:
    if not np.isfinite(array).all():
        where = _position(~np.isfinite(np.atleast_1d(array)))
        raise ValueError(
            f"{name} must not contain NaN or infinity, but {name}[{where}] is not finite"
        )


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and type(value) is not np.ndarray and bool(sparse.issparse(value))


@lru_cache(maxsize=64)
def precision_of(dtype: Any) -> float:
    """The relative rounding of any library's floats that are narrower than doubles, else 0."""
    name = str(dtype).lower()
    if "float16" in name or name.startswith("halffloat"):
        return 2.0**-10
    return 2.0**-23 * ("float32" in name or name.partition("[")[0] == "float")


def _kernel_dtype(array: NDArray[Any]) -> type:
    return np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64


def _compressed(matrix: Any, values: NDArray[Any], shape: Any, name: str) -> core.Matrix:
    narrow = matrix.indices.dtype == matrix.indptr.dtype == np.int32
    index_dtype = np.int32 if narrow else np.int64
    return core.Matrix.sparse(
        np.require(values, _kernel_dtype(values), ["C", "A"]),
        np.require(matrix.indices, index_dtype, ["C", "A"]),
        np.require(matrix.indptr, index_dtype, ["C", "A"]),
        shape[0],
        shape[1],
        matrix.format == "csc",
        name,
    )


def _sparse_matrix(matrix: Any, name: str) -> core.Matrix:
    if max(matrix.shape) >= 2**31:
        raise ValueError(f"{name} has more than 2^31 - 1 rows or columns")
    # SciPy's conversions read and write wherever the indices point, so those are checked first.
    if matrix.format == "coo":
        for indices, size in zip((matrix.row, matrix.col), matrix.shape, strict=True):
            if indices.size and not 0 <= indices.min() <= indices.max() < size:
                raise ValueError(f"{name} has a sparse index that is out of range")
    elif matrix.format == "bsr":
        blocks = np.floor_divide(matrix.shape, matrix.blocksize)
        _compressed(matrix, np.zeros(len(matrix.data), np.float32), blocks, name)
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    return _compressed(matrix, as_real_array(matrix.data, name), matrix.shape, name)


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.number | np.bool_) and bool(fill == 0)


def sparse_if_mostly(value: Any, name: str) -> Any:
    """A pandas DataFrame as a CSC matrix if its sparse columns make that the smaller form."""
    if not (hasattr(value, "iloc") and value.ndim == 2 and any(map(_omits_zeros, value.dtypes))):
        return value
    columns = [column.array for _, column in value.items()]
    stored = sum(c.npoints if _omits_zeros(c.dtype) else len(c) for c in columns)
    # An entry of a sparse matrix takes up to twice the room.
    is_smaller = 2 * stored < value.size or all(map(_omits_zeros, value.dtypes))
    if not (is_smaller and value.size and find_spec("scipy")):
        return value
    from scipy import sparse

    entries, rows = [], []
    for j, column in enumerate(columns):
        if _omits_zeros(column.dtype):
            entries.append(as_real_array(column.sp_values, f"{name}[:, {j}]"))
            rows.append(column.sp_index.indices)
        else:
            entries.append(as_real_array(value.iloc[:, j], f"{name}[:, {j}]"))
            rows.append(np.arange(len(column), dtype=np.int32))
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix((np.concatenate(entries), np.concatenate(rows), starts), value.shape)


def as_viewable(value: Any, name: str) -> Any:
    """Sparse data, or float32 or float64 with contiguous rows or columns; copied if need be."""
    if isinstance(value, Blocks):
        return value
    value = sparse_if_mostly(value, name)
    array = value if is_sparse(value) else as_real_array(value, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, but its shape is {array.shape}")
    if is_sparse(array):
        return array
    dtype = _kernel_dtype(array)
    (rows, columns), (down, across) = array.shape, array.strides
    in_lines = (down == array.itemsize and rows > 1) or (across == array.itemsize and columns > 1)
    if array.dtype != dtype or not array.flags.aligned:
        array = array.astype(dtype, order="A")
    elif not in_lines:
        array = np.ascontiguousarray(array)
    return array


def as_matrix(value: Any, name: str) -> core.Matrix:
    array = as_viewable(value, name)
    if isinstance(array, Blocks):
        return array.matrix(name)
    return _sparse_matrix(array, name) if is_sparse(array) else core.Matrix.dense(array)


def compressed(X: Any) -> Any:
    """Sparse X as CSR or CSC, with indices that SciPy can follow safely. Other X as it is."""
    if not is_sparse(X):
        return X
    as_matrix(X, "X")
    return X if X.format in ("csr", "csc") else X.tocsr()


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Pieces small enough that a temporary copy of one stays in cache."""
    size = max(2**17 // max(width, 1), 16)
    return (slice(start, start + size) for start in range(0, rows, size))
