"""Answers the core's requests with rounds over the blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._design.cases import Cases, Names, in_users_words
from .._input.reals import NOTHING, Floats
from .._runtime.native import core
from .blocks import check_dimensions, plain
from .rows import Rows


def _serve(task: tuple[Any, int], first_row: int, cases: Cases) -> Floats:
    request, features = task
    if cases.X.shape[1:] != (features,):
        raise ValueError(
            f"{cases.names[0]} has {features} columns, but a block has shape {cases.X.shape}"
            + f" (in the block that starts at row {first_row})" * (first_row > 0)
        )
    if cases.y.size == 0:  # All its rows were dropped.
        return NOTHING
    with in_users_words(cases.numbering):
        return cases.table().serve(request)


def _add(replies: list[Floats]) -> Floats:
    """A block that lacks the last classes sends a shorter reply."""
    total = np.zeros(max(reply.size for reply in replies))
    # The core deals with overflow at a trial point.
    with np.errstate(over="ignore", invalid="ignore"):
        for reply in replies:
            total[: reply.size] += reply
    return total


class Rounds:
    def __init__(self, rows: Rows, features: int) -> None:
        self._rows = rows
        self._features = features

    def total(self, request: tuple[Any, ...]) -> Floats:
        if not self._rows.edges[-1]:
            return NOTHING
        serve = partial(_serve, (request, self._features))
        reply: Floats = self._rows.reduce(serve, _add)
        return reply


def open_cases(
    rows: Rows,
    read: Callable[..., Cases],
    features: int,
    names: Names,
    clusters: Sequence[int] = (),
) -> core.Table:
    """``read(first_row, *blocks)`` gives each block's cases."""
    rows.replace("cases", read)
    rows.cache()
    return core.Table.remote(Rounds(rows, features), features, list(clusters), *names)


def _plain_cases(names: Names, first_row: int, *blocks: Any) -> Cases:
    return Cases.of(names, first_row, *map(plain, blocks))


def open_rows(rows: Rows, names: Names) -> core.Table:
    """`rows` holds X, y, the weights and the offsets, in that order, and all as numbers."""
    return open_cases(rows, partial(_plain_cases, names), int(rows.row_shapes[names[0]][0]), names)


def remote_table(X: Any, y: Any, sample_weight: Any, offset: Any, names: Names) -> core.Table:
    check_dimensions(X, names[0], (2,))
    if y is None:
        raise TypeError(f"{names[1]} must hold real numbers, not None")
    rows = Rows({names[0]: X, names[1]: y, "sample_weight": sample_weight, "offset": offset})
    return open_rows(rows, names)
