"""Class labels and weights that are spread over blocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.labels import Census, Factor, codes_in, factorize, first_odd_label
from .._input.reals import Floats, is_sparse
from .._input.weights import read_weights
from .blocks import plain
from .rows import Rows
from .table import open_rows

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._runtime.native import core
    from .graph import Key

    Tally = tuple[Census, np.dtype[Any]]


def _labels(block: Any, first_row: int) -> NDArray[Any]:
    block = plain(block)
    if is_sparse(block) or block.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be dense and one-dimensional, but a block is {block.shape}")
    labels: NDArray[Any] = np.asarray(block).reshape(-1)
    if np.ma.is_masked(block):
        place, rule = int(np.ma.getmask(block).argmax()), "must not have masked entries"
    elif (odd := first_odd_label(labels)) is None:
        return labels
    elif isinstance(labels[odd], float | np.floating) and np.isfinite(labels[odd]):
        # As classes, continuous values would all be gathered on the client.
        place, rule = odd, "must hold class labels, not continuous values"
    elif labels.dtype.kind == "f":
        place, rule = odd, "must not contain NaN or infinity"
    else:
        place, rule = odd, "must not have missing labels, or mix numbers with text"
    raise ValueError(f"y {rule}, but y[{first_row + place}] is {labels[place]}")


def _factor(block: Any, first_row: int) -> Factor:
    return factorize(_labels(block, first_row), "y")


def _count_classes(first_row: int, y: Any, weights: Any) -> Tally:
    weights = read_weights(plain(weights), "sample_weight", first_row)
    return Census.of(_factor(y, first_row), weights), np.asarray(plain(y)).dtype


def _merge_tallies(tallies: list[Tally]) -> Tally:
    censuses, dtypes = zip(*tallies, strict=True)
    return Census.merged(list(censuses)), np.result_type(*dtypes)


def _encode(classes: list[Any], first_row: int, y: Any) -> Floats:
    return codes_in(_factor(y, first_row), classes, "y", first_row).astype(np.float64)


def _derive(function: Callable[..., Floats], first_row: int, codes: Floats, weights: Any) -> Floats:
    return function(codes, read_weights(plain(weights), "sample_weight", first_row))


class RemoteLabels:
    """Labels that stay in one graph with their X. `codes` and `weights` are keys of blocks."""

    def __init__(self, X: Any, y: Any, sample_weight: Any) -> None:
        self._rows = rows = Rows({"X": X, "y": y, "sample_weight": sample_weight, "offset": None})
        if rows.edges[-1] == 0:
            raise ValueError("y is empty")
        labels, self.weights = rows.keys["y"], rows.keys["sample_weight"]
        census, dtype = rows.reduce(_count_classes, _merge_tallies, labels, self.weights)
        classes = census.levels(unused=True)
        self.classes = np.array(classes, dtype=dtype)
        self.totals = np.array([census.counts[label] for label in classes], dtype=np.float64)
        self.codes = rows.map(partial(_encode, classes), labels)

    def derive(self, function: Callable[..., Floats], weights: list[Key] | None) -> list[Key]:
        """``function(codes, weights)`` of each block."""
        return self._rows.map(partial(_derive, function), self.codes, weights)

    def table(self, targets: list[Key], weights: list[Key] | None) -> core.Table:
        """Can be opened once."""
        self._rows.keys |= {"y": targets, "sample_weight": weights}
        return open_rows(self._rows, ("X", "y"))
