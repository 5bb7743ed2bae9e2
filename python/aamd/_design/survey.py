"""What the rows say of a design: its factors' levels, and which cells they fill."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input.columns import as_factor, is_boolean, is_numeric, missing_rows, unreadable
from .._input.labels import Census, Factor, listing
from .._input.reals import Floats
from .._input.text import check_text, reject_near_twins
from .._runtime.warnings import warn_caller
from .batch import Batch
from .cells import Cells, filled_cells
from .coding import Members, margins_beyond_r
from .design import Design
from .variables import Style


@dataclass
class Survey:
    """Of one block of rows, or merged over many. Its keys are the places of variables and terms."""

    censuses: dict[int, Census] = field(default_factory=dict)
    numbers: set[int] = field(default_factory=set)
    booleans: set[int] = field(default_factory=set)
    styles: dict[int, Style] = field(default_factory=dict)
    learnt: dict[int, dict[str, Any]] = field(default_factory=dict)
    cells: dict[tuple[int, Members], list[Cells]] = field(default_factory=dict)
    # The subtracted columns that lack a value in a row that was kept.
    gapped: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, batch: Batch, weights: Floats | None) -> Survey:
        design, survey = batch.design, cls(learnt=batch.learnt)
        for j in design.predictors if len(batch) and batch.readings else ():
            if j not in batch.readings:
                continue
            column, survey.styles[j] = batch.readings[j].column, batch.readings[j].style
            if not isinstance(column, Factor) or is_numeric(column):
                survey.numbers.add(j)
                survey.booleans |= {j} if is_boolean(column) else set()
            elif column.kind == "date":
                raise unreadable(design.variables[j].title, "dates or times")
            else:
                survey.censuses[j] = Census.of(column)
        if design.full_rank and (survey.censuses or survey.booleans):
            survey._note_cells(batch, weights)
        if design.drops:
            survey._note_subtracted_gaps(batch)
        return survey

    def _note_cells(self, batch: Batch, weights: Floats | None) -> None:
        """Without a penalty, nothing determines the effect of a cell that has no weight."""
        has_weightless = weights is not None and len(weights) == len(batch) and not weights.all()
        rows = np.flatnonzero(weights) if weights is not None and has_weightless else slice(None)
        for place, term in enumerate(batch.design.terms):
            members = tuple(v for v in term.members if v in self.censuses or v in self.booleans)
            # Such a term has no column for some cells, so it says nothing of them.
            if any(self.styles[v].stem is not None for v in members):
                continue
            if not members or (len(members) == 1 and members[0] in self.booleans):
                continue
            if len(members) > 1 or has_weightless or self.styles[members[0]].keeps_levels:
                factors = [as_factor(batch.readings[v].column)[rows] for v in members]
                self.cells[place, members] = [Cells.of(factors)]

    def _note_subtracted_gaps(self, batch: Batch) -> None:
        for j, variable in enumerate(batch.design.variables):
            if j in batch.readings or variable.expression is not None:
                continue
            try:
                missing = missing_rows(batch.frame[variable.name])
            except TypeError:  # That may be why it was subtracted.
                continue
            if (
                missing is not None
                and (missing if batch.kept is None else missing & batch.kept).any()
            ):
                self.gapped.add(variable.name)

    @classmethod
    def merged(cls, parts: list[Survey]) -> Survey:
        whole = cls()
        for part in reversed(parts):
            whole.numbers |= part.numbers
            whole.booleans |= part.booleans
            whole.gapped |= part.gapped
            whole.styles |= part.styles
            whole.learnt |= part.learnt
            for key, cells in part.cells.items():
                whole.cells.setdefault(key, []).extend(cells)
        for j in {j for part in parts for j in part.censuses}:
            whole.censuses[j] = Census.merged([p.censuses[j] for p in parts if j in p.censuses])
        return whole

    def settle(self, design: Design) -> None:
        """Gives the design its levels, its columns' names, and what its expressions have learnt."""
        for j, variable in enumerate(design.variables):
            if variable.expression is not None and j in self.learnt:
                variable.expression.pop("totals", None)
                variable.expression["learnt"] = self.learnt[j]
            if j in self.booleans and design.formula and variable.is_boolean is None:
                variable.is_boolean = True
            if (census := self.censuses.get(j)) is None:
                continue
            variable.levels = census.levels(unused=self.styles[j].keeps_levels)
            if j in self.numbers:
                raise ValueError(
                    f"{variable.title} holds numbers in some blocks, and text such as "
                    f"{variable.levels[0]!r} in others. Give it one type"
                )
            if variable.expression is None:
                check_text(census, variable.title)
            if census.kind == "text":
                reject_near_twins(variable.levels, variable.title)
        design.name_columns(self.styles)
        for (place, members), parts in self.cells.items():
            if (filled := filled_cells(parts, design.levels_of(members))) is not None:
                design.filled_cells.append((place, members, filled))
        if design.formula is not None:
            self._warn_where_r_differs(design)

    def _warn_where_r_differs(self, design: Design) -> None:
        terms, factors = [term.members for term in design.terms], design.factors(self.styles)
        if design.full_rank and (
            ours := margins_beyond_r(terms, factors, design.given_terms(factors))
        ):
            names = (":".join(design.variables[v].name for v in sorted(m)) for m in ours)
            warn_caller(
                f"this model spans {listing(sorted(name or 'Intercept' for name in names))}, as "
                "that of statsmodels does. R's would not, and would depend on a reference level. "
                "Add that to the formula to have one model",
                UserWarning,
            )
        if self.gapped:
            warn_caller(
                f"rows that lack only {listing(sorted(self.gapped))} are kept, since the formula "
                "subtracts that. R would drop them too",
                UserWarning,
            )
