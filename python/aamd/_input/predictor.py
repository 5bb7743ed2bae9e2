"""The linear predictor of new rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.native import core
from .arrays import EvenRows, Floats, as_real_array, compressed, is_sparse, row_blocks


def _reject(row: int, column: int) -> None:
    raise ValueError(f"X must not contain NaN or infinity, but X[{row}, {column}] is not finite")


def linear_predictor(X: Any, coef: Floats, intercept: Any, first_row: int = 0) -> Floats:
    """``X @ coef + intercept`` in float64. Messages number the rows from `first_row`."""
    if isinstance(X, EvenRows):
        if not np.isfinite(X.data).all():
            row, slot = np.argwhere(~np.isfinite(X.data))[0]
            _reject(first_row + row, X.indices[row, slot])
        products = core.multiply(X.matrix("X"), np.ascontiguousarray(coef.reshape(len(coef), -1)))
        return np.asarray(products.reshape(-1, *coef.shape[1:]) + intercept)
    if is_sparse(X):
        X = compressed(X)
        if not np.isfinite(X.data).all():
            entries = X.tocoo()
            bad = ~np.isfinite(entries.data)
            row, column = min(zip(entries.row[bad], entries.col[bad], strict=True))
            _reject(first_row + row, column)
        return np.asarray(X @ coef + intercept, dtype=np.float64)
    X = as_real_array(X, "X")
    scores = np.empty((X.shape[0], *coef.shape[1:]))
    # In blocks, because NumPy would convert the whole of a float32 X at once.
    for rows in row_blocks(*X.shape):
        finite = np.isfinite(X[rows])
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            _reject(first_row + rows.start + row, column)
        scores[rows] = X[rows] @ coef
    scores += intercept
    return scores


def responder(
    coef: Floats, intercept: Any, response: Callable[[Floats], Any]
) -> Callable[[Any, int], Any]:
    """Gives `response` of the linear predictor of some rows, given the number of the first."""
    return lambda X, first_row: response(linear_predictor(X, coef, intercept, first_row))
