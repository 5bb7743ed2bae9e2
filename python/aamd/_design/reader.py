"""The one road from a user's arguments to the core's rows.

    draft = reader.draft(first_row, X, given)    each variable is evaluated, and gaps are found
    reader.settle(reader.survey(draft))          levels, classes and columns are fixed
    cases = reader.cases(draft)                  all becomes numbers

In memory there is one draft. On Dask each block has its own, and their surveys are merged.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import NOTHING, Floats, as_floats
from .._input.columns import as_numbers
from .._input.frame import Frame, read_column, read_labels, reject_repeats
from .._input.labels import Census, Factor, Numbering, codes_in
from .._input.rows import counting_from
from .._input.weights import read_weights
from .._runtime.extras import require
from .batch import Batch
from .cases import NO_CODES, Cases, naming_columns, renumbering
from .design import Design
from .learning import Stage
from .survey import Survey
from .targets import (
    BINARY,
    CLASSIFIERS,
    as_targets,
    label_census,
    read_survival,
    settle_classes,
    split_counts,
    warn_unless_r_agrees,
)

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DROP_ADVICE = '. To leave such rows out, pass missing="drop"'


@dataclass(frozen=True)
class Purpose:
    """What the reading needs to know of the model."""

    family: str
    intercept: bool
    penalized: bool
    wants_errors: bool = False


@dataclass
class Draft:
    """Some rows, before their levels are settled. X is a `Batch` if it was a table."""

    X: Any
    y: Any
    numbering: Numbering
    factors: dict[str, Floats]  # Of the loss: "sample_weight", "weights" and "trials".
    offset: Any
    labels: dict[str, Factor]  # "strata" and "clusters".

    @property
    def weights(self) -> Floats | None:
        return reduce(np.multiply, self.factors.values()) if self.factors else None


@dataclass
class Findings:
    survey: Survey
    censuses: dict[str, Census | None]  # Of "y", "strata" and "clusters".
    weightings: tuple[str, ...]
    rows: int = 0
    dropped: int = 0
    has_fractional_repeats: bool = False

    @classmethod
    def merged(cls, parts: list[Findings]) -> Findings:
        censuses: dict[str, Census | None] = {}
        for name in parts[0].censuses:
            found = [census for part in parts if (census := part.censuses[name]) is not None]
            censuses[name] = Census.merged(found) if len(found) == len(parts) else None
        return cls(
            Survey.merged([part.survey for part in parts]),
            censuses,
            parts[0].weightings,
            sum(part.rows for part in parts),
            sum(part.dropped for part in parts),
            any(part.has_fractional_repeats for part in parts),
        )


@dataclass
class Reader:
    """It also keeps the user's words for the columns, the classes and the strata."""

    purpose: Purpose
    design: Design | None = None
    # Settled by the rows:
    classes: NDArray[Any] | None = None
    levels: dict[str, list[Any]] = field(default_factory=dict)  # Of "strata" and "clusters".
    findings: Findings | None = None
    _draft: Draft | None = None  # Of rows in memory.
    _numbers_classes: bool = False

    @classmethod
    def of_table(cls, purpose: Purpose, frame: Frame | None) -> Reader:
        if frame is None:
            return cls(purpose)
        reject_repeats(frame.features)
        has_constant = purpose.intercept or purpose.family == "cox"
        return cls(purpose, Design.of_table(frame.features, has_constant, not purpose.penalized))

    @classmethod
    def of_formula(
        cls,
        purpose: Purpose,
        formula: str,
        frame: Frame,
        table: Any,
        scope: Mapping[str, Any],
        named: dict[str, str],
        drops: bool,
    ) -> Reader:
        """As for `Parser` and its `design`."""
        from .formula.parsing import Parser

        is_cox = purpose.family == "cox"
        parser = Parser(formula, frame, scope, table)
        design = parser.design(purpose.family, named, purpose.intercept or is_cox)
        design.full_rank, design.drops = not purpose.penalized, drops
        return cls(replace(purpose, intercept=design.has_constant and not is_cox), design)

    @property
    def names(self) -> list[str] | None:
        return None if self.design is None else self.design.names

    def draft(self, first_row: int, X: Any, given: dict[str, Any], stage: Stage) -> Draft:
        """X is a `Frame` if there is a design, unless it is None: then only the rest is read."""
        numbering: Numbering = first_row
        if self.design is not None and X is not None:
            X = batch = Batch(self.design, X, first_row)
            is_formula = self.design.formula is not None
            batch.add_arguments(given if is_formula else {})
            roles = (j for places in self.design.roles.values() for j in places)
            batch.evaluate([*self.design.predictors, *roles], stage)
            batch.keep_complete_rows(_DROP_ADVICE * is_formula)
            given, numbering = _arguments_in(batch) if is_formula else given, batch.numbering
        y, factors = given.get("y"), {}
        for name in "sample_weight", "weights":
            if (weights := read_weights(given.get(name), name, numbering)) is not None:
                factors[name] = weights
        if len({len(weights) for weights in factors.values()}) > 1:
            raise ValueError("weights and sample_weight must have the same length")
        if (
            self.design
            and self.design.formula
            and getattr(y, "ndim", 1) == 2
            and self.purpose.family != "cox"
        ):
            y = self._response(y, factors, numbering)
        with counting_from(numbering):
            y = read_column(y, "y") if self.purpose.family in CLASSIFIERS else y
        labelled = (name for name in ("strata", "clusters") if given.get(name) is not None)
        labels = {name: read_labels(given[name], name, numbering) for name in labelled}
        if "strata" in labels and self.purpose.family != "cox":
            raise ValueError("strata are for the Cox family only")
        return Draft(X, y, numbering, factors, given.get("offset"), labels)

    def _response(self, y: Any, factors: dict[str, Floats], numbering: Numbering) -> Any:
        """Two columns of a binary family are the successes and the failures."""
        if y.shape[1] == 2 and self.purpose.family in BINARY:
            y, factors["trials"] = split_counts(y, numbering)
        elif y.shape[1] != 1:
            raise ValueError(
                f"the left of the formula has {y.shape[1]} columns, which {self.purpose.family} "
                "cannot take"
            )
        return y.reshape(-1)

    def survey(self, draft: Draft, is_all: bool = False) -> Findings:
        censuses: dict[str, Census | None] = {k: Census.of(v) for k, v in draft.labels.items()}
        if self.purpose.family in CLASSIFIERS:
            censuses["y"] = label_census(draft.y, self.purpose.family, draft.numbering, is_all)
        findings = Findings(Survey(), censuses, tuple(draft.factors))
        if isinstance(batch := draft.X, Batch):
            findings.survey = Survey.of(batch, draft.weights)
            findings.rows, findings.dropped = len(batch), len(batch.frame) - len(batch)
        if (
            self.purpose.wants_errors
            and (repeats := draft.factors.get("sample_weight")) is not None
        ):
            findings.has_fractional_repeats = bool((repeats != np.rint(repeats)).any())
        return findings

    def settle(self, findings: Findings) -> None:
        if findings.dropped and not findings.rows:
            raise ValueError("no row is left once those with missing values are dropped")
        design, family = self.design, self.purpose.family
        if design is not None:
            findings.survey.settle(design)
            if design.formula is None and design.terms and findings.rows and not design.names:
                raise ValueError(
                    "X has nothing to fit: each of its columns is a factor with one level"
                )
        for name, census in findings.censuses.items():
            if name == "y":
                self.classes, self._numbers_classes = settle_classes(
                    census, family, self.purpose.intercept
                )
                if census is not None and design and design.formula and family in BINARY:
                    warn_unless_r_agrees(census, self.classes.tolist())
            elif census is not None:
                self.levels[name] = census.levels()
        # Every block of a Dask collection gets this reader, so it sheds what they do not need.
        self.findings = replace(findings, survey=Survey(), censuses={})

    def cases(self, draft: Draft) -> Cases:
        X, starts, stops = draft.X, NOTHING, NOTHING
        if isinstance(X, Batch):
            # The core needs a column, so an intercept alone is fitted beside one of zeros.
            X = X.matrix() if X.design.names or not X.design.formula else np.zeros((len(X), 1))
        classes = self.classes if self._numbers_classes else None
        with counting_from(draft.numbering if classes is None else 0):
            if self.purpose.family == "cox":
                starts, stops, y = read_survival(draft.y)
            else:
                y = as_targets(draft.y, classes, draft.numbering)
            offset = None if draft.offset is None else as_floats(draft.offset, "offset")
        beside: dict[str, Any] = {**draft.labels, **draft.factors}
        for name, values in beside.items():
            if name != "sample_weight" and len(values) != y.size:
                raise ValueError(f"{name} has {len(values)} entries, but y has {y.size}")
        strata, clusters = (
            codes_in(draft.labels[name], self.levels[name], name, draft.numbering).astype(np.intp)
            if name in draft.labels
            else NO_CODES
            for name in ("strata", "clusters")
        )
        repeats = NOTHING
        if draft.factors.keys() - {"sample_weight"}:
            repeats = draft.factors.get("sample_weight", np.ones(y.size))
        facts = starts, stops, strata, clusters, repeats, draft.factors.get("trials", NOTHING)
        return Cases(X, y, draft.weights, offset, draft.numbering, ("X", "y"), *facts)

    def read(self, X: Any, given: dict[str, Any]) -> Cases:
        """All of it, for rows in memory."""
        draft = self.draft(0, X, given, Stage.FIT)
        self.settle(self.survey(draft, is_all=True))
        self._draft = draft
        return self.cases(draft)

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """The core knows rows and columns by their places, and one kind of weight."""
        draft = self._draft
        try:
            with naming_columns(self.names), renumbering(draft.numbering if draft else 0):
                yield
        except ValueError as error:
            if draft and self.design and self.design.formula and str(error).startswith("X must"):
                draft.X.check_unread(_DROP_ADVICE)
            used = self.findings.weightings if self.findings else ()
            if used in ((), ("sample_weight",)) or not str(error).startswith("sample_weight is"):
                raise
            raise ValueError(re.sub("^sample_weight", " * ".join(used), str(error))) from None


def _arguments_in(batch: Batch) -> dict[str, Any]:
    """What a formula names or is given, as `solve_glm` would get it."""
    arguments = {"y": batch.of_role("y")[0], "offset": batch.offset()}
    for name in "sample_weight", "weights":
        for column in batch.of_role(name):
            arguments[name] = as_numbers(column, name)
    return arguments | {name: batch.labels(name) for name in ("strata", "clusters")}


def as_frame(data: Any) -> Frame:
    """A formula's table."""
    if isinstance(data, dict):
        try:
            data = require("pandas", "formula").DataFrame(data)
        except ValueError as error:
            raise ValueError(f"the dict of columns makes no table: {error}") from None
    if (frame := Frame.of(data)) is None:
        raise TypeError(f"a formula needs a table, not {type(data).__name__}")
    return frame
