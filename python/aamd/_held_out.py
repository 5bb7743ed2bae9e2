"""Fits a path without some rows, and measures its deviance on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._data import open_table
from ._input.arrays import Floats, is_sparse, row_blocks
from ._native import core
from ._results import GLMResult, failure_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._folds import Fold
    from ._model import Model
    from ._settings import Settings


@dataclass(frozen=True)
class LocalRows:
    """Arrays that every fold views."""

    X: Any
    y: Floats
    weights: Floats | None
    offset: Floats | None

    def table(self, fold: Fold | None = None) -> core.Table:
        """All the rows, or a fold's training rows."""
        weights = self.weights if fold is None else fold.training_weights(self.y.size, self.weights)
        return open_table(self.X, self.y, weights, self.offset)

    def weights_of(self, rows: NDArray[np.intp]) -> Floats:
        return np.ones(rows.size) if self.weights is None else self.weights[rows]


class _SparsePath:
    """Keeps only the nonzero coefficients, since a path may have few among very many."""

    def __init__(self, count: int) -> None:
        self._points: list[Any] = [None] * count
        self.failures: list[str | None] = []

    def keep(self, place: int, alpha: float, result: GLMResult) -> None:
        coef = result.coef.reshape(len(result.coef), -1)
        features = np.flatnonzero(coef != 0 if coef.shape[1] == 1 else coef.any(axis=1))
        self._points[place] = features, coef[features], np.atleast_1d(result.intercept)
        self.failures.append(failure_of(result))

    def stacked(self) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The features ever used, their coefficients by point and class, and the intercepts."""
        features, coefs, intercepts = zip(*self._points, strict=True)
        used = np.flatnonzero(np.bincount(np.concatenate(features)))
        stack = np.zeros((used.size, len(coefs), intercepts[0].size))
        for place, coef in enumerate(coefs):
            stack[np.searchsorted(used, features[place]), place] = coef
        return used, stack, np.array(intercepts)


def held_out_deviances(
    model: Model, rows: LocalRows, fold: Fold, alphas: Floats, settings: Settings
) -> tuple[Floats, list[str | None]]:
    """The mean deviance of the test rows at each alpha, and why any solve failed."""
    weights = rows.weights_of(fold.test)
    if not weights.any():
        raise ValueError("sample_weight is zero for every test row of a split of cv")
    test, weights = fold.test[weights > 0], weights[weights > 0]
    path = _SparsePath(alphas.size)
    model.follow_path(rows.table(fold), alphas, alphas.size, 1.0, settings, path.keep)
    used, coefs, intercepts = path.stacked()
    coefs = coefs.reshape(used.size, intercepts.size)

    sparse_rows = rows.X[test][:, used].tocsr() if is_sparse(rows.X) else None
    total = np.zeros(alphas.size)
    for block in row_blocks(test.size, intercepts.size + used.size * (sparse_rows is None)):
        chosen = test[block]
        X = rows.X[np.ix_(chosen, used)] if sparse_rows is None else sparse_rows[block]
        predictors = (X @ coefs).reshape(chosen.size, *intercepts.shape) + intercepts
        if rows.offset is not None:
            predictors += rows.offset[chosen].reshape(chosen.size, 1, -1)
        by_point = np.ascontiguousarray(predictors.swapaxes(0, 1)).reshape(alphas.size, -1)
        total += core.deviances(model, rows.y[chosen], weights[block], by_point)
    return total / float(weights.sum()), path.failures
