"""Rows may be clustered in several ways. Each way is an argument of its own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._input.frame import Frame
from .._input.labels import Factor, combined, crossed
from .._input.rows import check_pairing, is_dask

_MOST_WAYS = 8  # Each further one doubles the work.


def is_way(argument: str) -> bool:
    return argument.partition(" ")[0] == "clusters"


def _split(clusters: Any, X: Any) -> Iterable[Any]:
    if isinstance(clusters, dict):
        return clusters.values()
    if is_dask(clusters) and clusters.ndim == 1:
        return [clusters]
    if is_dask(clusters) and hasattr(clusters, "columns"):
        return (clusters[name] for name in clusters.columns)
    if (frame := Frame.of(clusters)) is not None:
        check_pairing({"X": X, "clusters": clusters})
        return map(frame.column, frame.feature_places)
    if getattr(clusters, "ndim", 1) == 2:
        return (clusters[:, k] for k in range(clusters.shape[1]))
    if not isinstance(clusters, list | tuple) or not 0 < len(clusters) <= _MOST_WAYS:
        return [clusters]
    # A table with so few rows could have these as its labels.
    is_table = hasattr(X, "columns") or isinstance(X, dict)
    rows = (
        None
        if is_dask(X) or not is_table
        else len(next(iter(X.values())) if isinstance(X, dict) else X)
    )
    are_names = is_table and len(clusters) != rows and all(isinstance(x, str) for x in clusters)
    return clusters if are_names or all(np.ndim(x) == 1 for x in clusters) else [clusters]


def split_ways(clusters: Any, X: Any) -> dict[str, Any]:
    """Each is labels, or the name of a column of X."""
    ways = [] if clusters is None else list(_split(clusters, X))
    if clusters is not None and not 0 < len(ways) <= _MOST_WAYS:
        raise ValueError(f"clusters must have 1 to {_MOST_WAYS} columns, not {len(ways)}")
    return {"clusters" + f" (way {k + 1})" * (k > 0): way for k, way in enumerate(ways)}


def clusterings(ways: list[Factor], is_all: bool) -> list[Factor]:
    """The ways and all their crossings, in the core's order. Unless they hold all rows, the
    crossings get labels that mean the same in every block."""
    found: list[Factor] = []
    for mask in range(1, 2 ** len(ways)):
        chosen = [way for k, way in enumerate(ways) if mask >> k & 1]
        is_plain = len(chosen) == 1 or not is_all
        found.append(combined(chosen) if is_plain else Factor(crossed(chosen)[0], []))
    return found
