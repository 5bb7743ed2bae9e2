"""Reads targets that are not plain numbers: class labels, and survival times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import NOTHING, Floats, as_floats, as_vector
from .._input.columns import Column, Factor, Frame, as_factor, listing
from .._input.levels import Census, codes_in, warn_of_near_twins

if TYPE_CHECKING:
    from numpy.typing import NDArray

CLASSIFIERS = ("logistic", "probit", "multinomial")


def read_classes(y: Column, family: str, intercept: bool) -> tuple[Floats, NDArray[Any]]:
    """The targets and the classes of rows in memory."""
    numbers = NOTHING if isinstance(y, Factor) or y.dtype.kind == "b" else y
    if family != "multinomial" and numbers.size and numbers.min() >= 0 and numbers.max() <= 1:
        return as_vector(numbers, "y"), np.arange(2)
    classes, numbered = settle_classes(label_census(y, family), family, intercept)
    return as_targets(y, classes if numbered else None), classes


def label_census(y: Column, family: str, first_row: int = 0) -> Census | None:
    """None for numbers that cannot be labels. The core then takes them as proportions, or names
    the row that is wrong."""
    if isinstance(y, Factor):
        return Census.of(y, "y", first_row)
    if y.size == 0 or not np.isfinite(ends := np.array([y.min(), y.max()])).all():
        return None
    if family != "multinomial":
        if np.count_nonzero(y == ends[0]) + np.count_nonzero(y == ends[1]) < y.size:
            return None
        labels = ends
    elif y.dtype.kind == "f" and (y != np.rint(y)).any():
        return None
    elif ends[0] >= 0 and ends[1] < y.size:
        labels = np.flatnonzero(np.bincount(y.astype(np.intp))).astype(y.dtype)
    else:
        labels = np.unique(y)
    return Census(dict.fromkeys(labels.tolist(), 1), True, False)


def settle_classes(
    census: Census | None, family: str, intercept: bool
) -> tuple[NDArray[Any], bool]:
    """The classes, and whether y must be numbered by them before the core can read it."""
    labels = [0, 1] if census is None else census.levels(in_order=False)
    is_text = any(isinstance(label, str) for label in labels)
    warn_of_near_twins(labels, "y")
    classes = np.array(labels, dtype=object if is_text else None)
    if family == "multinomial":
        # Without an intercept, a class that no row has still has its coefficients.
        if not is_text and not intercept and labels and 0 <= labels[0] <= labels[-1] < 1e6:
            return np.arange(max(int(labels[-1]) + 1, 2)), True
        return classes, census is not None and labels != list(range(len(labels)))
    if not is_text and all(0 <= label <= 1 for label in labels):
        return classes if labels == [0, 1] else np.array([0, 1]), False
    if len(labels) > 2:
        raise ValueError(
            f"y must hold two labels, or proportions in [0, 1], but it holds {listing(labels)}"
        )
    return classes, labels != [-1, 1]


def as_targets(y: Column, classes: NDArray[Any] | None, first_row: int = 0) -> Floats:
    """Numbers as they are, or each label's place in `classes`."""
    if classes is not None:
        return codes_in(as_factor(y), classes.tolist(), "y", first_row).astype(np.float64)
    if isinstance(y, Factor):
        y = np.array([*y.levels, np.nan], dtype=object).take(y.codes)
    return as_vector(y, "y")


def read_survival(y: Any) -> tuple[Floats, Floats, Floats]:
    """The starts, which may be empty, the stops and the events."""
    frame, fields = Frame.of(y), getattr(getattr(y, "dtype", None), "names", None)
    if frame is not None:
        columns = [as_targets(frame.column(j), None) for j in range(len(frame.names))]
    elif fields:
        # scikit-survival puts the event, a boolean, first.
        columns = [y[name] for name in sorted(fields, key=lambda name: y.dtype[name].kind == "b")]
    elif isinstance(y, tuple) and all(hasattr(column, "shape") for column in y):
        columns = list(y)
    else:
        array = as_floats(y, "y")
        columns = list(array.T) if array.ndim == 2 else [array]
    if len(columns) not in (2, 3):
        raise ValueError(
            "y must have the columns (time, event) or (start, stop, event) for the Cox family, but "
            f"it has {len(columns)}"
        )
    *starts, stops, events = (as_vector(column, "y") for column in columns)
    return starts[0] if starts else NOTHING, stops, events
