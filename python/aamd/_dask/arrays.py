"""Lazy arrays over blocks of rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import TaskRef

from .._input.arrays import Floats, as_real_array, is_sparse
from .blocks import Blocks, Rows, check_dimensions, plain
from .graph import Graph, Key


def _numbers(block: Any) -> Any:
    block = plain(block)
    return block if is_sparse(block) else as_real_array(block, "X")


def _array(graph: Graph, keys: list[Key], chunks: tuple[Any, ...], meta: Any) -> Any:
    return da.Array(graph.tasks, keys[0][0], chunks, meta=meta)  # type: ignore[no-untyped-call]


def map_rows(rows: Rows, function: Callable[..., Floats], argument: Any) -> Any:
    calls = ((function, argument, *call) for call in rows.calls())
    keys = rows.graph.add(function.__name__.strip("_"), calls)
    return _array(rows.graph, keys, (tuple(np.diff(rows.edges).tolist()),), np.empty(0))


def as_array(X: Any) -> Any:
    """X as a lazy array whose blocks are whole rows, in NumPy or SciPy form."""
    check_dimensions(X, "X", (2,))
    graph = Graph()
    blocks = Blocks.of(X, graph)
    if np.isnan(blocks.row_shape[0]):
        blocks.row_shape = Rows({"X": X}).row_shapes["X"]
    keys = graph.add("numbers", ((_numbers, TaskRef(key)) for key in blocks.keys), (0,))
    return _array(graph, keys, (tuple(blocks.lengths), blocks.row_shape), _numbers(X._meta))
