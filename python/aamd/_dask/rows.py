"""The arguments of one call, cut at the same rows and computed in one graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import List, TaskRef

from .._design.clusters import is_way
from .._input.frame import read_column
from .._input.labels import Factor
from .._input.reals import is_sparse
from .._input.rows import index_digest, is_dask
from .blocks import Blocks, check_dimensions, plain
from .graph import Graph, Key, attempt, chain
from .order import check_order


def _measure(*blocks: Any) -> list[Any]:
    digests = (index_digest(x.index) if hasattr(x, "iloc") else None for x in blocks)
    return [[(x.shape, sizeof(plain(x)), own) for x, own in zip(blocks, digests, strict=True)]]


def _check_indexes(digests: dict[str, list[Any]], lengths: dict[str, list[Any]]) -> None:
    """Refuses arguments that have the same index labels in different orders."""
    first: dict[int, tuple[str, int]] = {}
    for name, own in digests.items():
        if None in own:
            continue
        pairs = zip(own, accumulate(lengths[name], initial=0), strict=False)
        order = sum(placed + start * total for (total, placed), start in pairs) % 2**64
        other, its_order = first.setdefault(sum(total for total, _ in own) % 2**64, (name, order))
        if order != its_order:
            raise ValueError(
                f"{name} has the index labels of {other} in another order, so their rows could "
                "pair by label or by position. If they were persisted one by one after a shuffle, "
                "persist() the DataFrame, and then take its columns. For position, reset both "
                "indexes"
            )


def _bundle(blocks: list[Any]) -> list[Any]:
    return [plain(block) for block in blocks]


def _visit(function: Callable[..., Any], start: int, length: int | None, blocks: list[Any]) -> Any:
    for block in blocks:
        if isinstance(block, Exception):
            raise block
        if length is not None and hasattr(block, "shape") and block.shape[0] != length:
            raise ValueError(
                f"the block that starts at row {start} had {length} rows and now has "
                f"{block.shape[0]}: the data must be the same each time that Dask computes it, so "
                "persist() it or write it to disk first"
            )
    return function(start, *blocks)


def is_labelled(argument: str) -> bool:
    return argument in ("y", "strata") or is_way(argument)


def _in_memory(value: Any, name: str) -> Any:
    if is_sparse(value):
        raise TypeError(f"{name} must be dense, not sparse")
    if type(value) is not np.ndarray and is_labelled(name):
        # Labels must not pass through NumPy, which makes text of a NaN and floats of huge integers.
        with suppress(TypeError, ValueError):
            column = read_column(value, name)
            if isinstance(column, Factor) and column.ordered:
                import pandas as pd

                return pd.Series(pd.Categorical.from_codes(column.codes, column.levels))
            if isinstance(column, Factor):
                return np.array([*column.levels, None], dtype=object).take(column.codes)
    try:
        return np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array") from error


def _is_constant(values: Any) -> bool:
    return values.dtype.kind in "biuf" and bool((values == values[:1]).all())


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
        graph.narrow(chain([blocks.keys for blocks in lazy.values()]))
        graph.send_data()
        # One value for all rows suits any order.
        varied = [name for name, value in local.items() if not _is_constant(value)]
        check_order(graph, {name: blocks.keys for name, blocks in lazy.items()}, varied)
        unknown = {name: blocks for name, blocks in lazy.items() if math.isnan(blocks.size)}
        self._surveyed = bool(unknown)
        digests = self._survey(unknown) if unknown else {}

        lengths = {name: blocks.lengths for name, blocks in lazy.items()}
        lengths |= {name: [value.shape[0]] for name, value in local.items()}
        leader = next(iter(lengths))
        self.edges = sorted({0, *map(int, accumulate(lengths[leader]))})
        for name in lengths:
            if (count := sum(lengths[name])) != self.edges[-1]:
                raise ValueError(
                    f"{name} has {count} entries, but {leader} has {self.edges[-1]} rows"
                )

        indexed = (name for name in local if hasattr(arguments[name], "iloc"))
        _check_indexes(
            digests | {name: [index_digest(arguments[name].index)] for name in indexed}, lengths
        )
        self.row_shapes = {name: blocks.row_shape for name, blocks in lazy.items()}
        self._size = sum(blocks.size for blocks in lazy.values())
        self._bundles: list[Key] = []
        self.keys: dict[str, list[Key] | None] = dict.fromkeys(arguments)
        self.keys |= {name: blocks.cut(self.edges, graph) for name, blocks in lazy.items()}
        for name, value in local.items():
            self.keys[name] = graph.add_data([value[a:b] for a, b in pairwise(self.edges)])
        graph.send_data()

    def _survey(self, unknown: dict[str, Blocks]) -> dict[str, list[Any]]:
        """Measures all in one pass, and gives each block's `index_digest` if it has one. Blocks in
        the same place tend to come from the same task."""
        count = max(len(blocks.keys) for blocks in unknown.values())
        places = [
            [k for k, blocks in unknown.items() if i < len(blocks.keys)] for i in range(count)
        ]
        calls = [tuple(TaskRef(unknown[k].keys[i]) for k in own) for i, own in enumerate(places)]
        for blocks in unknown.values():
            blocks.size = 0
        digests: dict[str, list[Any]] = {name: [] for name in unknown}
        for i, found in enumerate(self.graph.reduce(_measure, calls, chain)):
            for name, (shape, size, digest) in zip(places[i], found, strict=True):
                blocks = unknown[name]
                blocks.lengths[i] = shape[0]
                blocks.size += size
                digests[name].append(digest)
                if any(map(math.isnan, blocks.row_shape)):
                    blocks.row_shape = shape[1:]
        return digests

    def _blocks(self, columns: list[list[Key] | None]) -> list[Any]:
        """For each block, a reference to the list of its shares of `columns`."""
        return [
            List(*(keys and TaskRef(keys[i]) for keys in columns))
            for i in range(len(self.edges) - 1)
        ]

    def map(self, function: Callable[..., Any], *columns: list[Key] | None) -> list[Key]:
        """A new column, with ``function(first_row, *shares of columns)`` for each block."""
        return self.graph.add("map", ((_visit, *call) for call in self._calls(function, columns)))

    def replace(self, name: str, function: Callable[..., Any]) -> None:
        """One column takes the place of all. A block that fails says so when it is next used."""
        calls = ((attempt, _visit, *call) for call in self._calls(function, ()))
        self.keys = {name: self.graph.add(name, calls)}

    def cache(self) -> None:
        """Keeps the blocks in memory if they fit with ease. If not, each pass reads them anew."""
        self.graph.narrow(chain([keys for keys in self.keys.values() if keys]))
        if self.graph.has_room(self._size):
            # Kept apart, X could be lost with a worker and come back in another order than y.
            blocks = self._blocks(list(self.keys.values()))
            self._bundles = self.graph.add("bundle", ((_bundle, block) for block in blocks))
            self.graph.persist(self._bundles)
            self.graph.narrow(self._bundles)

    def _calls(
        self, function: Callable[..., Any], columns: tuple[list[Key] | None, ...]
    ) -> list[tuple[Any, ...]]:
        if self._bundles and not columns:
            blocks = [TaskRef(key) for key in self._bundles]
        else:
            blocks = self._blocks(list(columns or self.keys.values()))
        return [
            (function, start, stop - start if self._surveyed else None, block)
            for (start, stop), block in zip(pairwise(self.edges), blocks, strict=True)
        ]

    def reduce(
        self,
        function: Callable[..., Any],
        merge: Callable[[list[Any]], Any],
        *columns: list[Key] | None,
    ) -> Any:
        """Merges ``function(first_row, *shares of columns)``, by default of every argument."""
        return self.graph.reduce(_visit, self._calls(function, columns), merge)
