"""Opens a model's rows, wherever they live."""

from __future__ import annotations

from typing import Any

from .._design.cases import Cases, Purpose, Vocabulary, read_cases
from .._input.rows import Names, is_dask, local_table
from .._runtime.native import core


def gathered(value: Any, name: str) -> Any:
    """A companion of data in memory, brought there if it is a Dask collection."""
    if not is_dask(value):
        return value
    from .._dask import gather

    return gather(value, name)


def open_table(
    X: Any, y: Any, sample_weight: Any = None, offset: Any = None, names: Names = ("X", "y")
) -> core.Table:
    if is_dask(X):
        from .._dask import remote_table

        return remote_table(X, y, sample_weight, offset, names)
    # X fits in this process, so its companions do.
    y, offset = gathered(y, names[1]), gathered(offset, "offset")
    sample_weight = gathered(sample_weight, "sample_weight")
    return local_table(X, y, sample_weight, offset, names)


def open_model(
    purpose: Purpose, X: Any, y: Any, weights: Any, offset: Any, strata: Any, clusters: Any = None
) -> tuple[core.Table, Vocabulary]:
    """As `open_table`, for data that may hold text, labels and times."""
    if strata is not None and purpose.family != "cox":
        raise ValueError("strata are for the Cox family only")
    if is_dask(X):
        from .._dask import open_cases

        return open_cases(purpose, X, y, weights, offset, clusters)
    cases, vocabulary = gather_cases(purpose, X, y, weights, offset, strata, clusters)
    return cases.table(), vocabulary


def gather_cases(
    purpose: Purpose, X: Any, y: Any, weights: Any, offset: Any, strata: Any, clusters: Any = None
) -> tuple[Cases, Vocabulary]:
    """Brings the companions of X into memory, and reads them all."""
    names = "y", "sample_weight", "offset", "strata", "clusters"
    return read_cases(purpose, X, *map(gathered, (y, weights, offset, strata, clusters), names))
