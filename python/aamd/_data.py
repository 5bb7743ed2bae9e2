"""Opens a model's rows, wherever they live."""

from __future__ import annotations

from typing import Any

from ._input.rows import Names, is_dask, local_table
from ._native import core


def open_table(
    X: Any, y: Any, sample_weight: Any = None, offset: Any = None, names: Names = ("X", "y")
) -> core.Table:
    if is_dask(X):
        from ._dask import remote_table

        return remote_table(X, y, sample_weight, offset, names)
    # X fits in this process, so its companions do.
    y, sample_weight, offset = (
        v.compute() if is_dask(v) else v for v in (y, sample_weight, offset)
    )
    return local_table(X, y, sample_weight, offset, names)
