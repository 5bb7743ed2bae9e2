"""Some rows of a table, with each variable evaluated once and then checked for missing values."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats
from .._input.columns import Column, as_factor, as_numbers, missing_rows
from .._input.frame import Frame, read_column
from .._input.labels import Factor, Numbering, combined, row_number
from .._input.rows import counting_from
from .design import Design, Readings
from .learning import Stage, UnsettledError
from .variables import Reading

if TYPE_CHECKING:
    from numpy.typing import NDArray


_LONG = 200_000  # Rows whose labels repay starting threads.


@dataclass
class Batch:
    design: Design
    frame: Frame
    numbering: Numbering = 0
    readings: Readings = field(default_factory=dict)
    beside: dict[str, Column] = field(default_factory=dict)  # Arguments with an entry for each row.
    learnt: dict[int, dict[str, Any]] = field(default_factory=dict)  # By the expressions, at a fit.
    unread: list[int] = field(default_factory=list)  # Variables that were left in the table.
    kept: NDArray[np.bool_] | None = None  # Unless all rows are.
    _factors: dict[int, Factor] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame) if isinstance(self.numbering, int) else len(self.numbering)

    def add_arguments(self, given: dict[str, Any]) -> None:
        for name, values in given.items():
            if values is None:
                continue
            # The offsets of a multinomial model have several columns.
            is_wide = name == "offset" and np.ndim(values) == 2
            with counting_from(self.numbering):
                column = as_floats(values, name) if is_wide else read_column(values, name)
            if len(column) != len(self):
                raise ValueError(
                    f"{name} has {len(column)} entries, but the table has {len(self)} rows"
                )
            self.beside[name] = column

    def evaluate(self, places: Iterable[int], stage: Stage) -> None:
        frame, variables = self.frame, {j: self.design.variables[j] for j in places}
        needed = dict.fromkeys(name for v in variables.values() for name in v.columns)
        names = [name for name in needed if name not in frame.guests]
        found = dict(zip(names, frame.places(names), strict=True))
        # Plain numbers that are terms as they stand stay in the table, which may spare a copy. The
        # core finds their NaN in a pass that it makes anyway.
        for j in filter(variables.__contains__, self._standing_alone(stage)):
            variable = variables[j]
            if variable.name in found and frame.plain[found[variable.name]]:
                self.unread.append(j)
                del variables[j]
        needed = dict.fromkeys(name for v in variables.values() for name in v.columns)
        columns = {name: frame.column(found[name]) for name in needed if name in found}
        columns |= frame.guests
        complete = None
        if self.design.drops and stage is not Stage.PREDICTION:
            complete = _complete([*columns.values(), *self.beside.values()])
        wanted: dict[Any, Any] = {}
        for j, variable in variables.items():
            if variable.expression is None:
                self.readings[j] = Reading(columns[variable.name])
                continue
            from .formula.evaluation import evaluate

            try:
                self.readings[j], self.learnt[j] = evaluate(
                    variable, columns, len(frame), self.numbering, stage, complete
                )
            except UnsettledError as unsettled:
                wanted |= {(j, key): part for key, part in unsettled.parts.items()}
        if wanted:
            raise UnsettledError(wanted)

    def _standing_alone(self, stage: Stage) -> list[int]:
        """The columns that are no more than a term of their own."""
        design = self.design
        if design.formula and (design.drops or stage is not Stage.FIT or not design.has_constant):
            return []
        busy = {v for term in design.terms if len(term.members) > 1 for v in term.members}
        busy.update(*design.roles.values())
        variables = ((j, design.variables[j]) for j in design.predictors if j not in busy)
        return [j for j, v in variables if v.expression is None and v.levels is None]

    def check_unread(self, advice: str) -> None:
        """Names the cell, once the core has found one that is not finite."""
        for j in self.unread:
            self.readings[j] = Reading(self.frame[self.design.variables[j].name])
        self.keep_complete_rows(advice)

    def keep_complete_rows(self, advice: str = "") -> None:
        """Drops the others if the design says so, and else raises at the first."""
        columns = [*(r.column for r in self.readings.values()), *self.beside.values()]
        if (kept := _complete(columns)) is None:
            return
        if not self.design.drops:
            raise ValueError(self._first_gap() + advice)
        places = np.flatnonzero(kept)
        self.kept, self.numbering = kept, places + self.numbering
        self.readings = {j: Reading(r.column[places], r.style) for j, r in self.readings.items()}
        self.beside = {name: column[places] for name, column in self.beside.items()}

    def _first_gap(self) -> str:
        """Names the table's own column, if that is where an expression got its gap."""
        for j, reading in self.readings.items():
            if (missing := missing_rows(reading.column)) is None:
                continue
            variable, row = self.design.variables[j], missing.argmax()
            where = f"value in row {row_number(self.numbering, row)}"
            for name in variable.columns:
                if (own := missing_rows(self.frame[name])) is not None and own[row]:
                    return f"column {name!r} has a missing {where}"
            if isinstance(reading.column, Factor):
                return f"{variable.title} has a missing {where}, which is in none of its levels"
            return f"{variable.title} has a missing or infinite {where}"
        gaps = ((name, missing_rows(column)) for name, column in self.beside.items())
        name, missing = next((name, gap) for name, gap in gaps if gap is not None)
        return f"{name} has a missing value in row {row_number(self.numbering, missing.argmax())}"

    def matrix(self) -> Any:
        return self.design.matrix(self.frame, self.readings, len(self), self.numbering)

    def of_role(self, role: str) -> list[Column]:
        """The argument of that name, or else the variables that have the role."""
        if role in self.beside:
            return [self.beside[role]]
        return [
            self.readings[j].column for j in self.design.roles.get(role, ()) if j in self.readings
        ]

    def offset(self) -> Any:
        """The formula's own and the argument's, added up."""
        parts = [as_numbers(c, "offset") for c in self.of_role("offsets") + self.of_role("offset")]
        if any(part.ndim > 1 for part in parts):
            parts = [part.reshape(len(part), -1) for part in parts]
        return sum(as_floats(part, "offset") for part in parts) if parts else None

    def factor(self, j: int) -> Factor:
        """A variable as labels, once the rows are complete."""
        if j not in self._factors:
            if getattr(column := self.readings[j].column, "ndim", 1) > 1:
                raise ValueError(f"{self.design.variables[j].name} has several columns, not labels")
            self._factors[j] = as_factor(column)
        return self._factors[j]

    def encode(self, roles: Iterable[str], threads: int) -> None:
        """Prepares `factor` for the variables of these roles, side by side if they are long."""
        places = {j for role in roles for j in self.design.roles[role]}
        if min(threads, len(places)) > 1 and len(self) >= _LONG:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(self.factor, sorted(places)))

    def labels(self, role: str) -> Factor | None:
        places = (j for j in self.design.roles.get(role, ()) if j in self.readings)
        factors = (
            [as_factor(self.beside[role])] if role in self.beside else [*map(self.factor, places)]
        )
        return combined(factors) if factors else None


def _complete(columns: list[Column]) -> NDArray[np.bool_] | None:
    """None if every row is."""
    gaps = [missing for missing in map(missing_rows, columns) if missing is not None]
    return ~np.logical_or.reduce(gaps) if gaps else None
