"""A variable of a model: what it is, its values in some rows, and the columns that they become."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.columns import Column, as_factor, as_numbers, places_or_numbers_in
from .._input.labels import Factor, Numbering, codes_in, listing
from .._runtime.native import core
from .limits import MOST_BASIS_COLUMNS, check_limit

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class Variable:
    """A column of the table, or an expression of a formula. Its fields are plain state."""

    name: str
    expression: dict[str, Any] | None = None  # As `formula.evaluation.evaluate` reads it.
    levels: list[Any] | None = None  # Settled by the fit, if it is a factor.
    # Whether it spans what a factor of two levels does. None until a fit with a formula sees that.
    is_boolean: bool | None = None

    @property
    def columns(self) -> list[str]:
        return [self.name] if self.expression is None else list(self.expression["columns"])

    @property
    def title(self) -> str:
        return f"column {self.name!r}"


@dataclass(frozen=True)
class Style:
    """What an expression says of its value, besides the cells."""

    labels: tuple[str, ...] | None = None  # Of the columns, if there are several.
    spans_constant: bool | None = None  # Whether the columns add up to 1. By default a factor's do.
    contrasts: Any = None  # An object of formulaic's.
    keeps_levels: bool = False  # Even those without rows.
    has_reference: bool = False  # The user has put it first.
    # For fixest's i(): what its columns are named for, and the labels that have none or alone do.
    stem: str | None = None
    omitted: tuple[Any, ...] = ()
    kept: tuple[Any, ...] | None = None


@dataclass
class Reading:
    """A variable's values. Numbers may have a second axis."""

    column: Column
    style: Style = field(default_factory=Style)


@dataclass
class Encoding:
    """The columns of a variable in a term: all of them, or `reduced` by one that the rest imply."""

    variable: Variable
    style: Style
    reduced: bool

    def __post_init__(self) -> None:
        levels, contrasts = self.variable.levels, self.style.contrasts
        self._omitted = [0] * self.reduced
        self._asked = 0 if self.style.has_reference else None  # The user's reference level.
        self._matrix = None
        self._labels: list[Any]
        self._format = "{name}[T.{field}]" if self.reduced else "{name}[{field}]"
        if self.variable.is_boolean:
            self._format, self._labels = "{name}" if self.reduced else self._format, [False, True]
        elif levels is None:
            self._format = "{name}[{field}]" if self.style.labels is not None else "{name}"
            self._labels = [*(("",) if self.style.labels is None else self.style.labels)]
        elif self.style.stem is not None:
            self._choose_levels(levels)
        elif contrasts is None or len(levels) == self.reduced:
            self._labels = levels
        else:
            self._use_contrasts(contrasts, levels)

    def _places_of(self, labels: Any, levels: list[Any]) -> list[int]:
        places = places_or_numbers_in(levels, labels)
        if -1 in places:
            raise ValueError(
                f"{self.variable.name} has no level {labels[places.index(-1)]!r}. Its levels are "
                f"{listing(levels)}"
            )
        return places

    def _choose_levels(self, levels: list[Any]) -> None:
        self._labels, self._format = levels, "{stem}::{field}"
        omitted = {*self._omitted, *self._places_of(self.style.omitted, levels)}
        if self.style.kept is not None:
            omitted |= {*range(len(levels))} - {*self._places_of(self.style.kept, levels)}
        self._omitted = sorted(omitted)

    def _use_contrasts(self, contrasts: Any, levels: list[Any]) -> None:
        from formulaic.transforms.contrasts import CustomContrasts, SASContrasts, TreatmentContrasts
        from formulaic.utils.sentinels import UNSET

        name, self._labels = self.variable.name, levels
        if isinstance(contrasts, TreatmentContrasts):
            place = len(levels) - 1 if isinstance(contrasts, SASContrasts) else 0
            if contrasts.base is not UNSET:
                place = self._asked = self._places_of([contrasts.base], levels)[0]
            self._omitted = [place] * self.reduced
        elif self.reduced or isinstance(contrasts, CustomContrasts):
            check_limit(name, len(levels), "columns", MOST_BASIS_COLUMNS)
            try:
                matrix = contrasts.get_coding_matrix(levels, self.reduced)
            except Exception as error:
                raise ValueError(
                    f"the contrasts of {name} do not suit its {len(levels)} levels: {error}"
                ) from error
            self._matrix, self._labels = matrix.to_numpy(dtype=np.float64), list(matrix.columns)
            self._format, self._omitted = contrasts.get_factor_format(levels, self.reduced), []

    @property
    def width(self) -> int:
        return len(self._labels) - len(self._omitted)

    @property
    def is_indicator(self) -> bool:
        return self.variable.levels is not None and self._matrix is None

    def names(self, marks_contrasts: bool) -> list[str]:
        form = self._format if marks_contrasts else self._format.replace("T.", "")
        labels = list(self._labels)
        for place in reversed(self._omitted):
            del labels[place]
        return [form.format(name=self.variable.name, stem=self.style.stem, field=x) for x in labels]

    @property
    def reference(self) -> int | None:
        """The column of a reference level that the user asked for, if it has one all the same."""
        return self._asked if self.is_indicator and not self._omitted else None

    def places(self, codes: NDArray[Any]) -> NDArray[Any]:
        """For an indicator, each row's column; -1 for a level that has none."""
        has_column = np.ones(len(self._labels), dtype=np.int32)
        has_column[self._omitted] = 0
        places = np.cumsum(has_column, dtype=np.int32) * has_column - 1
        return core.recode(codes, places)

    def values(self, cells: NDArray[Any]) -> list[NDArray[Any]]:
        """For any other variable, its columns."""
        if self._matrix is not None:
            return [column.take(cells) for column in self._matrix.T]
        if self.variable.is_boolean and not self.reduced:
            return [1.0 - cells, cells]
        return [cells] if cells.ndim == 1 else list(cells.T[int(self.reduced) :])


def cells_of(variable: Variable, column: Column, numbering: Numbering) -> NDArray[Any]:
    """Numbers, or each row's place among the levels of the fit."""
    if variable.levels is not None:
        return codes_in(as_factor(column), variable.levels, variable.title, numbering)
    if isinstance(column, Factor):
        used = (column.levels[k] for k in np.unique(column.codes) if k >= 0)
        if text := [level for level in used if isinstance(level, str | bytes)]:
            raise TypeError(
                f"{variable.title} held numbers in the fit, but now has text such as {text[0]!r}"
            )
    return as_numbers(column, variable.name)
