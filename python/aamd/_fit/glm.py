"""A generalized linear model from a formula."""

from __future__ import annotations

import sys
from collections import ChainMap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import warn_of_other_indexes
from .._design.design import Design
from .._design.formula import Formula, as_frame, complete_rows, take
from .._design.loss import Family
from .._input.arrays import as_floats, as_number
from .._input.columns import Column, Factor, missing_rows, read_column
from .._results.results import GLMResult, warn_unless_converged
from .data import open_model
from .model import Model
from .settings import Settings, choice

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _targets(columns: list[Any], family: str, weights: Any) -> tuple[Any, Any]:
    """y and the weights. Two columns of a binary family are the successes and the failures."""
    if family == "cox":
        return tuple(columns), weights
    if len(columns) == 1:
        return columns[0], weights
    if len(columns) != 2 or family not in ("logistic", "probit"):
        raise ValueError(
            f"the left of the formula has {len(columns)} columns, which {family} cannot take"
        )
    successes, failures = (as_floats(column, "a count") for column in columns)
    if (negative := np.minimum(successes, failures) < 0).any():
        raise ValueError(
            f"successes and failures must not be negative, as in row {negative.argmax()}"
        )
    trials = successes + failures
    return successes / np.where(trials > 0, trials, 1), trials * (1 if weights is None else weights)


def _read_beside(values: Any, name: str, rows: int) -> Column:
    """The offsets of a multinomial model have several columns."""
    is_wide = name == "offset" and np.ndim(values) == 2
    column = as_floats(values, name) if is_wide else read_column(values, name)
    if len(column) != rows:
        raise ValueError(f"{name} has {len(column)} entries, but the table has {rows} rows")
    if isinstance(column, Factor) and name in ("sample_weight", "offset"):
        raise TypeError(f"{name} must hold real numbers, not levels such as {column.levels[0]!r}")
    return column


def _complete(
    columns: dict[str, Column], beside: dict[str, Column], rows: int, drops: bool
) -> tuple[dict[str, Column], dict[str, Column], int]:
    """Both without the rows that lack a value, and how many rows are left."""
    every = {f"column {name!r}": column for name, column in columns.items()} | beside
    if not drops:
        complete_rows(every, '. To leave such rows out, pass missing="drop"')
        return columns, beside, rows
    kept = np.ones(rows, dtype=bool)
    for column in every.values():
        kept &= ~missing_rows(column)
    if not kept.any():
        raise ValueError("no row is left once those with missing values are dropped")
    columns, beside = ({k: take(c, kept) for k, c in part.items()} for part in (columns, beside))
    return columns, beside, int(kept.sum())


def _forget_column(result: GLMResult) -> None:
    """The core needs a column, so an intercept alone is fitted beside one of zeros."""
    rest = slice(result.coef.size, None)
    result.x, result.coef, result.names = result.x[rest], result.coef[:0], []
    if result.covariance is not None and result.std_errors is not None:
        result.covariance, result.std_errors = (
            result.covariance[rest, rest],
            result.std_errors[rest],
        )


def glm(
    formula: str,
    data: Any,
    family: Family = "gaussian",
    *,
    missing: str = "raise",
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    fit_intercept: bool = True,
    sample_weight: ArrayLike | str | None = None,
    offset: ArrayLike | str | None = None,
    penalty_factor: Any = None,
    bounds: Any = None,
    huber_delta: float = 1.0,
    x0: ArrayLike | None = None,
    groups: ArrayLike | str | None = None,
    standardize: bool = False,
    strata: ArrayLike | str | None = None,
    covariance: str | None = None,
    clusters: ArrayLike | str | None = None,
    **options: Any,
) -> GLMResult:
    """`solve_glm` on the columns that a formula makes of a table. Needs formulaic.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a * b + C(year) + bs(age, df=4) + offset(log(exposure))"``. The left may be
        ``cbind(successes, failures)`` or ``Surv([start,] stop, event)``, and a Cox model may have
        ``strata(column)``. A formula is Python code, so use only those that you trust.
    data : table
        Of pandas, Polars or Arrow, or a dict of columns.
    missing : {"raise", "drop"}
        What to do with rows in which a column that is used has no value. `n_dropped` counts them.
    sample_weight, offset, strata, clusters : array_like, or the name of a column
    penalty_factor, bounds, groups
        With an entry for each coefficient. ``groups="columns"`` makes a group of each term, and
        `penalty_factor` may map the names of terms or coefficients to numbers.
    family, alpha, l1_ratio, fit_intercept, huber_delta, x0, standardize, covariance, **options
        As for `solve_glm`.

    Returns
    -------
    GLMResult
        Its `predict` takes a table, and repeats the transforms and offsets of the fit.
    """
    drops = choice(missing, "missing", ("raise", "drop"))
    settings, frame, caller = Settings(**options), as_frame(data), sys._getframe(1)
    given: dict[str, Any] = {
        "sample_weight": sample_weight,
        "offset": offset,
        "strata": strata,
        "clusters": clusters,
    }
    warn_of_other_indexes(data, **given)
    named = {key: value for key, value in given.items() if isinstance(value, str)}
    reader = Formula.start(
        formula,
        frame,
        ChainMap(caller.f_locals, caller.f_globals),
        [*named.values()],
        bool(fit_intercept),
    )
    needed = reader.columns(frame.names, reader.factors + reader.offsets)
    used = [*dict.fromkeys(needed + reader.columns(frame.names, reader.targets + reader.strata))]
    columns = dict(zip(used, map(frame.column, frame.places(used)), strict=True))
    given |= {key: frame.column(frame.places([name])[0]) for key, name in named.items()}
    beside = {k: _read_beside(v, k, len(frame)) for k, v in given.items() if v is not None}

    columns, beside, count = _complete(columns, beside, len(frame), bool(drops))
    reader.learn_levels(columns)
    table = reader.table(columns, count)

    X = reader.matrix(table, full_rank=as_number(alpha, "alpha") == 0)
    state, design = reader.state, Design(**reader.state["design"])
    if isinstance(groups, str) and groups == "columns":
        groups = np.repeat(np.arange(len(state["widths"])), state["widths"])
    model = Model(
        family,
        alpha,
        l1_ratio,
        reader.has_intercept,
        reader.by_coefficient(penalty_factor),
        bounds,
        huber_delta,
        groups,
        standardize,
        covariance,
    )
    y, weights = _targets(
        reader.evaluate(reader.targets, table), model.loss.name, beside.get("sample_weight")
    )
    if reader.strata and strata is not None:
        raise ValueError("give the strata in the formula or as an argument, not both")
    offsets = [part for part in (reader.offset(table), beside.get("offset")) if part is not None]
    stratum = reader.stratum(table) if reader.strata else beside.get("strata")
    rows, vocabulary = open_model(
        model.purpose(),
        X if design.columns else np.zeros((len(table), 1)),
        y,
        weights,
        sum(offsets) if offsets else None,
        stratum,
        beside.get("clusters"),
    )
    vocabulary.design = design if design.columns else None
    result = model.fit(rows, vocabulary, x0, settings)
    if not design.columns:
        _forget_column(result)
    result.n_dropped = len(frame) - len(table)
    result._reader = state | {
        "needed": needed,
        "used": used,
        "offset_column": named.get("offset"),
        "strata_column": named.get("strata"),
    }
    warn_unless_converged(result)
    return result
