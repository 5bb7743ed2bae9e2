"""Takes a reader's road block by block, so that every block has the same levels and columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import Cases
from .._design.clusters import is_way
from .._design.learning import Stage, UnsettledError
from .._design.reader import Draft, Findings, Reader
from .._design.survey import Survey
from .._input.frame import Frame
from .._input.reals import Floats
from .._input.rows import is_dask
from .blocks import check_dimensions, plain
from .graph import chain
from .order import require_fixed_order
from .rows import Rows, is_labelled
from .table import open_cases

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._runtime.native import core

Wanted = dict[Any, Any]  # The blocks' parts of what expressions have yet to learn.


@dataclass(frozen=True)
class _BlockReader:
    """Its methods take the first row's number and a block of each argument."""

    reader: Reader
    arguments: tuple[str, ...]  # After X.

    def _draft(self, first_row: int, X: Any, rest: tuple[Any, ...]) -> Draft:
        given = {
            name: block if is_labelled(name) and hasattr(block, "iloc") else plain(block)
            for name, block in zip(self.arguments, rest, strict=True)
        }
        if self.reader.design is None or X is None:
            return self.reader.draft(first_row, plain(X), given, Stage.FIT_ON_BLOCK)
        if (frame := Frame.of(X)) is None:
            raise TypeError(f"a block of a Dask DataFrame must be a table, not {type(X).__name__}")
        return self.reader.draft(first_row, frame, given, Stage.FIT_ON_BLOCK)

    def survey(self, first_row: int, X: Any, *rest: Any) -> Findings | Wanted:
        try:
            return self.reader.survey(self._draft(first_row, X, rest))
        except UnsettledError as unsettled:
            return unsettled.parts

    def cases(self, first_row: int, X: Any, *rest: Any) -> Cases:
        """A last block, beyond the arguments, has weights to take the place of theirs."""
        cases = self.reader.cases(self._draft(first_row, X, rest[: len(self.arguments)]))
        cases = replace(cases, X=plain(cases.X))
        if len(rest) == len(self.arguments):
            return cases
        kept = slice(None) if isinstance(cases.numbering, int) else cases.numbering - first_row
        return cases.weighted(np.ascontiguousarray(rest[-1][kept]))

    def visit(self, function: Callable[[Cases], Any], first_row: int, *blocks: Any) -> Any:
        return function(self.cases(first_row, *blocks))


def _merge(parts: list[Findings | Wanted]) -> Findings | Wanted:
    if not (wanted := [part for part in parts if isinstance(part, dict)]):
        return Findings.merged([part for part in parts if isinstance(part, Findings)])
    keys = {key for part in wanted for key in part}
    shares = {key: [part[key] for part in wanted if key in part] for key in keys}
    return {key: type(own[0]).merged(own) for key, own in shares.items()}


def _targets(cases: Cases) -> list[tuple[Any, ...]]:
    size, numbering = cases.y.size, cases.numbering
    numbers = numbering + np.arange(size) if isinstance(numbering, int) else numbering
    return [(cases.y, cases.weights_of(np.arange(size)), numbers)]


class RemoteCases:
    """Settles the reader. That costs a pass over what holds levels or labels, if anything does,
    and one more for each depth of transforms that learn."""

    def __init__(self, reader: Reader, X: Any, given: dict[str, Any]) -> None:
        if reader.purpose.family.is_survival:
            raise TypeError(
                "the Cox family needs its rows in memory, not in Dask: a risk set spans all "
                "blocks, so its loss is no sum over them"
            )
        if reader.design is not None and reader.design.absorbed:
            raise TypeError(
                "absorbed effects need their rows in memory, not in Dask: solving for them takes "
                "tens of passes for each step. Call compute() on the columns that the model uses"
            )
        check_dimensions(X, "X", (2,))
        is_formula = reader.design is not None and reader.design.formula is not None
        if given.get("y") is None and not is_formula:
            raise TypeError("y must hold real numbers, not None")
        given = {name: value for name, value in given.items() if value is not None}
        self._arguments, self._blocks = {"X": X, **given}, _BlockReader(reader, tuple(given))
        rows = Rows(self._arguments)
        self._unopened: Rows | None = rows
        self.size = rows.edges[-1]
        has_levels = reader.design is not None and (
            is_formula or any(dtype.kind not in "biuf" for dtype in X.dtypes)
        )
        has_labels = reader.purpose.family.is_classifier or given.keys() & {"strata", "clusters"}
        counts_repeats = reader.purpose.wants_errors and "sample_weight" in given
        weightings = tuple(name for name in ("sample_weight", "weights") if name in given)
        findings = Findings(Survey(), {}, weightings)
        if self.size and (has_levels or has_labels or counts_repeats):
            findings = self._survey(rows, has_levels)
        reader.settle(findings)
        self._features = int(rows.row_shapes["X"][0])
        if reader.design is not None:
            self._features = max(len(reader.design.names), is_formula)

    def _survey(self, rows: Rows, has_levels: bool) -> Findings:
        X, *rest = rows.keys.values()
        design = self._blocks.reader.design
        while True:
            found = rows.reduce(self._blocks.survey, _merge, X if has_levels else None, *rest)
            if isinstance(found, Findings) or design is None:
                return found  # type: ignore[no-any-return]
            for (place, key), total in found.items():
                (design.variables[place].expression or {}).setdefault("totals", {})[key] = total

    def _rows(self, weights: Floats | None) -> Rows:
        if weights is None and self._unopened is not None:
            rows, self._unopened = self._unopened, None
            return rows
        return Rows(self._arguments | ({} if weights is None else {"fold": weights}))

    def table(self, weights: Floats | None = None) -> core.Table:
        """`weights` take the place of the arguments', and have an entry even for dropped rows."""
        clusters = [len(own) for name, own in self._blocks.reader.levels.items() if is_way(name)]
        return open_cases(
            self._rows(weights), self._blocks.cases, self._features, ("X", "y"), clusters
        )

    def reduce(self, function: Callable[[Cases], Any], merge: Any, weights: Floats | None) -> Any:
        """Merges ``function(a block's cases)``."""
        rows = Rows(self._arguments | ({} if weights is None else {"fold": weights}))
        return rows.reduce(partial(self._blocks.visit, function), merge)

    def require_fixed_order(self) -> None:
        for name, value in self._arguments.items():
            if is_dask(value):
                require_fixed_order(value, name, "the data in memory")

    def gather(self) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The targets and weights of the rows that are kept, and those rows' numbers."""
        y, weights, numbers = map(
            np.concatenate, zip(*self.reduce(_targets, chain, None), strict=True)
        )
        return y, weights, numbers
