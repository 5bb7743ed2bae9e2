"""A variable of a model: what it is, its values in some rows, and the columns that they become."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.columns import Column, as_factor, as_numbers
from .._input.labels import Factor, Numbering, codes_in, listing, places_in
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
        self._reference = 0 if self.reduced else None
        self._matrix = None
        self._format = "{name}[T.{field}]" if self.reduced else "{name}[{field}]"
        if levels is None:
            self._format = "{name}[{field}]" if self.style.labels is not None else "{name}"
            self._labels = [*(("",) if self.style.labels is None else self.style.labels)]
        elif contrasts is None or len(levels) == self.reduced:
            self._labels = levels
        else:
            self._use_contrasts(contrasts, levels)

    def _use_contrasts(self, contrasts: Any, levels: list[Any]) -> None:
        from formulaic.transforms.contrasts import CustomContrasts, SASContrasts, TreatmentContrasts
        from formulaic.utils.sentinels import UNSET

        name, self._labels = self.variable.name, levels
        if isinstance(contrasts, TreatmentContrasts):
            place = len(levels) - 1 if isinstance(contrasts, SASContrasts) else 0
            if (
                contrasts.base is not UNSET
                and (place := places_in(levels, [contrasts.base])[0]) < 0
            ):
                raise ValueError(
                    f"{name} has no level {contrasts.base!r}. Its levels are {listing(levels)}"
                )
            self._reference = place if self.reduced else None
        elif self.reduced or isinstance(contrasts, CustomContrasts):
            check_limit(name, len(levels), "columns", MOST_BASIS_COLUMNS)
            try:
                matrix = contrasts.get_coding_matrix(levels, self.reduced)
            except Exception as error:
                raise ValueError(
                    f"the contrasts of {name} do not suit its {len(levels)} levels: {error}"
                ) from error
            self._matrix, self._labels = matrix.to_numpy(dtype=np.float64), list(matrix.columns)
            self._format, self._reference = contrasts.get_factor_format(levels, self.reduced), None

    @property
    def width(self) -> int:
        return len(self._labels) - (self._reference is not None)

    @property
    def is_indicator(self) -> bool:
        return self.variable.levels is not None and self._matrix is None

    def names(self, marks_contrasts: bool) -> list[str]:
        form = self._format if marks_contrasts else self._format.replace("T.", "")
        labels = list(self._labels)
        if self._reference is not None:
            del labels[self._reference]
        return [form.format(name=self.variable.name, field=label) for label in labels]

    def places(self, codes: NDArray[Any]) -> NDArray[Any]:
        """For an indicator, each row's column; -1 for the reference level."""
        places = np.arange(len(self._labels), dtype=np.int32)
        if self._reference is not None:
            places[self._reference :] -= 1
            places[self._reference] = -1
        return core.recode(codes, places)

    def values(self, cells: NDArray[Any]) -> list[NDArray[Any]]:
        """For any other variable, its columns."""
        if self._matrix is not None:
            return [column.take(cells) for column in self._matrix.T]
        return [cells] if cells.ndim == 1 else list(cells.T[int(self.reduced) :])


def cells_of(variable: Variable, column: Column, numbering: Numbering) -> NDArray[Any]:
    """Numbers, or each row's place among the levels of the fit."""
    if variable.levels is not None:
        return codes_in(as_factor(column), variable.levels, variable.title, numbering)
    if isinstance(column, Factor):
        used = (column.levels[k] for k in np.unique(column.codes) if k >= 0)
        if text := [level for level in used if isinstance(level, str)]:
            raise TypeError(
                f"{variable.title} held numbers in the fit, but now has text such as {text[0]!r}"
            )
    return as_numbers(column, variable.name)
