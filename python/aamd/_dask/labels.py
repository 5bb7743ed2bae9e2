"""Class labels and weights that are spread over blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Floats, as_vector, is_sparse
from .arrays import map_rows
from .blocks import Rows, counting_from, plain

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Tally = tuple[NDArray[Any], Floats]


def _reject(name: str, rule: str, values: NDArray[Any], bad: Any, first_row: int) -> None:
    if np.any(bad):
        i = int(np.argmax(bad))
        raise ValueError(f"{name} {rule}, but {name}[{first_row + i}] is {values[i]}")


def _weights(block: Any, first_row: int) -> Floats:
    with counting_from(first_row):
        weights = as_vector(plain(block), "sample_weight")
    bad = ~((weights >= 0) & (weights < np.inf))
    _reject("sample_weight", "must be finite and non-negative", weights, bad, first_row)
    return weights


def _is_missing(label: Any) -> bool:
    # NaN differs from itself, and pandas.NA answers with NA.
    return label is None or not isinstance(same := label == label, bool | np.bool_) or not same


def _labels(block: Any, first_row: int) -> NDArray[Any]:
    block = plain(block)
    if is_sparse(block) or block.shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be dense and one-dimensional, but a block is {block.shape}")
    labels: NDArray[Any] = np.asarray(block).reshape(-1)
    _reject("y", "must not have masked entries", labels, np.ma.getmask(block), first_row)
    if labels.dtype.kind == "O":
        missing = [_is_missing(label) for label in labels]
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
    return _tally(_labels(y, first_row), None if weights is None else _weights(weights, first_row))


def _merge_tallies(tallies: list[Tally]) -> Tally:
    classes, totals = zip(*tallies, strict=True)
    return _tally(np.concatenate(classes), np.concatenate(totals))


def _encode(classes: NDArray[Any], first_row: int, y: Any, weights: Any) -> Floats:
    return np.searchsorted(classes, np.asarray(plain(y)).reshape(-1)).astype(np.float64)


def _weigh(per_class: Floats, first_row: int, codes: Floats, weights: Any) -> Floats:
    factors = per_class[codes.astype(np.intp)]
    return factors if weights is None else factors * _weights(weights, first_row)


def _sum_weights(first_row: int, weights: Any) -> float:
    return float(_weights(weights, first_row).sum())


def encode_labels(y: Any, sample_weight: Any) -> tuple[NDArray[Any], Any, Floats]:
    """The sorted classes, each row's place among them as a lazy array, and their total weights."""
    rows = Rows({"y": y, "sample_weight": sample_weight})
    if rows.edges[-1] == 0:
        raise ValueError("y is empty")
    classes, totals = rows.graph.reduce(_count_classes, rows.calls(), _merge_tallies)
    return classes, map_rows(rows, _encode, classes), totals


def weigh_classes(codes: Any, sample_weight: Any, per_class: Floats) -> Any:
    """``sample_weight * per_class[codes]`` as a lazy array."""
    rows = Rows({"y": codes, "sample_weight": sample_weight})
    return map_rows(rows, _weigh, np.asarray(per_class, dtype=np.float64))


def total_weight(X: Any, sample_weight: Any) -> float:
    """The sum of the weights, or without them the number of rows."""
    if sample_weight is None:
        return float(Rows({"X": X}).edges[-1])
    rows = Rows({"sample_weight": sample_weight})
    return float(rows.graph.reduce(_sum_weights, rows.calls(), sum)) if rows.edges[-1] else 0.0
