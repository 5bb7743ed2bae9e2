"""Reads targets that are not plain numbers: class labels, counts of trials, and survival times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats, as_vector
from .._input.columns import Column, as_factor, as_numbers, is_boolean
from .._input.frame import Frame
from .._input.labels import (
    Census,
    Factor,
    Numbering,
    codes_in,
    factorize,
    listing,
    reject_missing,
    row_number,
)
from .._input.reals import NOTHING, Floats
from .loss import Traits

if TYPE_CHECKING:
    from numpy.typing import NDArray


def label_census(y: Column, family: Traits, numbering: Numbering, is_all: bool) -> Census | None:
    """None for numbers that cannot be labels. The core then takes them as proportions, or names
    the row that is wrong. `is_all` says that no other block has rows."""
    if isinstance(y, Factor):
        reject_missing(y, "y", numbering)
        return Census.of(y)
    if y.size == 0:
        return Census({}, "number", False)
    low, high = y.min(), y.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        return None
    if family.is_ordinal:
        return Census.of(factorize(y, "y"))
    if family.ties_classes:
        is_whole = y.dtype.kind != "f" or (y == np.rint(y)).all()
        return Census.of(factorize(y, "y")) if is_whole else None
    if is_all and low >= 0 and high <= 1 and not is_boolean(y):
        return None
    if np.count_nonzero(y == low) + np.count_nonzero(y == high) < y.size:
        return None
    return Census({low.item(): 1, high.item(): 1}, "number", False)


def settle_classes(
    labels: list[Any] | None, family: Traits, intercept: bool
) -> tuple[NDArray[Any], bool]:
    """The classes, and whether y must be numbered by them before the core can read it."""
    is_counted, labels = labels is not None, [0, 1] if labels is None else labels
    is_text = any(isinstance(label, str | bytes) for label in labels)
    # Such numbers stand for themselves. Categories in another order are labels like any others.
    is_literal = not is_text and labels == sorted(labels)
    classes = np.array(labels, dtype=object if is_text else None)
    if family.has_classes:
        # Without an intercept, a class that no row has still has its coefficients.
        if is_literal and not intercept and labels and 0 <= labels[0] <= labels[-1] < 1e6:
            return np.arange(max(int(labels[-1]) + 1, 2)), is_counted
        return classes, is_counted and labels != list(range(len(labels)))
    if (is_literal or len(labels) > 2) and not is_text and all(0 <= label <= 1 for label in labels):
        return classes if labels == [0, 1] else np.array([0, 1]), False
    if len(labels) > 2:
        raise ValueError(
            f"y must hold two labels, or proportions in [0, 1], but it holds {listing(labels)}"
        )
    return classes, labels != [-1, 1]


def check_order(census: Census) -> None:
    if census.kind == "text" and not census.ordered:
        raise ValueError(
            "an ordinal y needs an order, and that of text is only the alphabet's: "
            f"{listing(census.levels())}. "
            "Give it as numbers or as categories, such as pd.Categorical(y, [lowest, ..., highest])"
        )


def check_event(labels: list[Any]) -> None:
    """Text is sorted by code point here, and by R without regard to case."""
    is_text = all(isinstance(label, str) for label in labels)
    if len(labels) == 2 and is_text and labels != sorted(labels, key=str.casefold):
        raise ValueError(
            f"the event could be {labels[1]!r}, the later by code point, or {labels[0]!r}, the "
            f"later in R. On the formula's left, write y == {labels[1]!r} or y == {labels[0]!r}"
        )


def as_targets(y: Any, classes: NDArray[Any] | None, numbering: Numbering = 0) -> Floats:
    """Numbers as they are, or each label's place in `classes`."""
    if classes is not None:
        return codes_in(as_factor(y), classes.tolist(), "y", numbering).astype(np.float64)
    return as_vector(as_numbers(y, "y"), "y")


def has_columns(y: Any) -> bool:
    shape: tuple[int, ...] = getattr(y, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def read_responses(y: Any, names: Sequence[str] = ()) -> tuple[Floats, NDArray[Any] | None]:
    """A Gaussian y, which may have several columns, and their names from a table or a formula."""
    values = as_floats(as_numbers(y, "y"), "y")
    if not has_columns(values):
        return as_vector(values, "y"), None
    names = names if (frame := Frame.of(y)) is None else frame.features
    return values, np.array(names, dtype=object) if len(names) == values.shape[1] else None


def split_counts(counts: Floats, numbering: Numbering) -> tuple[Floats, Floats]:
    """The proportions and the trials, from columns of successes and failures."""
    if (is_bad := ~((counts >= 0) & (counts < np.inf)).all(axis=1)).any():
        row = row_number(numbering, is_bad.argmax())
        raise ValueError(
            f"successes and failures must not be negative or infinite, as in row {row}"
        )
    trials = counts.sum(axis=1)
    return counts[:, 0] / np.where(trials > 0, trials, 1), trials


def read_survival(y: Any) -> tuple[Floats, Floats, Floats]:
    """The starts, which may be empty, the stops and the events."""
    frame, fields = Frame.of(y), getattr(getattr(y, "dtype", None), "names", None)
    if frame is not None:
        columns = [frame.column(j) for j in frame.feature_places]
    elif fields:
        # scikit-survival puts the event, a boolean, first.
        columns = [y[name] for name in sorted(fields, key=lambda name: y.dtype[name].kind == "b")]
    elif isinstance(y, tuple) and all(hasattr(column, "shape") for column in y):
        columns = list(y)
    else:
        array = as_floats(as_numbers(y, "y"), "y")
        columns = list(array.T) if array.ndim == 2 else [array]
    if len(columns) not in (2, 3):
        raise ValueError(
            "y must have the columns (time, event) or (start, stop, event) for the Cox family, but "
            f"it has {len(columns)}"
        )
    *starts, stops, events = (as_targets(column, None) for column in columns)
    return starts[0] if starts else NOTHING, stops, events
