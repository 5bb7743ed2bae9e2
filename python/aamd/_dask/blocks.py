"""Cuts a collection into blocks of whole rows."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array
from dask.task_spec import DataNode, TaskRef

from .._input.arrays import as_real_array, sparse_if_mostly
from .._input.reals import is_sparse
from .graph import Graph, Key, refer


def _is_pydata_sparse(block: Any) -> bool:
    return hasattr(block, "to_scipy_sparse")


def plain(block: Any) -> Any:
    """The block in a form that the core reads without a copy.

    What is not numeric passes through, for validation to describe.
    """
    if _is_pydata_sparse(block):
        return block.to_scipy_sparse().tocsr() if block.ndim == 2 else block.todense()
    if not hasattr(block, "iloc"):
        return block
    if block.ndim == 1 or block.shape[1] == 1:
        return np.asarray(block)
    if all(dtype.kind in "biuf" for dtype in block.dtypes):
        block = sparse_if_mostly(block, "a block")
        return block if is_sparse(block) else as_real_array(block, "a block")
    return block


def _join(pieces: list[Any], axis: int) -> Any:
    pieces = [plain(piece) for piece in pieces]
    if len(pieces) == 1:
        return pieces[0]
    if any(map(is_sparse, pieces)):
        from scipy import sparse

        stack = sparse.hstack if axis else sparse.vstack
        return stack([sparse.csr_array(piece) for piece in pieces], format="csr")
    masked = any(map(np.ma.isMaskedArray, pieces))
    concatenate: Any = np.ma.concatenate if masked else np.concatenate
    return concatenate(pieces, axis)


def _splice(blocks: list[Any], start: int, stop: int) -> Any:
    """Rows from `start` in the first block to `stop` in the last."""
    if all(hasattr(block, "iloc") for block in blocks):
        from pandas import concat

        # Their dtypes stay, since labels must not pass through floats.
        pieces = [*blocks[:-1], blocks[-1].iloc[:stop]]
        return concat([pieces[0].iloc[start:], *pieces[1:]])
    pieces = [plain(block) for block in blocks]
    pieces[-1] = pieces[-1][:stop]
    pieces[0] = pieces[0][start:]
    return _join(pieces, 0)


def _in_order(block: Any, columns: list[Any]) -> Any:
    """Partitions from different files may have their columns in different orders."""
    own = block.columns.tolist()
    if own == columns:
        return block
    has_all = len(set(own)) == len(own) and set(columns) <= set(own)
    # Otherwise its reader says what is amiss.
    return block[columns] if has_all else block


@dataclass
class Blocks:
    """One argument. What Dask does not know of it is NaN."""

    keys: list[Key]
    lengths: list[Any]
    row_shape: tuple[Any, ...]
    size: float

    @classmethod
    def of(cls, collection: Any, graph: Graph) -> Blocks:
        keys = graph.include(collection)
        if not isinstance(collection, da.Array):
            row_shape = (len(collection.columns),) if collection.ndim == 2 else ()
            if row_shape > (1,):
                columns = DataNode(None, collection.columns.tolist())
                keys = graph.add("align", ((_in_order, TaskRef(key), columns) for key in keys))
            return cls(keys, [math.nan] * len(keys), row_shape, math.nan)
        meta = meta_from_array(collection)  # type: ignore[no-untyped-call]
        if collection.ndim == 2:
            if collection.numblocks[1] > 1 or _is_pydata_sparse(meta):
                keys = graph.add("join", ((_join, refer(row), 1) for row in keys))
            else:
                keys = [row[0] for row in keys]
        size = collection.size * meta.itemsize if isinstance(meta, np.ndarray) else math.nan
        return cls(keys, list(collection.chunks[0]), collection.shape[1:], size)

    def cut(self, edges: list[int], graph: Graph) -> list[Key]:
        """Keys for the rows between consecutive `edges`, which increase strictly."""
        own = [0, *accumulate(self.lengths)]
        whole = dict(zip(pairwise(own), self.keys, strict=True))
        calls = {}
        for start, stop in pairwise(edges):
            if (start, stop) not in whole:
                first, last = bisect_right(own, start) - 1, bisect_left(own, stop) - 1
                pieces = refer(self.keys[i] for i in range(first, last + 1) if self.lengths[i])
                calls[start, stop] = _splice, pieces, start - own[first], stop - own[last]
        whole.update(zip(calls, graph.add("splice", calls.values()), strict=True))
        return [whole[span] for span in pairwise(edges)]


def check_dimensions(value: Any, name: str, allowed: tuple[int, ...]) -> None:
    ndim = getattr(value, "ndim", 0)
    if ndim not in allowed:
        wanted = {1: "one", 2: "two"}[allowed[0]]
        raise ValueError(f"{name} must be {wanted}-dimensional, but it has {ndim} dimensions")
