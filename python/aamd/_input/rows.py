"""What is known of rows wherever they live: in memory, or in the blocks of a Dask collection."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from .._runtime.warnings import warn_caller
from .labels import Numbering

_UNCHANGED = nullcontext()


def is_dask(value: Any) -> bool:
    """Whether this is a Dask array, DataFrame or Series. Never imports Dask."""
    if value is None or type(value) is np.ndarray:
        return False
    kinds = ("dask.array", "Array"), ("dask.dataframe", "DataFrame"), ("dask.dataframe", "Series")
    return any(
        isinstance(value, getattr(sys.modules.get(module), name, ())) for module, name in kinds
    )


def counting_from(numbering: Numbering) -> AbstractContextManager[None]:
    """For conversions, whose messages give a position within the block."""
    return _naming_block(numbering) if isinstance(numbering, int) and numbering else _UNCHANGED


@contextmanager
def _naming_block(first_row: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} (in the block that starts at row {first_row})") from None


def warn_of_other_indexes(X: Any, **companions: Any) -> None:
    for name, values in companions.items() if hasattr(X, "iloc") else ():
        is_series = hasattr(values, "iloc") and not is_dask(values)
        if is_series and len(values) == len(X) and not values.index.equals(X.index):
            warn_caller(
                f"the index of {name} differs from that of X. Rows pair by position, not by index",
                UserWarning,
            )
