"""Turns class labels and class weights into the codes and row weights that a solve takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._fit.data import gathered, open_table
from .._input.arrays import as_real_array
from .._input.labels import codes_in, factorize, first_odd_label
from .._input.reals import Floats, as_number, is_sparse, library_of
from .._input.rows import is_dask
from ._inputs import as_weights, check_length, one_column

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._dask import RemoteLabels
    from .._runtime.native import core


@dataclass(frozen=True)
class Labels:
    """`codes` and `weights` have an entry for each row, or are keys of `remote`'s blocks."""

    classes: NDArray[Any]
    codes: Any
    weights: Any
    totals: Floats  # The weight of each class.
    remote: RemoteLabels | None = None

    def _derive(self, function: Callable[[Floats, Any], Floats], weights: Any) -> Any:
        if self.remote is None:
            return function(self.codes, weights)
        return self.remote.derive(function, weights)

    def spread(self, per_class: Floats, weights: Any = None) -> Any:
        """Each row's entry of `per_class`, times its entry of `weights`."""
        return self._derive(
            lambda codes, w: per_class[codes.astype(np.intp)] * (1.0 if w is None else w), weights
        )

    def raised_weights(self, least: Floats) -> Any:
        """The weights, which must exist, with each at least its class's entry of `least`."""
        return self._derive(
            lambda codes, w: np.maximum(w, least[codes.astype(np.intp)]), self.weights
        )

    def table(self, X: Any, targets: Any, weights: Any) -> core.Table:
        if self.remote is None:
            return open_table(X, targets, weights)
        return self.remote.table(targets, weights)

    def reweighted(self, weights: Floats | None) -> Labels:
        """The same labels, which must be in memory, with other weights."""
        totals = np.bincount(self.codes.astype(np.intp), weights, self.classes.size)
        return Labels(self.classes, self.codes, weights, totals.astype(np.float64))

    def with_class_weight(self, class_weight: Any) -> Labels:
        if class_weight is None:
            return self
        factors = self._factors(class_weight)
        weights = self.spread(factors, self.weights)
        return replace(self, weights=weights, totals=self.totals * factors)

    def _factors(self, class_weight: Any) -> Floats:
        if isinstance(class_weight, str) and class_weight == "balanced":
            present = self.totals > 0
            share = self.totals.sum() / max(present.sum(), 1)
            return np.asarray(share / np.where(present, self.totals, np.inf))
        if not isinstance(class_weight, Mapping):
            raise ValueError(
                f"class_weight must be a dict, 'balanced' or None, not {class_weight!r}"
            )
        classes = self.classes.tolist()
        strangers = [key for key in class_weight if key not in classes]
        # Spare keys are fine if every class has one, as when a subset lacks a rare class.
        if strangers and not all(label in class_weight for label in classes):
            raise ValueError(f"class_weight has the key {strangers[0]!r}, which is not in y")
        factors = [as_number(class_weight.get(label, 1.0), "class_weight") for label in classes]
        for label, factor in zip(classes, factors, strict=True):
            if not 0 <= factor < np.inf:
                raise ValueError(
                    f"class_weight must be finite and non-negative, but "
                    f"class_weight[{label!r}] is {factor}"
                )
        return np.array(factors)


def _encode(y: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
    if (place := first_odd_label(y)) is not None:
        value = y[place : place + 1].tolist()[0]
        kind = "continuous" if isinstance(value, float) and np.isfinite(value) else "unknown"
        raise ValueError(
            f"Unknown label type: {kind}. y must hold either whole numbers or strings, with none "
            f"missing, but y[{place}] is {value!r}"
        )
    factor = factorize(y, "y")
    labels = sorted(factor.levels)
    # Numbers that came as objects get the dtype that suits them.
    dtype = y.dtype if y.dtype.kind != "O" or isinstance(labels[0], str) else None
    return np.array(labels, dtype=dtype), codes_in(factor, labels, "y").astype(np.float64)


def _as_array(y: Any) -> NDArray[Any]:
    """NumPy would make text of a list's NaN, and a label of the null in an Arrow dictionary."""
    if library_of(y) == "pyarrow" and hasattr(y, "null_count") and y.null_count:
        return np.array(y.to_pylist(), dtype=object)
    array = np.asarray(y)
    has_gap = isinstance(y, list | tuple) and array.dtype.kind == "U" and "nan" in array
    return np.array(y, dtype=object) if has_gap else array


def read_labels(X: Any, y: Any, sample_weight: Any) -> Labels:
    if is_dask(X) and is_dask(y):
        from .._dask import RemoteLabels

        remote = RemoteLabels(X, y, as_weights(X, sample_weight))
        if (place := first_odd_label(remote.classes)) is not None:
            label = remote.classes[place]
            raise ValueError(f"Unknown label type: y holds {label!r}, not only classes")
        return Labels(remote.classes, remote.codes, remote.weights, remote.totals, remote)
    if is_sparse(y) or np.ma.is_masked(y):
        as_real_array(y, "y")  # Refuses both.
    values = one_column(_as_array(gathered(y, "y")))
    check_length(X, values, "y")
    if values.size == 0:
        raise ValueError("y is empty")
    weights = as_weights(X, gathered(sample_weight, "sample_weight"))
    if weights is not None and weights.size != values.size:
        raise ValueError(f"sample_weight has {weights.size} entries, but y has {values.size}")
    return Labels(*_encode(values), None, np.empty(0)).reweighted(weights)
