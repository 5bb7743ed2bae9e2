"""Reads X, y and the weights.

scikit-learn's own validation names no positions and costs more than a small solve. Where its
estimator checks expect particular words in a message, these messages have them.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._fit.data import gathered
from .._input.arrays import as_floats, as_real_array, as_vector, sparse_if_mostly
from .._input.frame import Frame
from .._input.reals import is_sparse, library_of
from .._input.rows import is_dask
from .._input.weights import check_weights, read_weights

if TYPE_CHECKING:
    from numpy.typing import NDArray


def _dense_features(X: Any) -> NDArray[Any]:
    try:
        return as_real_array(X, "X")
    except TypeError as error:
        if library_of(X) not in ("polars", "pyarrow") and np.asarray(X).dtype.kind == "c":
            raise ValueError("Complex data not supported: X must hold real numbers") from None
        advice = "the argument must be rid of strings and all else that is not a number"
        raise TypeError(f"{error}; {advice}") from None


def as_features(X: Any) -> Any:
    """A NumPy array, a sparse matrix or a Dask collection, in two dimensions and not empty."""
    if is_dask(X):
        if X.ndim != 2:
            raise ValueError(f"X must be two-dimensional, but it has {X.ndim} dimensions")
        return X
    X = sparse_if_mostly(X, "X")
    if not is_sparse(X):
        X = _dense_features(X)
    if X.ndim != 2:
        raise ValueError(
            f"X must be two-dimensional, but its shape is {X.shape}. Reshape your data with "
            "X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one sample"
        )
    for size, what in zip(X.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"X has 0 {what}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    return X


def require_in_memory(estimator: Any, X: Any) -> None:
    if is_dask(X):
        raise TypeError(f"{type(estimator).__name__} needs its rows in memory, not in Dask")


def column_names(X: Any) -> NDArray[Any] | None:
    """The names of a DataFrame's columns, if all are strings."""
    frame = Frame.of(X) if library_of(X) == "pyarrow" else None
    columns: Any = getattr(X, "columns", ()) if frame is None else frame.features
    names = columns.tolist() if hasattr(columns, "tolist") else list(columns)
    if names and all(type(name) is str for name in names):
        return np.array(names, dtype=object)
    return None


def check_length(X: Any, values: Any, name: str) -> None:
    """The rows of a Dask collection are counted when the solve opens it."""
    if not is_dask(X) and len(values) != X.shape[0]:
        raise ValueError(f"{name} has {len(values)} entries, but X has {X.shape[0]} rows")


def one_column(y: NDArray[Any]) -> NDArray[Any]:
    if y.ndim == 2 and y.shape[1] == 1:
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. Use y.ravel().",
            DataConversionWarning,
            stacklevel=4,
        )
        return y[:, 0]
    if y.ndim != 1:
        raise ValueError(f"y should be a 1d array, but its shape is {y.shape}")
    return y


def as_targets(X: Any, y: Any, several: bool = False) -> Any:
    """Real targets: a vector, or with `several` also a column for each target."""
    if is_dask(X) and is_dask(y):
        return y
    targets = as_floats(gathered(y, "y"), "y")
    if not (several and targets.ndim == 2 and targets.shape[1] > 0):
        targets = one_column(targets)
    check_length(X, targets, "y")
    return targets


def _row_count(X: Any) -> int:
    if not is_dask(X):
        return int(X.shape[0])
    from .._dask import Rows

    return int(Rows({"X": X}).edges[-1])


def as_weights(X: Any, sample_weight: Any) -> Any:
    """None, or a weight for each row. One number stands for all rows."""
    if sample_weight is None or (is_dask(X) and is_dask(sample_weight)):
        return sample_weight
    weights = as_floats(gathered(sample_weight, "sample_weight"), "sample_weight")
    if weights.ndim == 0:
        weights = np.full(_row_count(X), weights)
    weights = as_vector(weights, "sample_weight")
    check_length(X, weights, "sample_weight")
    check_weights(weights, "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row")
    return weights


def total_weight(X: Any, weights: Any) -> float:
    """Of what `as_weights` gave; 1 if it is zero, which the solve will report."""
    if not is_dask(weights):
        return float(_row_count(X) if weights is None else weights.sum()) or 1.0
    from .._dask import Rows, plain

    def total(first_row: int, block: Any) -> Any:
        weights = read_weights(plain(block), "sample_weight", first_row)
        return 0.0 if weights is None else weights.sum()

    return float(Rows({"sample_weight": weights}).reduce(total, sum)) or 1.0
