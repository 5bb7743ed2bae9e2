"""The columns and levels of random effects. Terms that share a group make one grouping."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.labels import Factor
from .._input.reals import Floats
from .._input.text import check_labels
from .._runtime.native import core
from .absorbed import Absorbed
from .batch import Batch
from .design import Design, Term
from .penalized_terms import RandomTerm
from .smooths import finite_numbers

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class GroupingRows:
    """As the core's `Grouping`. A column of None is an intercept."""

    group: Term
    names: list[str]
    columns: list[Floats | None]
    terms: list[int]
    codes: NDArray[np.int32] | None = None  # -1 for a level that is new.
    levels: int = 0

    def matrix(self, rows: int) -> Floats:
        return np.column_stack([np.ones(rows) if own is None else own for own in self.columns])


def by_group(design: Design) -> list[list[RandomTerm]]:
    found: dict[frozenset[int], list[RandomTerm]] = {}
    for term in design.random_terms:
        found.setdefault(frozenset(term.group), []).append(term)
    return list(found.values())


def _slopes(batch: Batch, term: RandomTerm) -> list[Floats | None]:
    """A term that is not settled gets its names."""
    design = batch.design
    terms = [*map(Term._make, term.slopes)]
    side = Design(design.variables, terms, term.has_constant, True, design.formula)
    styles = {j: batch.readings[j].style for j in side.predictors}
    if terms and not term.widths:
        side.name_columns(styles)
        term.names, term.widths = side.names, side.widths
    columns: list[Any] = [np.zeros(len(batch)) for _ in term.names]
    layout = side.layout(styles) if terms else []
    for block in side.blocks(batch.frame, batch.readings, layout, batch.numbering):
        name = f"column {term.names[block.start]!r}"
        values = 1.0 if block.values is None else finite_numbers(block.values, name, batch)
        if block.codes is None:
            columns[block.start] = values
        for k in range(0 if block.codes is None else block.levels):
            columns[block.start + k] += values * (block.codes == k)
    return [*[None] * term.has_constant, *columns]


def grouping_rows(batch: Batch) -> list[GroupingRows]:
    """Without their codes."""
    groupings = []
    for terms in by_group(batch.design):
        rows = GroupingRows(Term(terms[0].name, terms[0].group), [], [], [])
        for term in terms:
            columns, first = _slopes(batch, term), len(rows.columns)
            rows.names += ["Intercept"] * term.has_constant + term.names
            rows.columns += columns
            rows.terms += [first + k * term.is_independent for k in range(len(columns))]
        groupings.append(rows)
    return groupings


def settle_levels(batch: Batch, rows: GroupingRows) -> Absorbed:
    """Gives the rows their codes, among the levels that have any."""
    for j in rows.group.members:
        check_labels(batch.factor(j), batch.design.variables[j].title)
    levels, codes = Absorbed.of(batch, rows.group)
    if 0 in (counts := core.tally(codes, len(levels))):
        is_used = np.array(counts) > 0
        levels.cells = [own[is_used] for own in levels.cells]
        codes = Factor(codes, []).recoded(np.cumsum(is_used) - 1)
    rows.codes, rows.levels = np.ascontiguousarray(codes, dtype=np.int32), len(levels)
    return levels
