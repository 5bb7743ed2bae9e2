"""Cuts collections into blocks of whole rows, at the same rows in each."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import TaskRef

from .._input.arrays import as_real_array, is_sparse
from .._input.rows import is_dask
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
    if not hasattr(block, "sparse") and all(dtype.kind in "biuf" for dtype in block.dtypes):
        return as_real_array(block, "a block")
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
    pieces = [plain(block) for block in blocks]
    pieces[-1] = pieces[-1][:stop]
    pieces[0] = pieces[0][start:]
    return _join(pieces, 0)


def _measure(*blocks: Any) -> list[Any]:
    return [[(block.shape, sizeof(block)) for block in blocks]]


def _chain(lists: list[list[Any]]) -> list[Any]:
    return [item for items in lists for item in items]


@contextmanager
def counting_from(first_row: int) -> Iterator[None]:
    """For conversions, whose messages give a position within the block."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if first_row == 0:
            raise
        raise type(error)(f"{error} (in the block that starts at row {first_row})") from None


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
            keys = graph.add("plain", ((plain, TaskRef(key)) for key in keys))
            row_shape = (len(collection.columns),) if collection.ndim == 2 else ()
            return cls(keys, [math.nan] * len(keys), row_shape, math.nan)
        if collection.ndim == 2:
            if collection.numblocks[1] > 1 or _is_pydata_sparse(collection._meta):
                keys = graph.add("join", ((_join, refer(row), 1) for row in keys))
            else:
                keys = _chain(keys)
        size = collection.nbytes if isinstance(collection._meta, np.ndarray) else math.nan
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


def _in_memory(value: Any, name: str) -> Any:
    if is_sparse(value):
        raise TypeError(f"{name} must be dense, not sparse")
    try:
        return np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array") from error


class Rows:
    """Arguments with an entry for each row, cut as the first Dask one is, without empty blocks.

    Costs a pass over the data if Dask does not know the sizes of the blocks.
    """

    def __init__(self, arguments: dict[str, Any]) -> None:
        self.graph = graph = Graph()
        lazy, local = {}, {}
        for name, value in arguments.items():
            if is_dask(value):
                check_dimensions(value, name, (1, 2))
                lazy[name] = Blocks.of(value, graph)
            elif value is not None:
                local[name] = _in_memory(value, name)
                check_dimensions(local[name], name, (1, 2))
        graph.narrow(_chain([blocks.keys for blocks in lazy.values()]))
        graph.send_data()
        self._survey([blocks for blocks in lazy.values() if math.isnan(blocks.size)])

        lengths = {name: blocks.lengths for name, blocks in lazy.items()}
        lengths |= {name: [value.shape[0]] for name, value in local.items()}
        leader = next(iter(lengths))
        self.edges = sorted({0, *map(int, accumulate(lengths[leader]))})
        for name in lengths:
            if (count := sum(lengths[name])) != self.edges[-1]:
                raise ValueError(
                    f"{name} has {count} entries, but {leader} has {self.edges[-1]} rows"
                )

        self.row_shapes = {name: blocks.row_shape for name, blocks in lazy.items()}
        self._size = sum(blocks.size for blocks in lazy.values())
        self._names = list(arguments)
        self._keys = {name: blocks.cut(self.edges, graph) for name, blocks in lazy.items()}
        for name, value in local.items():
            self._keys[name] = graph.add_data([value[a:b] for a, b in pairwise(self.edges)])
        graph.send_data()

    def _survey(self, unknown: list[Blocks]) -> None:
        """Measures all in one pass. Blocks in the same place tend to come from the same task."""
        if not unknown:
            return
        count = max(len(blocks.keys) for blocks in unknown)
        places = [[blocks for blocks in unknown if i < len(blocks.keys)] for i in range(count)]
        calls = [tuple(TaskRef(b.keys[i]) for b in place) for i, place in enumerate(places)]
        for blocks in unknown:
            blocks.size = 0
        for i, found in enumerate(self.graph.reduce(_measure, calls, _chain)):
            for blocks, (shape, size) in zip(places[i], found, strict=True):
                blocks.lengths[i] = shape[0]
                blocks.size += size
                if any(map(math.isnan, blocks.row_shape)):
                    blocks.row_shape = shape[1:]

    def cache(self) -> None:
        """Keeps the blocks in memory if they fit with ease. If not, each pass reads them anew."""
        keys = _chain(list(self._keys.values()))
        self.graph.narrow(keys)
        if self.graph.has_room(self._size):
            self.graph.persist(keys)
            self.graph.narrow(keys)

    def calls(self) -> list[tuple[Any, ...]]:
        """For each block, its first row and a reference to its share of each argument."""
        return [
            (start, *(TaskRef(self._keys[n][i]) if n in self._keys else None for n in self._names))
            for i, start in enumerate(self.edges[:-1])
        ]
