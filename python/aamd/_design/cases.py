"""The rows of a model as numbers, which is how the core gets them."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats, as_matrix, as_vector
from .._input.labels import Numbering, row_number
from .._input.reals import NOTHING, Floats
from .._input.rows import counting_from
from .._input.weights import read_weights
from .._runtime.errors import InputError
from .._runtime.native import core

if TYPE_CHECKING:
    from numpy.typing import NDArray

Names = tuple[str, str]  # What the caller calls X and y.

NO_CODES = np.empty(0, dtype=np.intp)


@dataclass
class Cases:
    """Arrays in this process. X is anything that `as_matrix` reads, and empty arrays are absent."""

    X: Any
    y: Floats  # With a column for each response, if there are several.
    weights: Floats | None = None  # All that multiplies a row's loss.
    offset: Floats | None = None
    numbering: Numbering = 0
    names: Names = ("X", "y")
    starts: Floats = field(default_factory=lambda: NOTHING)
    stops: Floats = field(default_factory=lambda: NOTHING)
    strata: NDArray[np.intp] = field(default_factory=lambda: NO_CODES)
    # How many observations a row stands for, unless its weight says that.
    repeats: Floats = field(default_factory=lambda: NOTHING)
    trials: Floats = field(default_factory=lambda: NOTHING)  # Behind a proportion from cbind.
    clusterings: tuple[NDArray[np.int32], ...] = ()
    absorbed: tuple[tuple[NDArray[np.int32], int], ...] = ()  # Codes, and how many levels.

    @classmethod
    def of(cls, names: Names, first_row: int, X: Any, y: Any, weights: Any, offset: Any) -> Cases:
        """From arguments that hold only numbers."""
        with counting_from(first_row):
            y = as_vector(y, names[1])
            offset = None if offset is None else as_floats(offset, "offset")
        return cls(
            X, y, read_weights(weights, "sample_weight", first_row), offset, first_row, names
        )

    def table(self) -> core.Table:
        with counting_from(self.numbering):
            matrix = as_matrix(self.X, self.names[0])
        weights, offset, rows = self.weights, self.offset, matrix.shape[0]
        if offset is not None and (offset.ndim not in (1, 2) or 0 in offset.shape[1:]):
            raise ValueError(f"offset must have an entry for each row; its shape is {offset.shape}")
        for name, values in ("sample_weight", weights), ("offset", offset):
            if values is not None and len(values) != rows:
                raise ValueError(
                    f"{name} has {len(values)} entries, but {self.names[0]} has {rows} rows"
                )
        table = core.Table.local(
            matrix,
            self.y if self.y.ndim == 1 else np.zeros(len(self.y)),
            NOTHING if weights is None else weights,
            NOTHING if offset is None else offset,
            *self.names,
            self.numbering if isinstance(self.numbering, int) else 0,
        )
        if self.y.ndim == 2:
            table.respond(self.y)
        if self.stops.size or self.strata.size or self.repeats.size or self.trials.size:
            table.describe(self.starts, self.stops, self.strata, self.repeats, self.trials)
        for codes in self.clusterings:
            table.cluster(codes)
        for codes, levels in self.absorbed:
            table.absorb(codes, levels)
        return table

    def checksum(self) -> int:
        """Of what the rows of nested models share."""
        facts = self.y, self.weights, self.starts, self.stops, self.strata
        arrays = (own for own in facts if own is not None and own.size)
        return sum((2 * k + 1) * core.checksum(own) for k, own in enumerate(arrays))

    def follow_up(self, strata: int) -> Floats:
        """The last time at which each stratum has a row with weight."""
        weights = (
            self.weights if self.weights is not None and len(self.weights) == len(self.stops) else 1
        )
        stops, last = np.where(weights > 0, self.stops, -np.inf), np.full(strata, -np.inf)
        if not self.strata.size:
            return np.array([stops.max(initial=-np.inf)])
        np.maximum.at(last, self.strata, stops)
        return last

    def weighted(self, weights: Floats) -> Cases:
        return replace(self, weights=weights)

    def outcomes(self, rows: NDArray[np.intp]) -> Cases:
        """All but the predictors of some rows."""
        times = {name: getattr(self, name) for name in ("starts", "stops", "strata")}
        times = {name: own[rows] for name, own in times.items() if own.size}
        return Cases(None, self.y[rows], self.weights_of(rows), **times)

    def weights_of(self, rows: NDArray[np.intp]) -> Floats:
        return np.ones(rows.size) if self.weights is None else self.weights[rows]

    def __sizeof__(self) -> int:
        """For Dask's count of a worker's memory."""
        parts = [*vars(self).values(), *(getattr(self.X, n, 0) for n in ("indices", "indptr"))]
        return sum(
            getattr(getattr(x, "data", x), "nbytes", None) or sys.getsizeof(x) for x in parts
        )


@contextmanager
def in_users_words(
    numbering: Numbering, names: list[str] | None = None, weightings: tuple[str, ...] = ()
) -> Iterator[None]:
    """The core counts only the rows that were kept, and knows no names and one kind of weight."""
    try:
        yield
    except InputError as error:
        row = (
            error.row
            if isinstance(numbering, int) or error.row < 0
            else row_number(numbering, error.row)
        )
        own = InputError(
            error.code, error.text, row, error.column, " * ".join(weightings) or error.weights
        )
        if names and own.code == "non_finite":
            note = f"column {names[own.column]!r} has a missing or infinite value in row {row}"
        elif names and own.code == "feature":
            note = f"that is {names[own.column]!r}"
        else:
            raise own from None
        raise ValueError(f"{own}: {note}") from None
