"""Answers the core's requests with rounds over the blocks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._design.cases import NO_CODES
from .._input.arrays import NOTHING, Floats
from .._input.rows import Names, local_table
from .._runtime.native import core
from .blocks import check_dimensions, counting_from, plain
from .rows import Rows


def _serve(
    task: tuple[Any, ...],
    first_row: int,
    X: Any,
    y: Any,
    weights: Any,
    offset: Any,
    clusters: Any = None,
) -> Floats:
    request, names, features = task
    with counting_from(first_row):
        if X.shape[1:] != (features,):
            raise ValueError(f"{names[0]} has {features} columns, but a block has shape {X.shape}")
        table = local_table(plain(X), plain(y), plain(weights), plain(offset), names, first_row)
    if clusters is not None:
        table.describe(NOTHING, NOTHING, NO_CODES, np.require(clusters, np.intp, ["C", "A"]))
    return table.serve(request)


def _add(replies: list[Floats]) -> Floats:
    """A block that lacks the last classes sends a shorter reply."""
    total = np.zeros(max(reply.size for reply in replies))
    # The core deals with overflow at a trial point.
    with np.errstate(over="ignore", invalid="ignore"):
        for reply in replies:
            total[: reply.size] += reply
    return total


class Rounds:
    def __init__(self, rows: Rows, names: Names) -> None:
        self._rows = rows
        self._names = names
        self.features = int(rows.row_shapes[names[0]][0])

    def total(self, request: tuple[Any, ...]) -> Floats:
        if not self._rows.edges[-1]:
            return NOTHING
        task = request, self._names, self.features
        reply: Floats = self._rows.reduce(partial(_serve, task), _add)
        return reply


def open_rows(rows: Rows, names: Names, clusters: int = 0) -> core.Table:
    """`rows` holds X, y, the weights, the offsets and perhaps the clusters, in that order."""
    rows.cache()
    rounds = Rounds(rows, names)
    return core.Table.remote(rounds, rounds.features, clusters, *names)


def remote_table(X: Any, y: Any, sample_weight: Any, offset: Any, names: Names) -> core.Table:
    check_dimensions(X, names[0], (2,))
    if y is None:
        raise TypeError(f"{names[1]} must hold real numbers, not None")
    rows = Rows({names[0]: X, names[1]: y, "sample_weight": sample_weight, "offset": offset})
    return open_rows(rows, names)
