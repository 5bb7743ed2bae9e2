"""Hands the rows of a model to the core."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .._runtime.native import core
from .arrays import NOTHING, Floats, as_floats, as_matrix, as_vector

Names = tuple[str, str]


def is_dask(value: Any) -> bool:
    """Whether this is a Dask array, DataFrame or Series. Never imports Dask."""
    if value is None or type(value) is np.ndarray:
        return False
    kinds = ("dask.array", "Array"), ("dask.dataframe", "DataFrame"), ("dask.dataframe", "Series")
    return any(
        isinstance(value, getattr(sys.modules.get(module), name, ())) for module, name in kinds
    )


def _per_row(values: Floats, name: str, rows: int, matrix_name: str) -> Floats:
    if values.shape[0] != rows:
        raise ValueError(f"{name} has {len(values)} entries, but {matrix_name} has {rows} rows")
    return values


def local_table(
    X: Any, y: Any, sample_weight: Any, offset: Any, names: Names, first_row: int = 0
) -> core.Table:
    """Rows in this process. Messages number them from `first_row`."""
    matrix = as_matrix(X, names[0])
    targets = as_vector(y, names[1])
    rows = matrix.shape[0]
    weights = offsets = NOTHING
    if sample_weight is not None:
        weights = as_vector(sample_weight, "sample_weight")
        weights = _per_row(weights, "sample_weight", rows, names[0])
    if offset is not None:
        offsets = as_floats(offset, "offset")
        if offsets.ndim not in (1, 2) or 0 in offsets.shape[1:]:
            raise ValueError(
                f"offset must have an entry for each row; its shape is {offsets.shape}"
            )
        offsets = _per_row(offsets, "offset", rows, names[0])
    return core.Table.local(matrix, targets, weights, offsets, *names, first_row)
