"""The linear predictor of new rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.native import core
from .._runtime.threads import default_threads
from .arrays import as_floats, as_matrix
from .reals import Floats, is_sparse

_FEW_ENTRIES = 20  # With this many columns for each, sorting them costs less than the coefficients.


def linear_predictor(
    X: Any, coef: Any, intercept: Any, first_row: int = 0, threads: int | None = None
) -> Floats:
    """``X @ coef + intercept`` in float64. Messages number the rows from `first_row`."""
    matrix = as_matrix(X, "X")
    if 0 in (*matrix.shape, *coef.shape):
        return np.asarray(np.zeros((matrix.shape[0], *coef.shape[1:])) + intercept)
    if is_sparse(X) and X.format == "csr" and 0 < _FEW_ENTRIES * X.nnz < coef.shape[0]:
        used, places = np.unique(X.indices[: X.nnz], return_inverse=True)
        entries = as_floats(X.data[: X.nnz], "X")
        if np.isfinite(entries).all():  # Or else the message needs the column's own number.
            starts, places = (own.astype(np.int64) for own in (X.indptr, places))
            matrix = core.Matrix.sparse(entries, places, starts, X.shape[0], len(used), False, "X")
            coef = coef[used]
    coef = coef.toarray() if is_sparse(coef) else coef
    columns = np.ascontiguousarray(coef.reshape(len(coef), -1), dtype=np.float64)
    scores = core.multiply(matrix, columns, first_row, threads or default_threads())
    scores = scores.reshape(-1, *coef.shape[1:])
    scores += intercept
    return scores


def responder(
    coef: Any, intercept: Any, response: Callable[[Floats], Any]
) -> Callable[[Any, int], Any]:
    """Gives `response` of the linear predictor of some rows, given the number of the first."""
    return lambda X, first_row: response(linear_predictor(X, coef, intercept, first_row))
