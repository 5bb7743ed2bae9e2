"""The one road from a user's arguments to the core's rows.

    draft = reader.draft(first_row, X, given)    each variable is evaluated, and gaps are found
    reader.settle(reader.survey(draft))          levels, classes and columns are fixed
    cases = reader.cases(draft)                  all becomes numbers

In memory there is one draft. On Dask each block has its own, and their surveys are merged.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._input.arrays import as_floats
from .._input.columns import as_numbers
from .._input.frame import Frame, read_column, read_labels, reject_repeats
from .._input.labels import Census, Factor, Numbering, codes_in
from .._input.reals import NOTHING, Floats
from .._input.rows import counting_from
from .._input.text import check_labels, reject_near_twins
from .._input.weights import read_weights
from .._runtime.errors import InputError
from .._runtime.extras import require
from .._runtime.native import core
from .absorbed import Absorbed
from .batch import Batch
from .cases import NO_CODES, Cases, in_users_words
from .clusters import clusterings, is_way
from .design import Design, Term
from .learning import Stage
from .loss import Traits
from .survey import Survey
from .targets import (
    as_targets,
    check_event,
    check_order,
    has_columns,
    label_census,
    read_responses,
    read_survival,
    settle_classes,
    split_counts,
)
from .variables import Variable

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DROP_ADVICE = '. To leave such rows out, pass missing="drop"'


class Purpose(NamedTuple):
    """What the reading needs to know of the model."""

    family: Traits
    intercept: bool
    penalized: bool
    wants_errors: bool = False
    threads: int = 1
    takes_clusters: bool = True
    pairs_by_position: bool = False  # Whatever the indexes say, as in scikit-learn.
    by: tuple[str, ...] = ()  # The columns whose groups each get a model.


@dataclass
class Draft:
    """Some rows, before their levels are settled. X is a `Batch` if it was a table."""

    X: Any
    y: Any
    numbering: Numbering
    factors: dict[str, Floats]  # Of the loss: "sample_weight", "weights" and "trials".
    offset: Any
    labels: dict[str, Factor]  # "strata", and each clustering under its number.

    @property
    def weights(self) -> Floats | None:
        return reduce(np.multiply, self.factors.values()) if self.factors else None


@dataclass
class Findings:
    survey: Survey
    censuses: dict[str, Census | None]  # Of "y", and of the labels that need one.
    weightings: tuple[str, ...]
    rows: int = 0
    dropped: int = 0
    fractional: frozenset[str] = (
        frozenset()
    )  # The weightings that are not whole, if errors are wanted.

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
            frozenset[str]().union(*(part.fractional for part in parts)),
        )


@dataclass
class Reader:
    """It also keeps the user's words for the columns, the classes and the strata."""

    purpose: Purpose
    design: Design | None = None
    rereads: bool = False  # The design and the classes are those of a fit, and stay so.
    # Settled by the rows:
    classes: NDArray[Any] | None = None
    levels: dict[str, list[Any]] = field(default_factory=dict)  # Of those labels.
    absorbed: list[Absorbed] = field(default_factory=list)
    findings: Findings | None = None
    checksum: int | None = None  # Of rows in memory, as `Cases.checksum`.
    arguments: tuple[str, ...] = ()  # Those that came with an entry for each row.
    precision: Floats = field(default_factory=lambda: NOTHING)  # As `Design.precision`.
    responses: int = 1
    response_names: Sequence[str] = ()  # A formula's.
    follow_up: Floats | None = None  # Of a Cox model: each stratum's last time.
    _draft: Draft | None = None
    _numbers_classes: bool = False

    @classmethod
    def of_table(
        cls, purpose: Purpose, frame: Frame | None, absorb: Sequence[tuple[str, ...]] = ()
    ) -> Reader:
        """`absorb` has the columns of each absorbed factor."""
        if frame is None:
            return cls(purpose)
        reject_repeats(frame.features)
        has_constant = purpose.intercept or purpose.family.is_survival
        labels = list(dict.fromkeys(name for names in absorb for name in names))
        features = [name for name in frame.features if name not in labels]
        design = Design.of_table(features, has_constant, not purpose.penalized)
        design.variables += map(Variable, labels)
        places = {name: len(features) + k for k, name in enumerate(labels)}
        design.absorb([Term(":".join(own), tuple(places[x] for x in own)) for own in absorb])
        return cls(purpose, design)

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
        absorb: list[tuple[str, ...]],
    ) -> Reader:
        """As for `Parser` and its `design`."""
        from .formula.parsing import Parser

        is_cox = purpose.family.is_survival
        parser = Parser(formula, frame, scope, table)
        columns = {role: [name] for role, name in named.items()}
        columns |= {"by": list(purpose.by)} if purpose.by else {}
        design = parser.design(purpose.family, columns, purpose.intercept or is_cox, absorb)
        design.full_rank, design.drops = not purpose.penalized, drops
        purpose = purpose._replace(intercept=design.has_constant and not is_cox)
        return cls(purpose, design, response_names=parser.responses)

    @property
    def names(self) -> list[str] | None:
        return None if self.design is None else self.design.names

    @property
    def has_no_column(self) -> bool:
        """The core needs one, so an intercept or effects alone are fitted beside one of zeros."""
        design = self.design
        return design is not None and not design.names and bool(design.formula or design.absorbed)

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
            labelled = (
                role for role in self.design.roles if role in ("absorbed", "groups") or is_way(role)
            )
            batch.encode(labelled, self.purpose.threads if stage is Stage.FIT else 1)
            for j in () if self.rereads else self.design.roles.get("absorbed", ()):
                check_labels(batch.factor(j), self.design.variables[j].title)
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
            and not self.purpose.family.is_survival
        ):
            y = self._response(y, factors, numbering)
        if stage is Stage.FIT_ON_BLOCK and self.purpose.family.quadratic and has_columns(y):
            raise ValueError("several responses need their rows in memory, not in Dask")
        with counting_from(numbering):
            y = read_column(y, "y") if self.purpose.family.is_classifier else y
        labelled = (name for name in given if name == "strata" or is_way(name))
        labels = {
            name: read_labels(given[name], name, numbering)
            for name in labelled
            if given[name] is not None
        }
        for name, own in () if self.rereads else labels.items():
            check_labels(own, name)
        ways = [labels.pop(name) for name in sorted(filter(is_way, labels))]
        ways = ways if self.purpose.takes_clusters else []
        if len({*map(len, ways)}) > 1:
            raise ValueError("the columns of clusters must have the same length")
        for k, clustering in enumerate(clusterings(ways, stage is Stage.FIT)):
            labels[f"clusters {k}"] = clustering
        if "strata" in labels and not self.purpose.family.is_survival:
            raise ValueError("strata are for the Cox family only")
        return Draft(X, y, numbering, factors, given.get("offset"), labels)

    def _response(self, y: Any, factors: dict[str, Floats], numbering: Numbering) -> Any:
        """Two columns of a binary family are the successes and the failures."""
        if self.purpose.family.quadratic:
            return y
        if y.shape[1] == 2 and self.purpose.family.is_binary:
            y, factors["trials"] = split_counts(y, numbering)
        elif y.shape[1] != 1:
            raise ValueError(
                f"the left of the formula has {y.shape[1]} columns, which "
                f"{self.purpose.family.name} cannot take"
            )
        return y.reshape(-1)

    def survey(self, draft: Draft, is_all: bool = False) -> Findings:
        # Clusters need common numbers only if they lie in several blocks.
        counted = {k: v for k, v in draft.labels.items() if not (is_all and is_way(k))}
        censuses: dict[str, Census | None] = {k: Census.of(v) for k, v in counted.items()}
        if self.purpose.family.is_classifier:
            censuses["y"] = label_census(draft.y, self.purpose.family, draft.numbering, is_all)
        findings = Findings(Survey(), censuses, tuple(draft.factors))
        if isinstance(batch := draft.X, Batch):
            findings.survey = Survey.of(batch, draft.weights)
            findings.rows, findings.dropped = len(batch), len(batch.frame) - len(batch)
        is_survival = self.purpose.family.is_survival
        if self.purpose.wants_errors or "clusters 0" in draft.labels or is_survival:
            # Of the other families' weights, nothing depends on that.
            names = draft.factors.keys() & {"sample_weight", "weights" * is_survival}
            findings.fractional = frozenset(
                k for k in names if (draft.factors[k] != np.rint(draft.factors[k])).any()
            )
        return findings

    def settle(self, findings: Findings) -> None:
        if findings.dropped and not findings.rows:
            raise ValueError("no row is left once those with missing values are dropped")
        design = self.design
        if design is not None and not self.rereads:
            findings.survey.settle(design)
            is_plain = design.formula is None and not design.absorbed
            if is_plain and design.terms and findings.rows and not design.names:
                raise ValueError(
                    "X has nothing to fit: each of its columns is a factor with one level"
                )
        for name, census in findings.censuses.items():
            # Blocks of rows may each have had one of two such labels.
            if census is not None and census.kind == "text" and not self.rereads:
                reject_near_twins(census.levels(), name.partition(" ")[0])
            if name == "y":
                self._settle_classes(census)
            elif census is not None:
                self.levels[name] = census.levels()
        # Every block of a Dask collection gets this reader, so it sheds what they do not need.
        findings.survey, findings.censuses = Survey(), {}
        self.findings = findings

    def _settle_classes(self, census: Census | None) -> None:
        labels, family = census.levels() if census else None, self.purpose.family
        if (
            labels
            and self.rereads
            and self.classes is not None
            and {*labels} == {*self.classes.tolist()}
        ):
            labels = self.classes.tolist()
        elif (
            labels
            and census
            and not census.ordered
            and self.design
            and self.design.formula
            and family.is_binary
        ):
            check_event(labels)
        elif census and family.is_ordinal:
            check_order(census)
        self.classes, self._numbers_classes = settle_classes(labels, family, self.purpose.intercept)

    def cases(self, draft: Draft) -> Cases:
        X, starts, stops = draft.X, NOTHING, NOTHING
        absorbed = []
        if isinstance(X, Batch):
            absorbed = [Absorbed.of(X, term) for term in X.design.absorbed]
            self.absorbed = [factor for factor, _ in absorbed]
            X = np.zeros((len(X), 1)) if self.has_no_column else X.matrix()
        with counting_from(0 if self._numbers_classes else draft.numbering):
            if self.purpose.family.is_survival:
                starts, stops, y = read_survival(draft.y)
            else:
                y = self._targets(draft.y, draft.numbering)
            offset = None if draft.offset is None else as_floats(draft.offset, "offset")
        beside: dict[str, Any] = {**draft.labels, **draft.factors}
        for name, values in beside.items():
            if name != "sample_weight" and len(values) != len(y):
                name = name.partition(" ")[0]
                raise ValueError(f"{name} has {len(values)} entries, but y has {len(y)}")
        codes = {
            name: codes_in(own, self.levels[name], name, draft.numbering)
            if name in self.levels
            else own.codes
            for name, own in draft.labels.items()
        }
        strata = codes.pop("strata", NO_CODES).astype(np.intp)
        clusters = tuple(np.ascontiguousarray(own, dtype=np.int32) for own in codes.values())
        repeats = NOTHING
        if draft.factors.keys() - {"sample_weight"}:
            repeats = draft.factors.get("sample_weight", np.ones(len(y)))
        facts = starts, stops, strata, repeats, draft.factors.get("trials", NOTHING)
        effects = tuple((codes, len(factor)) for factor, codes in absorbed)
        return Cases(
            X, y, draft.weights, offset, draft.numbering, ("X", "y"), *facts, clusters, effects
        )

    def _targets(self, y: Any, numbering: Numbering) -> Floats:
        if not self.purpose.family.quadratic:
            return as_targets(y, self.classes if self._numbers_classes else None, numbering)
        targets, self.classes = read_responses(y, self.response_names)
        return targets

    def read_bare(self, X: NDArray[Any], y: NDArray[Any]) -> Cases:
        """`read` for a matrix and a vector of numbers alone, where its other steps would do nothing
        and still take longer than a small fit."""
        if self.purpose.family.is_classifier:
            self._settle_classes(label_census(y, self.purpose.family, 0, True))
        cases = Cases(X, self._targets(y, 0))
        self.arguments, self.checksum = ("y",), core.checksum(cases.y)
        return cases

    def read(self, X: Any, given: dict[str, Any]) -> Cases:
        """All of it, for rows in memory."""
        draft = self.draft(0, X, given, Stage.FIT)
        self.settle(self.survey(draft, is_all=True))
        self._draft = draft
        cases = self.cases(draft)
        self.checksum, self.responses = cases.checksum(), math.prod(cases.y.shape[1:])
        if self.purpose.family.is_survival:
            self.follow_up = cases.follow_up(len(self.levels.get("strata", [None])))
        return cases

    def forget_rows(self) -> None:
        """For one that outlives the call."""
        self._draft = None

    @property
    def batch(self) -> Batch:
        """Once a table in memory has been read."""
        assert self._draft is not None
        batch: Batch = self._draft.X
        return batch

    @property
    def kept(self) -> NDArray[np.bool_] | None:
        """As `Batch.kept`, once rows in memory have been read."""
        return getattr(self._draft and self._draft.X, "kept", None) if self.design else None

    def translating_errors(self) -> AbstractContextManager[None]:
        return nullcontext() if self.findings is None else self._translating_errors()

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        draft, weightings = self._draft, self.findings.weightings if self.findings else ()
        with in_users_words(draft.numbering if draft else 0, self.names, weightings):
            try:
                yield
            except InputError as error:
                if error.code == "non_finite" and draft and self.design and self.design.formula:
                    draft.X.check_unread(_DROP_ADVICE)
                raise


def _arguments_in(batch: Batch) -> dict[str, Any]:
    """What a formula names or is given, as `solve_glm` would get it."""
    arguments = {"y": batch.of_role("y")[0], "offset": batch.offset()}
    for name in "sample_weight", "weights":
        for column in batch.of_role(name):
            arguments[name] = as_numbers(column, name)
    ways = filter(is_way, [*batch.beside, *batch.design.roles])
    return arguments | {name: batch.labels(name) for name in ("strata", *ways)}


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
