"""The rows of a model, read into numbers, and what that reading has to remember."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import NOTHING, Floats, as_floats, as_vector
from .._input.columns import Frame, as_factor, read_column
from .._input.levels import Census, codes_in
from .._input.rows import local_table
from .._runtime.warnings import warn_caller
from .design import Design, survey
from .targets import CLASSIFIERS, read_classes, read_survival

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._runtime.native import core

NO_CODES = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Purpose:
    """What the reading needs to know of the model."""

    family: str
    intercept: bool
    penalized: bool

    def design(self, names: list[str], found: list[Census | None]) -> Design:
        return Design.of(names, found, self.penalized, self.intercept or self.family == "cox")


@dataclass
class Vocabulary:
    """The user's words for the columns, the classes and the strata."""

    design: Design | None = None
    classes: NDArray[Any] | None = None
    strata: list[Any] | None = None


@dataclass(frozen=True)
class Cases:
    """Arrays in this process. X is anything that `as_matrix` reads."""

    X: Any
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    starts: Floats = field(default_factory=lambda: NOTHING)
    stops: Floats = field(default_factory=lambda: NOTHING)
    strata: NDArray[np.intp] = field(default_factory=lambda: NO_CODES)
    clusters: NDArray[np.intp] = field(default_factory=lambda: NO_CODES)

    def table(self) -> core.Table:
        table = local_table(self.X, self.y, self.weights, self.offset, ("X", "y"))
        if self.stops.size + self.strata.size + self.clusters.size:
            table.describe(self.starts, self.stops, self.strata, self.clusters)
        return table

    def weighted(self, weights: Floats) -> Cases:
        return replace(self, weights=weights)

    def weights_of(self, rows: NDArray[np.intp]) -> Floats:
        return np.ones(rows.size) if self.weights is None else self.weights[rows]


def read_labels(values: Any, name: str, rows: int) -> tuple[NDArray[np.intp], list[Any] | None]:
    """Each row's place among the sorted labels, and those."""
    if values is None:
        return NO_CODES, None
    factor = as_factor(read_column(values, name))
    if len(factor) != rows:
        raise ValueError(f"{name} has {len(factor)} entries, but y has {rows}")
    levels = Census.of(factor, name).levels()
    return codes_in(factor, levels, name).astype(np.intp), levels


def warn_of_other_indexes(X: Any, **companions: Any) -> None:
    for name, values in companions.items() if hasattr(X, "iloc") else ():
        if hasattr(values, "iloc") and len(values) == len(X) and not values.index.equals(X.index):
            warn_caller(
                f"the index of {name} differs from that of X. Rows pair by position, not by index",
                UserWarning,
            )


def read_design(X: Any, purpose: Purpose) -> tuple[Any, Design | None]:
    frame = Frame.of(X)
    if frame is None:
        return X, None
    design = purpose.design(frame.names, survey(frame))
    if design.columns and len(frame) and not design.names:
        raise ValueError("X has nothing to fit: each of its columns is a factor with one level")
    return design.encode(frame), design


def read_cases(
    purpose: Purpose, X: Any, y: Any, weights: Any, offset: Any, strata: Any, clusters: Any
) -> tuple[Cases, Vocabulary]:
    warn_of_other_indexes(
        X, y=y, sample_weight=weights, offset=offset, strata=strata, clusters=clusters
    )
    X, design = read_design(X, purpose)
    starts = stops = NOTHING
    classes = None
    if purpose.family == "cox":
        starts, stops, targets = read_survival(y)
    elif purpose.family in CLASSIFIERS:
        targets, classes = read_classes(read_column(y, "y"), purpose.family, purpose.intercept)
    else:
        targets = as_vector(y, "y")
    stratum_codes, stratum_labels = read_labels(strata, "strata", targets.size)
    cases = Cases(
        X,
        targets,
        None if weights is None else as_vector(weights, "sample_weight"),
        None if offset is None else as_floats(offset, "offset"),
        starts,
        stops,
        stratum_codes,
        read_labels(clusters, "clusters", targets.size)[0],
    )
    return cases, Vocabulary(design, classes, stratum_labels)


@contextmanager
def naming_columns(design: Design | None) -> Iterator[None]:
    """Adds the column's name to an error in which the core gives its number."""
    try:
        yield
    except ValueError as error:
        if design is None:
            raise
        if found := re.search(r"X\[(\d+), (\d+)\] is not finite", str(error)):
            name = design.names[int(found[2])]
            note = f"column {name!r} has a missing or infinite value in row {found[1]}"
        elif found := re.search(r"\bfeature (\d+)", str(error)):
            note = f"that is {design.names[int(found[1])]!r}"
        else:
            raise
        raise ValueError(f"{error}: {note}") from None
