"""The linear predictor of new rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.native import core
from .._runtime.threads import default_threads
from .arrays import as_matrix
from .reals import Floats


def linear_predictor(
    X: Any, coef: Floats, intercept: Any, first_row: int = 0, threads: int | None = None
) -> Floats:
    """``X @ coef + intercept`` in float64. Messages number the rows from `first_row`."""
    matrix = as_matrix(X, "X")
    if 0 in (*matrix.shape, coef.size):
        return np.asarray(np.zeros((matrix.shape[0], *coef.shape[1:])) + intercept)
    columns = np.ascontiguousarray(coef.reshape(len(coef), -1), dtype=np.float64)
    scores = core.multiply(matrix, columns, first_row, threads or default_threads())
    scores = scores.reshape(-1, *coef.shape[1:])
    scores += intercept
    return scores


def responder(
    coef: Floats, intercept: Any, response: Callable[[Floats], Any]
) -> Callable[[Any, int], Any]:
    """Gives `response` of the linear predictor of some rows, given the number of the first."""
    return lambda X, first_row: response(linear_predictor(X, coef, intercept, first_row))
