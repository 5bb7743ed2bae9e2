"""Reads a formula with formulaic. What prediction needs of it is kept as plain Python and NumPy."""

from __future__ import annotations

import ast
import copy
import importlib
import re
import warnings
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats
from .._input.columns import Column, Factor, Frame, as_factor, missing_rows, read_column
from .._input.levels import Census, check_text, codes_in, warn_of_near_twins
from .._input.rows import is_dask
from .._runtime.extras import require
from .design import Design

if TYPE_CHECKING:
    from numpy.typing import NDArray


def _columns(*columns: Any) -> tuple[Any, ...]:
    return columns


# R's words. Each stands for its arguments.
_MARKERS = dict.fromkeys(("Surv", "cbind", "offset", "strata"), _columns)


def _variables(factor: Any) -> Iterator[tuple[str, bool]]:
    """Each name in a factor, and whether it is called. Formulaic misses those in its transforms."""
    if factor.eval_method.value != "python":
        yield from [(factor.expr, False)] * (factor.eval_method.value == "lookup")
        return
    tree = ast.parse(re.sub(r"`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", factor.expr))
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            yield node.id, node in called
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
            yield str(ast.literal_eval(node.args[0])), False


def as_frame(data: Any) -> Frame:
    if is_dask(data):
        raise TypeError(
            "a formula needs its table in memory, since its transforms see all the rows. Pass a "
            "Dask DataFrame's columns to solve_glm instead"
        )
    frame = Frame.of(
        require("pandas", "formula").DataFrame(data) if isinstance(data, dict) else data
    )
    if frame is None:
        raise TypeError(f"a formula needs a table, not {type(data).__name__}")
    return frame


class Formula:
    """`state` is all that it needs to read other rows in the same way."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state
        self._formulaic = require("formulaic", "formula")
        # Which columns "." stands for.
        context = {"__formulaic_variables_available__": state["available"]}
        try:
            parsed = self._formulaic.Formula.from_spec(state["formula"], context=context)
        except (self._formulaic.errors.FormulaicError, SyntaxError) as error:
            raise ValueError(f"the formula cannot be read: {error}") from None
        sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        if (
            not all(isinstance(side, self._formulaic.SimpleFormula) for side in sides)
            or not sides[0]
        ):
            raise ValueError(f"formula must have the form 'y ~ x + ...', not {state['formula']!r}")
        self.targets = [factor for term in parsed.lhs for factor in term.factors]
        self.has_intercept = state["intercept"] and any(term == "1" for term in parsed.rhs)
        self.terms: list[Any] = []
        self.offsets: list[Any] = []
        self.strata: list[Any] = []
        for term in parsed.rhs:
            marker = term.factors[0].expr.partition("(")[0] if len(term.factors) == 1 else ""
            if marker in ("offset", "strata") and term.factors[0].eval_method.value == "python":
                (self.offsets if marker == "offset" else self.strata).append(term.factors[0])
            elif term != "1" or self.has_intercept:
                self.terms.append(term)

    @classmethod
    def start(
        cls,
        formula: str,
        frame: Frame,
        scope: Mapping[str, Any],
        reserved: list[str],
        intercept: bool,
    ) -> Formula:
        """`reserved` columns have other uses, so "." leaves them out."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be a string such as 'y ~ x', not {formula!r}")
        state = {"formula": formula, "available": [n for n in frame.names if n not in reserved]}
        self = cls(state | {"intercept": intercept, "levels": {}, "values": {}, "modules": {}})
        if marked := set(self.columns(frame.names, self.offsets + self.strata + self.targets)):
            self = cls(
                self.state | {"available": [n for n in state["available"] if n not in marked]}
            )
        built_in = {*importlib.import_module("formulaic.transforms").TRANSFORMS, *_MARKERS}
        for factor in self.factors + self.targets + self.offsets + self.strata:
            for name, called in _variables(factor):
                if (name in frame.names and not called) or name in built_in or name not in scope:
                    continue
                if isinstance(value := scope[name], ModuleType):
                    self.state["modules"][name] = value.__name__
                elif factor.eval_method.value == "python" and np.shape(value)[:1] != (len(frame),):
                    self.state["values"][name] = value
        return self

    @property
    def factors(self) -> list[Any]:
        return [factor for term in self.terms for factor in term.factors]

    @staticmethod
    def columns(names: list[str], factors: list[Any]) -> list[str]:
        """Those of the names that the factors use; and any that stands alone, known or not."""
        found = (
            name
            for factor in factors
            for name, called in _variables(factor)
            if not called and (name in names or factor.eval_method.value == "lookup")
        )
        return list(dict.fromkeys(found))

    def learn_levels(self, columns: dict[str, Column]) -> None:
        """C(x) says that x is a factor, so only text that stands alone is doubted."""
        alone = {factor.expr for factor in self.factors}
        for name in self.columns(list(columns), self.factors):
            if isinstance(column := columns[name], Factor):
                census = Census.of(column, f"column {name!r}")
                census.counts = {level: count for level, count in census.counts.items() if count}
                if name in alone:
                    check_text(census, f"column {name!r}")
                self.state["levels"][name] = census.levels()
                warn_of_near_twins(census.levels(), f"column {name!r}")

    def table(self, columns: dict[str, Column], rows: int) -> Any:
        """The columns as formulaic gets them, whatever kind of table they came from."""
        import pandas as pd

        as_levels = [
            factor.expr[2:].lstrip("`") for factor in self.factors if factor.expr[:2] == "C("
        ]
        table = {}
        for name, column in columns.items():
            if (levels := self.state["levels"].get(name)) is not None:
                codes = codes_in(as_factor(column), levels, f"column {name!r}")
                table[name] = pd.Categorical.from_codes(codes, levels)
            elif isinstance(column, Factor):
                table[name] = np.array([*column.levels, None], dtype=object).take(column.codes)
            elif column.dtype.kind == "b" or any(expr.startswith(name) for expr in as_levels):
                is_whole = column.dtype.kind == "f" and (column == np.rint(column)).all()
                table[name] = column.astype(np.int64) if is_whole else column
            else:
                table[name] = column.astype(np.float64)  # Powers of integers would overflow.
        return pd.DataFrame(table, index=pd.RangeIndex(rows), copy=False)

    def _scope(self) -> dict[str, Any]:
        modules = {name: importlib.import_module(m) for name, m in self.state["modules"].items()}
        return {**_MARKERS, "sqrt": np.sqrt, **modules, **self.state["values"]}

    def evaluate(self, factors: list[Any], table: Any) -> list[Any]:
        """A column for each factor, or for each argument of a marker."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.layered_mapping import LayeredMapping
        from formulaic.utils.stateful_transforms import stateful_eval

        scope = LayeredMapping(
            LayeredMapping(dict(table.items()), name="data"), self._scope(), TRANSFORMS
        )
        columns: list[Any] = []
        for factor in factors:
            try:
                with np.errstate(all="ignore"):
                    is_name = factor.eval_method.value == "lookup"
                    value = (
                        table[factor.expr]
                        if is_name
                        else stateful_eval(factor.expr, scope, {}, {}, None)
                    )
            except (NameError, TypeError) as error:
                raise ValueError(f"{factor.expr} cannot be evaluated: {error}") from None
            columns += value if isinstance(value, tuple) else [value]
        return [getattr(column, "__wrapped__", column) for column in columns]

    def offset(self, table: Any) -> Any:
        parts = [as_floats(part, "offset") for part in self.evaluate(self.offsets, table)]
        return sum(parts) if parts else None

    def stratum(self, table: Any) -> Any:
        """Several columns make one stratum of each combination."""
        columns = self.evaluate(self.strata, table)
        if len(columns) < 2:
            return columns[0] if columns else None
        cells = (np.asarray(column).tolist() for column in columns)
        words = ([f"{x:.15g}" if isinstance(x, float) else str(x) for x in cell] for cell in cells)
        return [", ".join(row) for row in zip(*words, strict=True)]

    def by_coefficient(self, factors: Any) -> Any:
        """In a mapping, a term stands for those of its coefficients that are not named."""
        if not isinstance(factors, Mapping):
            return factors
        terms = [str(term) for term in self.terms if term != "1"]
        owners = np.repeat(terms, self.state["widths"]).tolist()
        pairs = zip(self.state["design"]["columns"], owners, strict=True)
        spread = {name: factors[term] for name, term in pairs if term in factors}
        return spread | {name: factor for name, factor in factors.items() if name not in terms}

    def matrix(self, table: Any, full_rank: bool | None = None) -> Any:
        """Without the intercept. `full_rank` is given at the fit, which settles the transforms."""
        formulaic, state = self._formulaic, self.state
        if full_rank is not None:
            state |= {"full_rank": full_rank, "transforms": {}, "encodings": {}}
        kinds = importlib.import_module("formulaic.parser.types").Factor.Kind
        spec = formulaic.ModelSpec(
            formula=formulaic.SimpleFormula(self.terms),
            ensure_full_rank=state["full_rank"],
            na_action="ignore",
            output="sparse",
            transform_state=copy.deepcopy(state["transforms"]),
            encoder_state={
                e: (kinds(kind), dict(known)) for e, (kind, known) in state["encodings"].items()
            },
        )
        mismatch = formulaic.errors.DataMismatchWarning
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", mismatch)
                found = spec.get_model_matrix(table, context=self._scope())
        except mismatch as warning:
            unseen = str(warning).partition(": ")[2].partition(". They")[0]
            raise ValueError(
                f"a factor of the formula has levels that the fit did not see: {unseen}"
            ) from None
        except formulaic.errors.FormulaicError as error:
            raise ValueError(f"the formula cannot be evaluated: {error}") from None
        spec, skipped = found.model_spec, int(self.has_intercept)
        names = list(spec.column_names)[skipped:]
        if full_rank is not None:
            state["transforms"] = copy.deepcopy(dict(spec.transform_state))
            state["encodings"] = {
                expr: (kind.value, {key: list(known[key]) for key in known if key == "categories"})
                for expr, (kind, known) in spec.encoder_state.items()
            }
            state["design"] = vars(Design(names, [None] * len(names), [False] * len(names)))
            state["widths"] = [len(places) for places in spec.term_indices.values()][skipped:]
        elif names != state["design"]["columns"]:
            raise ValueError(
                "the formula gives other columns for this table than it did in the fit"
            )
        X = found.__wrapped__[:, skipped:]
        return X.toarray(order="F") if 8 * X.shape[0] * X.shape[1] <= 12 * X.nnz else X.tocsr()


def complete_rows(columns: dict[str, Column], advice: str = "") -> None:
    for name, column in columns.items():
        if (missing := missing_rows(column)).any():
            raise ValueError(f"{name} has a missing value in row {missing.argmax()}{advice}")


def take(column: Column, rows: NDArray[np.bool_]) -> Column:
    if isinstance(column, Factor):
        return Factor(column.codes[rows], column.levels, column.declared, column.ordered)
    return column[rows]


def read_again(state: dict[str, Any], data: Any, offset: Any, strata: Any) -> tuple[Any, Any, Any]:
    """X, the offset and the strata of new rows. Those that are given join the formula's own."""
    formula, frame = Formula(state), as_frame(data)
    names = state["needed"]
    if offset is None and state["offset_column"] is not None:
        offset = frame.column(frame.places([state["offset_column"]])[0])
    if strata is None and state["strata_column"] in frame.names:
        strata = frame.column(frame.places([state["strata_column"]])[0])
    # Only survival curves need the strata.
    for_strata = formula.columns(state["used"], formula.strata)
    has_strata = strata is None and set(for_strata) <= set(frame.names)
    names = list(dict.fromkeys(names + for_strata * has_strata))
    columns = dict(zip(names, map(frame.column, frame.places(names)), strict=True))
    complete_rows({f"column {name!r}": column for name, column in columns.items()})
    for name in set(formula.columns(names, formula.factors)) - state["levels"].keys():
        columns[name] = Design([name], [None], [False]).read(0, columns[name], 0)
    table = formula.table(columns, len(frame))
    if (own := formula.offset(table)) is not None:
        offset = own if offset is None else own + read_column(offset, "offset")
    return formula.matrix(table), offset, formula.stratum(table) if has_strata else strata
