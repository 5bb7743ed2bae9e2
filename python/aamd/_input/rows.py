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


def index_digest(index: Any) -> tuple[int, int]:
    """Two sums of the labels' hashes, modulo 2^64: the plain one, and that times their places."""
    from pandas.util import hash_pandas_object

    hashes = hash_pandas_object(index).to_numpy()
    return int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64))


def permuted(name: str, other: str) -> ValueError:
    return ValueError(
        f"{name} has the index labels of {other} in another order, so their rows could pair by "
        f"label or by position. For the first, pass {name}.loc[{other}.index], or take both from "
        f"one table; for the second, pass {name}.to_numpy()"
    )


def check_pairing(arguments: dict[str, Any]) -> None:
    """Rows pair by position, which the indexes of pandas arguments must not contradict."""
    indexes = {k: v.index for k, v in arguments.items() if hasattr(v, "iloc") and not is_dask(v)}
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if len(index) != len(indexes[first]) or index.equals(indexes[first]):
            continue
        if index_digest(index)[0] == index_digest(indexes[first])[0]:
            raise permuted(name, first)
        warn_caller(
            f"the index of {name} has other labels than that of {first}, so rows pair by position",
            UserWarning,
        )
