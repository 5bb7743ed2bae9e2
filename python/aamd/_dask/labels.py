"""Class labels and weights that are spread over blocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Floats, as_vector, is_sparse
from .._input.columns import is_missing
from .blocks import counting_from, plain
from .rows import Rows
from .table import open_rows

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._runtime.native import core
    from .graph import Key

    Tally = tuple[NDArray[Any], Floats]


def _reject(name: str, rule: str, values: NDArray[Any], bad: Any, first_row: int) -> None:
    if np.any(bad):
        i = int(np.argmax(bad))
        raise ValueError(f"{name} {rule}, but {name}[{first_row + i}] is {values[i]}")


def block_weights(block: Any, first_row: int) -> Floats:
    with counting_from(first_row):
        weights = as_vector(plain(block), "sample_weight")
    bad = ~((weights >= 0) & (weights < np.inf))
    _reject("sample_weight", "must be finite and non-negative", weights, bad, first_row)
    return weights


def _labels(block: Any, first_row: int) -> NDArray[Any]:
    block = plain(block)
    if is_sparse(block) or block.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be dense and one-dimensional, but a block is {block.shape}")
    labels: NDArray[Any] = np.asarray(block).reshape(-1)
    _reject("y", "must not have masked entries", labels, np.ma.getmask(block), first_row)
    if labels.dtype.kind == "O":
        missing = [is_missing(label) for label in labels]
        _reject("y", "must not have missing labels", labels, missing, first_row)
    if labels.dtype.kind == "f":
        _reject("y", "must not contain NaN or infinity", labels, ~np.isfinite(labels), first_row)
        # As classes, continuous values would all be gathered on the client.
        rule = "must hold class labels, not continuous values"
        _reject("y", rule, labels, labels != np.round(labels), first_row)
    return labels


def _tally(labels: NDArray[Any], weights: Floats | None) -> Tally:
    classes, codes = np.unique(labels, return_inverse=True)
    return classes, np.bincount(codes, weights, len(classes)).astype(np.float64)


def _count_classes(first_row: int, y: Any, weights: Any) -> Tally:
    return _tally(
        _labels(y, first_row), None if weights is None else block_weights(weights, first_row)
    )


def _merge_tallies(tallies: list[Tally]) -> Tally:
    classes, totals = zip(*tallies, strict=True)
    return _tally(np.concatenate(classes), np.concatenate(totals))


def _encode(classes: NDArray[Any], first_row: int, y: Any) -> Floats:
    return np.searchsorted(classes, np.asarray(plain(y)).reshape(-1)).astype(np.float64)


def _derive(function: Callable[..., Floats], first_row: int, codes: Floats, weights: Any) -> Floats:
    return function(codes, None if weights is None else block_weights(weights, first_row))


class RemoteLabels:
    """Labels that stay in one graph with their X. `codes` and `weights` are keys of blocks."""

    def __init__(self, X: Any, y: Any, sample_weight: Any) -> None:
        self._rows = rows = Rows({"X": X, "y": y, "sample_weight": sample_weight, "offset": None})
        if rows.edges[-1] == 0:
            raise ValueError("y is empty")
        labels, self.weights = rows.keys["y"], rows.keys["sample_weight"]
        self.classes, self.totals = rows.reduce(
            _count_classes, _merge_tallies, labels, self.weights
        )
        self.codes = rows.map(partial(_encode, self.classes), labels)

    def derive(self, function: Callable[..., Floats], weights: list[Key] | None) -> list[Key]:
        """``function(codes, weights)`` of each block."""
        return self._rows.map(partial(_derive, function), self.codes, weights)

    def table(self, targets: list[Key], weights: list[Key] | None) -> core.Table:
        """Can be opened once."""
        self._rows.keys |= {"y": targets, "sample_weight": weights}
        return open_rows(self._rows, ("X", "y"))
