"""Turns what users pass into numbers and arrays. The C++ core checks the values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np

from .._runtime.native import core
from .reals import Floats, is_sparse, library_of, real_array

if TYPE_CHECKING:
    from numpy.typing import NDArray


_DOUBLE = np.dtype(np.float64)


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


def as_real_array(value: Any, name: str) -> NDArray[Any]:
    """`real_array`, which also takes a table or a column of Polars or Arrow."""
    if type(value) is not np.ndarray and library_of(value) in ("polars", "pyarrow"):
        from .frame import read_numbers

        value = read_numbers(value, name)
    return real_array(value, name)


def _is_plain(value: Any) -> TypeGuard[Floats]:
    if type(value) is not np.ndarray or value.dtype is not _DOUBLE:
        return False
    flags = value.flags
    return flags.c_contiguous and flags.aligned


def as_floats(value: Any, name: str) -> Floats:
    """Aligned, C-ordered float64 of the same shape."""
    if _is_plain(value):
        return value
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
    if not (is_smaller and value.size):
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
    if _is_plain(value) and value.ndim == 2:
        return value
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


def as_csc(value: Any, name: str) -> Any:
    """A copy of a dense or sparse matrix, as CSC in float64 with no repeated entries."""
    from scipy import sparse

    if is_sparse(value):
        as_matrix(value, name)
    given = value if is_sparse(value) else as_floats(value, name)
    matrix = sparse.csc_matrix(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Pieces small enough that a temporary copy of one stays in cache."""
    size = max(2**17 // max(width, 1), 16)
    return (slice(start, start + size) for start in range(0, rows, size))
