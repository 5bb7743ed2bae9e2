"""Evaluates one expression of a formula into a typed column.

An expression is a dict of plain values, which a result keeps:

    text, columns            what the user wrote, and the table's columns that it uses
    values, modules, pandas  what it takes from the caller
    learnt                   what it learnt at the fit: its columns' types, levels and zones, each
                             call's state, whose precedence it has, and whether it needs its rows
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._input.columns import Column, as_factor, is_boolean, is_numeric, missing_rows
from ..._input.labels import Census, Factor, Numbering, codes_in
from ..._input.text import reject_near_twins
from ..._runtime.warnings import warn_caller
from ..learning import NeedsAllRowsError, Stage, UnsettledError
from ..variables import Reading, Style, Variable, cells_of
from . import operators, series
from .compiler import Program, compile_program
from .functions import BUILT_IN, OURS, ifelse
from .scope import ABSENT, look_up
from .summaries import summary_of, summary_state
from .syntax import Source, translate
from .use import Use

if TYPE_CHECKING:
    from numpy.typing import NDArray

# Any other function's result is missing wherever one of its arguments is.
_FILLERS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num"}
_FILLERS |= {"fmin", "fmax", "combine_first", "interpolate", "ffill", "bfill", "shift", "lag"}


@lru_cache(maxsize=256)
def _source(text: str, columns: tuple[str, ...], modules: tuple[str, ...]) -> Source:
    return translate(text, columns, ("np", "pd", "contr", *modules))


def source_of(expression: dict[str, Any]) -> Source:
    return _source(expression["text"], tuple(expression["columns"]), tuple(expression["modules"]))


class Evaluation:
    """What a compiled expression calls."""

    def __init__(
        self,
        variable: Variable,
        learnt: dict[str, Any],
        rows: int,
        numbering: Numbering,
        stage: Stage,
        complete: NDArray[np.bool_] | None = None,
    ) -> None:
        self._variable, self._expression = variable, variable.expression or {}
        self._learnt, self._rows, self._numbering = learnt, rows, numbering
        self._stage, self._complete = stage, complete
        self._totals = self._expression.get("totals", {})
        self._fractional = self._repeated = frozenset[int]()
        self._learns = stage is not Stage.PREDICTION and "learnt" not in self._expression
        self.uses: list[Use] = []
        self.is_foreign = False  # Code that we do not know has seen a column.

    def run(self, columns: Mapping[str, Column]) -> Reading:
        """Python's precedence holds if &, | and ^ then join only booleans, and else R's does."""
        source, learnt = source_of(self._expression), self._learnt
        self._learn_columns({name: columns[name] for name in source.columns})
        given = [self._as_series(name, columns[name]) for name in source.columns]
        self.is_foreign = "[" in source.as_in_r
        if not learnt.get("as_in_r") and (program := compile_program(source.as_in_python)):
            try:
                return self._run(program, given)
            except operators.NotLogicalError:
                self._refuse_if_misread("^, & or | for an operation on bits")
                learnt["states"].clear()
        learnt["as_in_r"] = True
        if (program := compile_program(source.as_in_r)) is None:
            raise ValueError("it is no expression")
        return self._run(program, given)

    def _run(self, program: Program, given: list[Any]) -> Reading:
        self._fractional, self._repeated = program.fractional, program.repeated
        names = {f"_column_{k}": column for k, column in enumerate(given)}
        with np.errstate(all="ignore"):
            return self._typed(eval(program.code, {"_run": self, **names}))

    def _learn_columns(self, columns: dict[str, Column]) -> None:
        """Each one's type, or its levels. A prediction gives it the same, whatever its dtype."""
        known, wanted = self._learnt["columns"], {}
        for name, column in columns.items():
            if name in known:
                continue
            census = self._totals.get(name)
            if (
                census is None
                and isinstance(column, Factor)
                and column.kind in ("text", "category")
            ):
                census = Census.of(column)
                if self._stage is Stage.FIT_ON_BLOCK:
                    wanted[name] = census
            if census is not None and census.counts:
                known[name] = census.levels(unused=census.ordered)
                if self._learns and census.kind == "text":
                    self._learnt.setdefault("texts", []).append(name)
            elif is_numeric(column):
                known[name] = "boolean" if is_boolean(column) else "number"
            else:
                known[name] = "date"
                if self._learns:
                    self._learnt.setdefault("zones", {})[name] = as_factor(column).zone
        if wanted:
            raise UnsettledError(dict(wanted))

    def _as_series(self, name: str, column: Column) -> Any:
        kind = self._learnt["columns"][name]
        if isinstance(kind, list):
            codes = codes_in(as_factor(column), kind, f"column {name!r}", self._numbering)
            return series.Categories.of(codes, kind, is_text=name in self._learnt.get("texts", ()))
        if kind == "date":
            moments, zones = as_factor(column), self._learnt.get("zones", {})
            if (
                name in zones
                and moments.kind == "date"
                and (zones[name] is None) != (moments.zone is None)
            ):
                raise ValueError(
                    f"column {name!r} must have a time zone if it had one in the fit, and only then"
                )
            return series.date_series(moments, zones.get(name))
        if not is_numeric(column):
            column = cells_of(Variable(name), column, self._numbering)
        numbers = series.number_series(column, name)
        return operators.as_logical(numbers) if kind == "boolean" else numbers

    def _typed(self, value: Any) -> Reading:
        facts = getattr(value, "__formulaic_metadata__", None)
        value, labels = getattr(value, "__wrapped__", value), getattr(facts, "column_names", None)
        if isinstance(value, list | tuple):
            value = np.asarray(value, dtype=object)
        if isinstance(value, dict):
            value, labels = np.array([*map(series.floats_of, value.values())]).T, tuple(value)
        if np.shape(value)[:1] != (self._rows,) or np.ndim(value) > 2:
            raise ValueError(f"it must give a value for each of the {self._rows} rows")
        if np.ndim(value) == 2:
            names: Any = labels or getattr(value, "columns", range(value.shape[1]))
            spans = bool(getattr(facts, "spans_intercept", False))
            return Reading(series.floats_of(value), Style(tuple(map(str, names)), spans))
        column = series.column_of(value, "its value")
        if isinstance(value, series.Categories):
            return Reading(column, value.style)
        from_factor = any(isinstance(kind, list) for kind in self._learnt["columns"].values())
        return Reading(column, Style(keeps_levels=series.is_factor(value) and not from_factor))

    def name(self, text: str, is_called: bool) -> Any:
        if (value := look_up(text, is_called, self._expression)) is ABSENT:
            raise ValueError(f"{text} is not defined")
        return value

    def binary(self, name: str, a: Any, b: Any) -> Any:
        if name == "Add" and series.is_logical(a) and series.is_logical(b):
            self._refuse_if_misread("a sum of booleans for a logical or")
        return operators.binary(name, a, b)

    unary = staticmethod(operators.unary)

    def call(self, place: int, function: Any, /, *arguments: Any, **options: Any) -> Any:
        if function is np.where and len(arguments) == 3 and series.is_column(arguments[0]):
            function = ifelse
        if function is BUILT_IN["exp10"]:
            self._refuse_if_misread("exp10(x) for x**10")
        if getattr(function, "takes_use", False) is True:
            options["use"] = self._use(place)
        elif getattr(function, "__is_stateful_transform__", False):  # Made with formulaic.
            options["_state"] = self._use(place).state
            if self._stage is Stage.FIT_ON_BLOCK:
                raise NeedsAllRowsError
        if any(function is ours for ours in OURS):
            return function(*arguments, **options)
        if not isinstance(function, np.ufunc):
            self.is_foreign = True
        elif not function.__name__.startswith(("logical", "bitwise", "invert")):
            arguments = tuple(operators.unary("UAdd", x) if _is_narrow(x) else x for x in arguments)
        return self._foreign(
            place, function, getattr(function, "__name__", ""), None, arguments, options
        )

    def method(
        self, place: int, owner: Any, names: tuple[str, ...], /, *arguments: Any, **options: Any
    ) -> Any:
        self.is_foreign = True
        return self._foreign(
            place, reduce(getattr, names, owner), names[-1], owner, arguments, options
        )

    def attribute(self, owner: Any, names: tuple[str, ...]) -> Any:
        self.is_foreign = True
        value = reduce(getattr, names, owner)
        return series.with_missing(value, series.missing_in(owner, self._rows))

    def _foreign(
        self, place: int, function: Any, name: str, owner: Any, arguments: Any, options: Any
    ) -> Any:
        if "summary" in (state := self._learnt["states"].get(place, {})):
            return summary_of(state)
        given = [owner, *arguments, *options.values()]
        missing = False if name in _FILLERS else series.missing_in(given, self._rows)
        value = function(*(_without_gaps(arguments) if np.any(missing) else arguments), **options)
        may_learn = (
            self._learns and place not in self._repeated and any(map(series.is_column, given))
        )
        if may_learn and (state := summary_state(value, self._rows)):
            if self._stage is Stage.FIT_ON_BLOCK:
                raise NeedsAllRowsError
            self._learnt["states"][place] = state
        return series.with_missing(value, missing)

    def _use(self, place: int) -> Use:
        state = self._learnt["states"].setdefault(place, {})
        context = self._totals, self._variable.name, self._numbering, self._complete
        self.uses.append(Use(place, state, self._stage, *context, place in self._fractional))
        return self.uses[-1]

    def _refuse_if_misread(self, mistake: str) -> None:
        if self._expression.get("format") == 2:
            raise ValueError(f"version 0.2.0, which fitted it, took {mistake}. Fit it again")


def _is_narrow(value: Any) -> bool:
    """NumPy would compute with these in float16, or in integers that overflow."""
    return series.is_column(value) and value.dtype.kind in "biuO"


def _without_gaps(value: Any) -> Any:
    """NumPy cannot read booleans with gaps. The rows of the gaps are masked afterwards."""
    if type(value) in (list, tuple):
        return type(value)(map(_without_gaps, value))
    is_gapped = isinstance(getattr(value, "dtype", None), pd.BooleanDtype)
    return value.fillna(False).astype(bool) if is_gapped else value


def _agree(whole: Column, part: Column) -> bool:
    if isinstance(whole, Factor) or isinstance(part, Factor):
        cells = (
            np.array([*f.levels, None], object)[f.codes] for f in map(as_factor, (whole, part))
        )
        return bool(np.array_equal(*cells))
    return whole.shape == part.shape and np.allclose(whole, part, 1e-9, 0, equal_nan=True)


def _works_row_by_row(
    variable: Variable, learnt: dict[str, Any], columns: Mapping[str, Column], whole: Column
) -> bool:
    """Tries it on the rows where a column is least or missing, and on those where one is largest.

    A mean, a rank or a quantile among so few rows is not what it was among all of them.
    """
    lows, highs = [], []
    for name in variable.columns:
        column = columns[name]
        cells = (
            column.codes if isinstance(column, Factor) else column.reshape(len(column), -1)[:, 0]
        )
        lows.append(np.nan_to_num(cells, nan=np.inf).argmin())
        highs.append(np.nan_to_num(cells, nan=-np.inf).argmax())
        if (missing := missing_rows(column)) is not None:
            lows.append(missing.argmax())
    for chosen in lows or [0], highs or [0]:
        rows = np.repeat(chosen, 2)
        trial = Evaluation(variable, copy.deepcopy(learnt), len(rows), 0, Stage.PREDICTION)
        try:
            part = trial.run({name: columns[name][rows] for name in variable.columns})
        except Exception:
            return False
        if not _agree(whole[rows], part.column):
            return False
    return True


def evaluate(
    variable: Variable,
    columns: Mapping[str, Column],
    rows: int,
    numbering: Numbering,
    stage: Stage,
    complete: NDArray[np.bool_] | None,
) -> tuple[Reading, dict[str, Any]]:
    """The values, and all that has been learnt. The variable itself is not changed."""
    expression = variable.expression or {}
    known = expression.get("learnt")
    learnt = copy.deepcopy(known) if known else {"columns": {}, "states": {}}
    doubt = (
        f"{variable.name} depends on the rows that come with a row, so a prediction would differ "
        "from that for the same row in the fit. Make it a column of the table, or use center, "
        "scale, quantile, cut or a summary such as x.mean(), which keep what they learnt"
    )
    if stage is Stage.PREDICTION and learnt.get("needs_its_rows"):
        raise ValueError(doubt)
    evaluation = Evaluation(variable, learnt, rows, numbering, stage, complete)
    try:
        reading = evaluation.run(columns)
        if not known and rows and evaluation.is_foreign:
            learnt["needs_its_rows"] = not _works_row_by_row(
                variable, learnt, columns, reading.column
            )
            if stage is Stage.FIT_ON_BLOCK and learnt["needs_its_rows"]:
                raise NeedsAllRowsError
    except NeedsAllRowsError:
        raise TypeError(
            f"{variable.name} needs all rows at once, which Dask does not have. Give its knots or "
            "breaks as numbers, or make it a column of the table"
        ) from None
    except (UnsettledError, MemoryError, Warning):
        raise
    except Exception as error:
        reason = error if type(error) in (TypeError, ValueError) else f"{error!r}"
        raise ValueError(f"{variable.name} cannot be evaluated: {reason}") from error
    # A result of format 2 or 3 predicts as it did.
    has_relearnt = any(use.has_relearnt for use in evaluation.uses)
    if stage is Stage.PREDICTION and (has_relearnt or learnt.get("row_by_row") is False):
        warn_caller(doubt, UserWarning)
    factors = [name for name, kind in learnt["columns"].items() if isinstance(kind, list)]
    if (
        not known
        and factors
        and factors == learnt.get("texts")
        and isinstance(reading.column, Factor)
    ):
        reject_near_twins(reading.column.levels, variable.name)
    return reading, learnt
