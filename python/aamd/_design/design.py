"""A model's variables and terms, and the matrix that they make of a table: at the fit, and in the
same way at every prediction. A plain table is the formula of all its columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._input.frame import Frame
from .._input.labels import Numbering
from .._input.reals import NOTHING, Floats
from .blocks import Block, as_matrix_data, product_blocks
from .cells import cell_numbers
from .coding import Members, Piece, code_terms
from .limits import MOST_COEFFICIENTS, check_cells, check_limit
from .penalized_terms import RandomTerm, SmoothTerm
from .variables import Encoding, Reading, Style, Variable, cells_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

# By the places of their variables. Plain numbers may be left in the table until needed.
Readings: TypeAlias = dict[int, Reading]
# For each term its pieces, and for each piece its variables' places and encodings.
Layout: TypeAlias = list[list[list[tuple[int, Encoding]]]]

_PLAIN = Style()
_PENALIZED: dict[str, type] = {"random_terms": RandomTerm, "smooths": SmoothTerm}


class Term(NamedTuple):
    name: str
    members: Members
    scale: float = 1.0


@dataclass
class Design:
    variables: list[Variable]
    terms: list[Term]
    has_constant: bool  # The model has an intercept, or a baseline hazard in its place.
    full_rank: bool  # Factors lose the levels that other columns imply.
    formula: str | None = None
    # The variables that are no predictors: "y", "offsets" and "strata" from the formula, and the
    # columns that arguments name, under the arguments' names.
    roles: dict[str, list[int]] = field(default_factory=dict)
    # The factors after | in a formula, or in `absorb`. Their variables have the role "absorbed".
    absorbed: list[Term] = field(default_factory=list)
    drops: bool = False  # Incomplete rows are left out, and predicted as NaN.
    # The variables of their groups have the role "groups", and their others "penalized".
    random_terms: list[RandomTerm] = field(default_factory=list)
    smooths: list[SmoothTerm] = field(default_factory=list)
    # How many of the last terms are endogenous, and then how many are instruments. A result keeps
    # only the variables of the latter, in the role "instruments".
    endogenous: int = 0
    instruments: int = 0
    # Settled by the fit:
    names: list[str] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)  # Of the terms.
    # For each term with empty cells: its place, its factors and booleans, and its other cells.
    filled_cells: list[tuple[int, Members, NDArray[np.intp]]] = field(default_factory=list)
    # The columns of reference levels that were asked for, which are the first to count as aliased.
    references: list[int] = field(default_factory=list)

    @classmethod
    def of_table(cls, names: list[str], has_constant: bool, full_rank: bool) -> Design:
        terms = [Term(name, (j,)) for j, name in enumerate(names)]
        return cls([Variable(name) for name in names], terms, has_constant, full_rank)

    def state(self) -> dict[str, Any]:
        """Plain Python and NumPy, for a result to keep."""
        variables = [(v.name, v.expression, v.levels, v.is_boolean) for v in self.variables]
        terms = {name: [*map(tuple, getattr(self, name))] for name in ("terms", "absorbed")}
        penalized = {name: [*map(vars, getattr(self, name))] for name in _PENALIZED}
        return vars(self) | {"variables": variables} | terms | penalized

    @classmethod
    def of_state(cls, state: dict[str, Any]) -> Design:
        variables = [Variable(*fields) for fields in state["variables"]]
        terms = {name: [*map(Term._make, state.get(name, ()))] for name in ("terms", "absorbed")}
        # Format 3 predicted in its empty cells, and still does.
        kept = {name: value for name, value in state.items() if name != "cells"}
        kept |= {k: [kind(**own) for own in state.get(k, ())] for k, kind in _PENALIZED.items()}
        return cls(**kept | {"variables": variables} | terms)

    def absorb(self, terms: list[Term]) -> None:
        """The effects take the intercept's place."""
        if terms:
            self.absorbed, self.has_constant = terms, True
            self.roles["absorbed"] = sorted({v for term in terms for v in term.members})

    def stage_columns(self) -> tuple[list[int], list[int]]:
        """Those of the endogenous terms, and those of the instruments."""
        middle = sum(self.widths[: -self.instruments])
        first = sum(self.widths[: -self.instruments - self.endogenous])
        return list(range(first, middle)), list(range(middle, len(self.names)))

    def without_instruments(self) -> Design:
        count = len(self.terms) - self.instruments
        width = sum(self.widths[:count])
        return replace(
            self,
            terms=self.terms[:count],
            roles=self.roles
            | {"instruments": [v for own in self.terms[count:] for v in own.members]},
            instruments=0,
            names=self.names[:width],
            widths=self.widths[:count],
            filled_cells=[own for own in self.filled_cells if own[0] < count],
            references=[j for j in self.references if j < width],
        )

    @property
    def predictors(self) -> list[int]:
        members = (v for term in self.terms for v in term.members)
        return list(dict.fromkeys([*members, *self.roles.get("penalized", ())]))

    @property
    def has_blocks(self) -> bool:
        return bool(self.random_terms or self.smooths)

    @property
    def has_factors(self) -> bool:
        return any(variable.levels is not None for variable in self.variables)

    @property
    def clusters_itself(self) -> bool:
        """Whether the formula has cluster(...)."""
        return any(self.variables[j].expression for j in self.roles.get("clusters", ()))

    @property
    def booleans(self) -> set[int]:
        return {j for j, variable in enumerate(self.variables) if variable.is_boolean}

    @property
    def term_ranges(self) -> dict[str, range]:
        ends = zip(self.terms, self.widths, accumulate(self.widths), strict=True)
        return {term.name: range(end - width, end) for term, width, end in ends}

    def factor_columns(self) -> list[int]:
        """Those of the terms that have a factor or a boolean."""
        coded = {j for j, own in enumerate(self.variables) if own.levels or own.is_boolean}
        pairs = zip(self.terms, self.term_ranges.values(), strict=True)
        return [j for term, columns in pairs if coded & {*term.members} for j in columns]

    def given_terms(self, factors: set[int]) -> list[Members]:
        """Those that the model spans without columns. A factor that absorbed effects span is one
        where it meets a boolean, which then stays one column, as in an event study."""
        given: list[Members] = [()] * self.has_constant + [
            (v,) for v in self.roles.get("strata", ())
        ]
        if not self.absorbed or not (booleans := self.booleans):
            return given
        beside = {v for t in self.terms if booleans & {*t.members} for v in t.members} - booleans
        spans = [{self.variables[v].name for v in term.members} for term in self.absorbed]
        spanned = (
            v for v in beside & factors if any({*self.variables[v].columns} <= own for own in spans)
        )
        return given + [(v,) for v in sorted(spanned)]

    def factors(self, styles: dict[int, Style]) -> set[int]:
        """The variables whose columns add up to a constant."""
        spans = ((j, styles.get(j, _PLAIN).spans_constant) for j in range(len(self.variables)))
        found = {j for j, says in spans if says or (says is None and self.variables[j].levels)}
        return found | self.booleans

    def _code(self, styles: dict[int, Style]) -> list[list[Piece]]:
        terms, booleans = [term.members for term in self.terms], self.booleans
        if not self.full_rank and not booleans:
            return [[tuple((v, False) for v in term)] for term in terms]
        factors = self.factors(styles)
        coded = code_terms(terms, factors, self.given_terms(factors))
        if self.full_rank:
            return coded
        # Under a penalty a factor keeps every level, but a boolean is one column if that will do.
        return [
            [tuple((v, v in booleans and all((v, True) in own for own in pieces)) for v in term)]
            for term, pieces in zip(terms, coded, strict=True)
        ]

    def layout(self, styles: dict[int, Style]) -> Layout:
        coded = self._code(styles)
        uses = {use for pieces in coded for piece in pieces for use in piece}
        made = {(v, r): Encoding(self.variables[v], styles.get(v, _PLAIN), r) for v, r in uses}
        return [[[(v, made[v, r]) for v, r in piece] for piece in pieces] for pieces in coded]

    def name_columns(self, styles: dict[int, Style]) -> None:
        """Once the levels are settled."""
        is_sum = all(len(term.members) == 1 for term in self.terms) and (
            self.has_constant or not self.booleans
        )
        if is_sum and not self.has_factors and all(s.labels is None for s in styles.values()):
            self.names, self.widths = [term.name for term in self.terms], [1] * len(self.terms)
            return
        sizes = [max(len(v.levels or ()) - 1, 1) for v in self.variables]
        for term in self.terms:
            least = math.prod(sizes[v] for v in term.members)
            if least > MOST_COEFFICIENTS and len(term.members) > 1:
                check_limit(f"the term {term.name}", least, "coefficients", MOST_COEFFICIENTS)
        layout = self.layout(styles)
        self.widths = [sum(map(_width, pieces)) for pieces in layout]
        if self.formula is not None:
            check_limit("the model", sum(self.widths), "coefficients", MOST_COEFFICIENTS)
        self.names = [
            ":".join(reversed(parts))
            for pieces in layout
            for piece in pieces
            for parts in product(*(e.names(self.formula is not None) for _, e in reversed(piece)))
        ]
        pieces = [piece for own in layout for piece in own] if self.full_rank else []
        starts = accumulate(map(_width, pieces), initial=0)
        self.references = [
            s + k for piece, s in zip(pieces, starts, strict=False) for k in _references(piece)
        ]

    def precision(self, frame: Frame) -> Floats:
        """Each column's relative rounding, if some of the table's are coarser than doubles."""
        if not (coarse := frame.precisions) or not self.names:
            return NOTHING
        used = (
            [name for v in term.members for name in self.variables[v].columns]
            for term in self.terms
        )
        return np.repeat(
            [max([2.0**-52, *(coarse.get(name, 0) for name in own)]) for own in used], self.widths
        )

    def matrix(self, frame: Frame, readings: Readings, rows: int, numbering: Numbering) -> Any:
        """Anything that `as_matrix` reads."""
        if not self.has_blocks and self._is_slice_of(frame, rows):
            return frame.numbers(frame.places(self.names))
        layout = self.layout({j: reading.style for j, reading in readings.items()})
        if [sum(map(_width, pieces)) for pieces in layout] != self.widths:
            raise ValueError(
                "the formula gives other columns for this table than in the fit. Fit it again"
            )
        is_sparse = self.formula is None and 2 * frame.sparse_columns() > len(layout)
        slots = sum(_width(p, indicators=False) for pieces in layout for p in pieces if _width(p))
        check_cells("the model's matrix", rows, 0 if is_sparse else slots)
        blocks = self.blocks(frame, readings, layout, numbering)
        return as_matrix_data(blocks, rows, len(self.names), is_sparse)

    def _is_slice_of(self, frame: Frame, rows: int) -> bool:
        """Whether the matrix is just some of the table's columns, which may need no copy."""
        if not self.terms or rows != len(frame) or len(self.names) != len(self.terms):
            return False
        for name, members, scale in self.terms:
            first = self.variables[members[0]]
            if len(members) > 1 or scale != 1 or first.expression or first.levels is not None:
                return False
            if name in frame.guests:
                return False
        return all(frame.plain[j] for j in frame.places(self.names))

    def blocks(
        self, frame: Frame, readings: Readings, layout: Layout, numbering: Numbering
    ) -> Iterator[Block]:
        found: dict[int, NDArray[Any]] = {}

        def cells(j: int) -> NDArray[Any]:
            variable = self.variables[j]
            if j not in readings:
                return cells_of(variable, frame[variable.name], numbering)
            if j not in found:
                found[j] = cells_of(variable, readings[j].column, numbering)
            return found[j]

        start = 0
        for term, pieces in zip(self.terms, layout, strict=True):
            for piece in pieces:
                yield from product_blocks(start, [(e, cells(j)) for j, e in piece], term.scale)
                start += _width(piece)

    def levels_of(self, members: Iterable[int]) -> list[list[Any]]:
        """Of factors and booleans."""
        return [self.variables[v].levels or [False, True] for v in members]

    def rows_in_empty_cells(self, readings: Readings, numbering: Numbering) -> Any:
        """A mask, or False if there are no such cells."""
        is_empty: Any = False
        for _, members, filled in self.filled_cells:
            codes = []
            for v in members:
                cells = cells_of(self.variables[v], readings[v].column, numbering)
                codes.append(cells if self.variables[v].levels else (cells != 0).astype(np.intp))
            is_empty = is_empty | ~np.isin(cell_numbers(codes, self.levels_of(members)), filled)
        return is_empty


def _references(piece: list[tuple[int, Encoding]]) -> list[int]:
    """Its columns in which some factor is at the reference level that was asked for."""
    if all(e.reference is None for _, e in piece):
        return []
    places = np.unravel_index(np.arange(_width(piece)), [e.width for _, e in piece], order="F")
    is_at = [own == e.reference for own, (_, e) in zip(places, piece, strict=True)]
    return list(np.flatnonzero(np.any(is_at, axis=0)).tolist())


def _width(piece: list[tuple[int, Encoding]], indicators: bool = True) -> int:
    return math.prod(e.width for _, e in piece if indicators or not e.is_indicator)
