"""Checks that pairing rows by position is safe.

A shuffle fixes which rows a partition gets, but they arrive in a new order in each run. Arguments
stay paired if they come from the same shuffles in one graph, or if that order does not reach them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from dask.local import get_sync
from dask.task_spec import DataNode, TaskRef

from .._input.reals import is_sparse
from .blocks import Blocks, plain
from .graph import Graph, Key, name_of, refer

# A mean over rows in another order differs by rounding.
_ROUNDING = 1e-12

Needs = dict[Key, list[Key]]


def _lineage(keys: list[Key], needs: Needs) -> tuple[Needs, dict[Key, Key]]:
    """The tasks between `keys` and their latest shuffles, and those shuffles' outputs.

    The outputs of one shuffle wait for one barrier, which serves to identify it.
    """
    between: Needs = {}
    barriers: dict[Key, Key] = {}
    pending = list(keys)
    while pending:
        key = pending.pop()
        if key in between or key in barriers:
            continue
        waits = [k for k in needs[key] if name_of(k).startswith(("barrier-", "shuffle-barrier-"))]
        if not waits:
            between[key] = needs[key]
            pending += needs[key]
        elif "rechunk" not in name_of(key):  # That has a barrier too, but keeps the order.
            barriers[key] = waits[0]
    return between, barriers


def _reversed(block: Any) -> Any:
    return getattr(block, "iloc", block)[::-1]


def _scrambled(block: Any) -> Any:
    return getattr(block, "iloc", block)[np.random.default_rng(0).permutation(block.shape[0])]


def _replay(key: Key, task: Any, needs: list[Key], values: list[Any]) -> Any:
    inputs = {need: DataNode(need, value) for need, value in zip(needs, values, strict=True)}
    return get_sync({**inputs, key: task}, key, callbacks=[])


def _twins(
    graph: Graph, between: Needs, outputs: list[Key], reorder: Callable[[Any], Any]
) -> dict[Key, Key]:
    """For each task that follows from `outputs`, a copy that gets their rows in another order."""
    reordered = graph.add("reorder", ((reorder, TaskRef(key)) for key in outputs))
    twins = dict(zip(outputs, reordered, strict=True))
    for key in TopologicalSorter(between).static_order():
        needs = between.get(key, [])
        if any(need in twins for need in needs):
            replay = partial(_replay, key, graph.tasks[key], needs)
            (twins[key],) = graph.add("replay", [(replay, refer(twins.get(k, k) for k in needs))])
    return twins


def _agree(block: Any, twin: Any) -> bool:
    import pandas as pd

    block, twin = plain(block), plain(twin)
    if block.shape != twin.shape:
        return False
    if is_sparse(block):
        return not (block != twin).nnz
    block, twin = np.asarray(block), np.asarray(twin)
    if block.dtype.kind != "f":
        return bool(pd.DataFrame(block).equals(pd.DataFrame(twin)))
    scale = np.abs(block).max(axis=0, initial=0, where=np.isfinite(block))
    return bool(np.allclose(block, twin, rtol=0, atol=_ROUNDING * scale, equal_nan=True))


def check_order(graph: Graph, lazy: dict[str, list[Key]], fixed: Sequence[str]) -> None:
    """Refuses a `lazy` argument whose order varies apart from another's, or beside `fixed` ones.

    Costs a pass only if the arguments do not all come from the same shuffles.
    """
    needs = graph.needs([key for keys in lazy.values() for key in keys])
    lineages = {name: _lineage(keys, needs) for name, keys in lazy.items()}
    shuffles = {name: set(barriers.values()) for name, (_, barriers) in lineages.items()}
    shuffles |= {name: set() for name in fixed}
    shared = set.intersection(*shuffles.values())
    for name, (between, barriers) in lineages.items():
        outputs = [key for key, barrier in barriers.items() if barrier not in shared]
        if not outputs:
            continue
        trial = graph.copy()
        # Reversal swaps every pair, but cannot be seen in values that read the same both ways.
        copies = [_twins(trial, between, outputs, reorder) for reorder in (_reversed, _scrambled)]
        calls = [(TaskRef(k), TaskRef(t[k])) for k in lazy[name] for t in copies if k in t]
        if not trial.reduce(_agree, calls, all):
            other = next(other for other in shuffles if not shuffles[name] <= shuffles[other])
            raise ValueError(
                f"the rows of {name} cannot be paired with those of {other}: {name} comes from a "
                f"shuffle, sort or merge that orders them differently in each run, and {other} "
                "does not share that run. Pass both as columns of one Dask DataFrame, without "
                ".values, .to_dask_array() or .compute(), or persist() the DataFrame first"
            )


def require_fixed_order(collection: Any, name: str, partner: str) -> None:
    """For a collection that will be computed apart from `partner`."""
    graph = Graph()
    check_order(graph, {name: Blocks.of(collection, graph).keys}, [partner])


def gather(collection: Any, name: str) -> Any:
    """Computes a collection whose rows go with data in memory."""
    if collection.ndim in (1, 2):
        require_fixed_order(collection, name, "the data in memory")
    return collection.compute()
