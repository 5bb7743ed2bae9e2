"""Lazy arrays over blocks of rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.task_spec import TaskRef

from .blocks import Blocks, plain
from .graph import Graph, Key, chain
from .rows import Rows


def _shape(block: Any) -> list[tuple[int, ...]]:
    return [block.shape]


def _shapes(graph: Graph, keys: list[Key]) -> Any:
    return graph.reduce(_shape, [(TaskRef(key),) for key in keys], chain)


def width(X: Any) -> int:
    """The number of columns. If Dask does not know it, the first block is computed."""
    known = len(X.columns) if hasattr(X, "columns") else X.shape[1]
    if not math.isnan(known):
        return int(known)
    graph = Graph()
    return int(_shapes(graph, Blocks.of(X, graph).keys[:1])[0][1])


def blank(X: Any) -> Any:
    """The columns of X, in memory and without rows."""
    if not hasattr(X, "columns"):
        return np.empty((0, width(X)))
    import pandas as pd

    return pd.DataFrame(columns=X.columns)


def _apply(function: Callable[..., Any], first_row: float, *blocks: Any) -> Any:
    return function(0 if math.isnan(first_row) else int(first_row), *blocks)


def _on_plain(function: Callable[[Any, int], Any], first_row: int, block: Any) -> Any:
    return function(plain(block), first_row)


def map_rows(X: Any, function: Callable[[Any, int], Any], meta: Any) -> Any:
    """``function(plain block, first_row)`` of each block of whole rows, as for `map_blocks`."""
    return map_blocks(partial(_on_plain, function), meta, X)


def map_blocks(function: Callable[..., Any], meta: Any, X: Any, **companions: Any) -> Any:
    """``function(first_row, block of X, *of the companions)``, as a lazy array like `meta`.

    Where the sizes of the blocks are unknown and no companion is given, `first_row` is zero.
    """
    if any(own is not None for own in companions.values()):
        rows = Rows({"X": X, **companions})
        keys = rows.map(function, *rows.keys.values())
        return _as_array(rows.graph, keys, np.diff(rows.edges).tolist(), meta)
    graph = Graph()
    blocks = Blocks.of(X, graph)
    if math.isnan(sum(blocks.lengths)) and dask.config.get("array.query-planning", False):
        # In that mode, Dask cannot compute an array whose sizes are unknown.
        blocks.lengths = [shape[0] for shape in _shapes(graph, blocks.keys)]
    starts = accumulate(blocks.lengths, initial=0)
    calls = zip(blocks.keys, starts, strict=False)
    keys = graph.add("predict", ((_apply, function, start, TaskRef(key)) for key, start in calls))
    return _as_array(graph, keys, blocks.lengths, meta)


def _as_array(graph: Graph, keys: list[Key], lengths: list[Any], meta: Any) -> Any:
    # With query planning, Array has no constructor for a graph. Any array can take on a new one.
    chunks = tuple(lengths), *((size,) for size in meta.shape[1:])
    grid = da.empty((len(keys), 1, 1)[: meta.ndim], chunks=1)
    template = grid.map_blocks(np.asarray, name=f"rows-{keys[0][0]}", chunks=chunks, meta=meta)
    outputs = [(template.name, i, 0, 0)[: meta.ndim + 1] for i in range(len(keys))]
    for output, key in zip(outputs, keys, strict=True):
        graph.alias(output, key)
    graph.narrow(outputs)
    rebuild, arguments = template.__dask_postpersist__()
    return rebuild(graph.annotated(graph.tasks), *arguments)
