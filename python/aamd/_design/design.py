"""Turns a table into a matrix, in the same way at the fit and at every prediction."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import EvenRows
from .._input.columns import Column, Factor, Frame, as_factor
from .._input.levels import Census, check_text, codes_in, warn_of_near_twins

if TYPE_CHECKING:
    from numpy.typing import NDArray

# For each column of a table, the census of its levels; None if it holds numbers.
Survey = list[Census | None]

_BLOCK = 4096  # Rows that are written at a time, so that they stay in cache.


def survey(frame: Frame, first_row: int = 0) -> Survey:
    columns = (None if plain else frame.column(j) for j, plain in enumerate(frame.plain))
    return [
        Census.of(column, f"column {name!r}", first_row) if isinstance(column, Factor) else None
        for name, column in zip(frame.names, columns, strict=True)
    ]


def merge_surveys(names: list[str], surveys: list[Survey]) -> Survey:
    merged: Survey = []
    for name, parts in zip(names, zip(*surveys, strict=True), strict=True):
        texts = [part for part in parts if part is not None]
        if texts and len(texts) < len(parts):
            cell = next(iter(texts[0].counts))
            raise ValueError(
                f"column {name!r} holds numbers or nothing in some blocks, and text such as "
                f"{cell!r} in others. Give it one type"
            )
        merged.append(Census.merged(texts) if texts else None)
    return merged


@dataclass
class Design:
    """For each column of a table: its name, its levels or None, and if the first is dropped."""

    columns: list[str]
    levels: list[list[Any] | None]
    dropped: list[bool]

    @classmethod
    def of(cls, names: list[str], found: Survey, penalized: bool, has_constant: bool) -> Design:
        """As in R, a factor loses its first level if that would repeat the constant. Without an
        intercept, the first factor stands in for it."""
        design = cls(names, [], [])
        for name, census in zip(names, found, strict=True):
            design.levels.append(None if census is None else census.levels())
            design.dropped.append(census is not None and has_constant and not penalized)
            if census is not None:
                check_text(census, f"column {name!r}")
                warn_of_near_twins(census.levels(), f"column {name!r}")
                has_constant = True
        return design

    @property
    def widths(self) -> list[int]:
        """How many coefficients each column has."""
        return [
            1 if levels is None else len(levels) - dropped
            for levels, dropped in zip(self.levels, self.dropped, strict=True)
        ]

    @property
    def has_factors(self) -> bool:
        return any(levels is not None for levels in self.levels)

    @property
    def names(self) -> list[str]:
        names: list[str] = []
        for name, levels, dropped in zip(self.columns, self.levels, self.dropped, strict=True):
            names += [name] if levels is None else (f"{name}[{x}]" for x in levels[dropped:])
        return names

    def encode(self, frame: Frame, first_row: int = 0) -> Any:
        """A matrix that `as_matrix` reads. The columns are found by their names."""
        places = frame.places(self.columns)
        if not self.has_factors and all(frame.plain[j] for j in places):
            return frame.numbers(places)
        widths = self.widths
        starts = np.cumsum([0, *widths])
        used = [k for k, width in enumerate(widths) if width]
        columns = (self.read(k, frame.column(j), first_row) for k, j in enumerate(places))
        if 2 * frame.sparse_columns() > len(used) and find_spec("scipy"):
            return self._compressed(columns)
        read = list(columns)
        # An entry of a sparse matrix takes 12 bytes, so a few small factors are smaller without.
        if 8 * starts[-1] <= 12 * len(used):
            dense = np.empty((len(frame), starts[-1]), order="F")
            for k in used:
                is_factor = self.levels[k] is not None
                for place in range(widths[k]):
                    dense[:, starts[k] + place] = read[k] == place if is_factor else read[k]
            return dense
        values = np.empty((len(frame), len(used)))
        positions = np.empty(values.shape, dtype=np.int32)
        for first in range(0, len(frame), _BLOCK):
            rows = slice(first, first + _BLOCK)
            for slot, k in enumerate(used):
                if self.levels[k] is None:
                    values[rows, slot], positions[rows, slot] = read[k][rows], starts[k]
                else:
                    values[rows, slot] = read[k][rows] >= 0
                    positions[rows, slot] = np.maximum(read[k][rows], 0) + starts[k]
        return EvenRows(values, positions, int(starts[-1]))

    def read(self, k: int, column: Column, first_row: int) -> NDArray[Any]:
        """Numbers, or each row's coefficient among its factor's; -1 for a dropped level."""
        name, levels = f"column {self.columns[k]!r}", self.levels[k]
        if levels is not None:
            return codes_in(as_factor(column), levels, name, first_row) - np.int32(self.dropped[k])
        if not isinstance(column, Factor):
            return column
        if text := [level for level in column.levels if isinstance(level, str)]:
            raise TypeError(f"{name} held numbers in the fit, but now has text such as {text[0]!r}")
        return np.array([*column.levels, np.nan]).take(column.codes)

    def _compressed(self, columns: Any) -> Any:
        """For a table of mostly sparse columns, which are read one at a time."""
        from scipy import sparse

        pieces = []
        for column, levels, width in zip(columns, self.levels, self.widths, strict=True):
            rows = np.flatnonzero(column if levels is None else column >= 0)
            ones = np.ones(rows.size)
            values, places = (
                (column[rows] * ones, 0 * rows) if levels is None else (ones, column[rows])
            )
            pieces.append(sparse.csc_matrix((values, (rows, places)), (len(column), width)))
        return sparse.hstack(pieces, format="csc")
