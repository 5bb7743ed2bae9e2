"""Which new rows a fit does not determine. The core's `BlindSpot` and `LevelSpan` say how."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.loss import Traits
from .._input.predictor import linear_predictor

if TYPE_CHECKING:
    from numpy.typing import NDArray

_MARK_MODULUS = 2**31 - 1


def rows_in(spot: Any, X: Any, levels: Sequence[Any], width: int, family: Traits) -> Any:
    """A mask. X has a column for each feature of the fit."""
    x, effects, low, high = spot
    by_feature, features = x.reshape(-1, width), X.shape[1]
    moves = linear_predictor(X, by_feature[:features], 0.0)
    moves = moves - x[features:] if family.is_ordinal else moves + by_feature[features:].sum(axis=0)
    for own, found in zip(effects, levels, strict=False):
        moves += own.reshape(-1, width)[found]
    if family.ties_classes:
        moves = moves - moves[:, :1]
    return ((moves < low - 1) | (moves > high + 1)).any(axis=1)


def rows_across_sets(marks: Sequence[NDArray[Any]], levels: Sequence[Any]) -> Any:
    """Those whose absorbed levels no rows of the fit connect: a mask, or False."""
    pairs = zip(marks, levels, strict=False)
    return sum(own[found].astype(np.int64) for own, found in pairs) % _MARK_MODULUS != 0
