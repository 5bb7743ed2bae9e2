"""Marginal effects and means: averages of predictions, with errors by the delta method."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from .._input.columns import Column, as_factor, as_numbers, is_boolean, is_numeric
from .._input.labels import Census, listing
from .._input.reals import Floats, as_number
from .block_tests import has_satterthwaite, satterthwaite_dof
from .distributions import wald_columns
from .fit import Fit, restraint_of
from .hypotheses import HypothesisTable
from .scenarios import Average, Population, Scenarios
from .uncertainty import contrast_errors, why_no_errors

# A slope is a central difference over this share of the column's spread, or of a smaller entry.
_STEP = 1e-5
# A smaller share of the spread counts only where the predictor feels it, as under a logarithm.
_SMALLEST_ENTRY = 1e-4


def _columns_used(rows: Population) -> list[str]:
    design = rows.design
    labels = [*design.roles.get("absorbed", ()), *design.roles.get("groups", ())]
    fixed = {name for j in labels for name in design.variables[j].columns}
    names = (name for j in design.predictors for name in design.variables[j].columns)
    return [name for name in dict.fromkeys(names) if name not in fixed]


def _check_names(rows: Population, names: Sequence[str]) -> None:
    design = rows.design
    used = [
        *design.predictors,
        *(
            j
            for role in ("absorbed", "groups", "offsets", "offset")
            for j in design.roles.get(role, ())
        ),
    ]
    if absent := [
        name for name in names if not any(name in design.variables[j].columns for j in used)
    ]:
        raise ValueError(
            f"the model uses no column {absent[0]!r}. It uses {listing(_columns_used(rows))}"
        )


def _levels(rows: Population, name: str) -> list[Any] | None:
    """Those of a column that the model takes for labels, or that holds only zeros and ones."""
    column = rows.kept(rows.batch.frame[name])
    if is_boolean(column):
        return [False, True]
    variables = (rows.design.variables[j] for j in rows.design.predictors)
    known = [own.levels for own in variables if own.levels and own.columns == [name]]
    if known or not is_numeric(column):
        seen = Census.of(as_factor(column)).levels()
        if fitted := next((own for own in known if {*seen} <= {*own}), None):
            return fitted
        if not is_numeric(column):
            return seen
    values = as_numbers(column, name)
    return [0, 1] if values.min() == 0 and values.max() == 1 and not (values % 1).any() else None


def _constant(rows: Population, name: str, value: Any) -> Column:
    column = rows.batch.frame[name]
    if is_boolean(column):
        if value not in (0, 1):
            raise ValueError(f"{name} is True or False, not {value!r}")
        return np.full(len(column), bool(value))
    if is_numeric(column):
        return np.full(len(column), as_number(value, f"a value of {name}"))
    return replace(as_factor(column), codes=np.zeros(len(column), dtype=np.int32), levels=[value])


def _slope(rows: Population, name: str, scenarios: Scenarios) -> Average:
    """It stays within the column's range, beyond which a term may have no value."""
    x = as_numbers(rows.batch.frame[name], name).astype(np.float64, copy=False)
    seen = rows.kept(x)
    low, high = seen.min(), seen.max()
    spread = (high - low) / 4
    variables = rows.design.variables
    if spread == 0:
        spread, low, high = abs(high) or 1.0, -math.inf, math.inf
    step: Any = _STEP * spread
    if any(own.expression for own in variables if name in own.columns):
        sizes = np.where(x == 0, spread, np.minimum(np.abs(x), spread))
        is_small = sizes < _SMALLEST_ENTRY * spread
        if low >= 0 and is_small.any():
            is_small &= ~scenarios.is_felt({name: np.where(is_small, x * (1 + _STEP), x)})
        step = _STEP * np.where(is_small, _SMALLEST_ENTRY * spread, sizes)
    below, above = np.maximum(x - step, low), np.minimum(x + step, high)
    shares = rows.shares / rows.kept(above - below)
    return scenarios.average({name: above}, shares) - scenarios.average({name: below}, shares)


def marginal_effects(
    fit: Fit, data: Any, names: Sequence[str], level: float, given: dict[str, Any]
) -> HypothesisTable:
    rows, found, steps = Population(fit, data, given), {}, []
    _check_names(rows, names)
    for name in names or _columns_used(rows):
        scenarios = Scenarios(rows, [name], for_differences=True)
        if levels := _levels(rows, name):
            first, *others = (scenarios.average({name: _constant(rows, name, x)}) for x in levels)
            for label, own in zip(levels[1:], others, strict=True):
                found[name if levels == [0, 1] else f"{name}[T.{label}]"] = own - first
        elif any(
            (own.levels or own.is_boolean) and name in own.columns
            for own in map(rows.design.variables.__getitem__, rows.design.predictors)
        ):
            steps.append(name)
            same = scenarios.average({})
            found[name] = replace(same, value=same.value * np.nan)
        else:
            found[name] = _slope(rows, name, scenarios)
    if not found:
        raise ValueError("the model has no variable with an effect to average")
    table = _tabulate(rows, found, "Average marginal effects", level, True, steps)
    if steps:
        table._notes.append(
            f"The mean changes in steps with {listing(steps)}, so it has no slope. Use "
            "marginal_means."
        )
    return table


def marginal_means(
    fit: Fit, data: Any, at: Any, pairwise: bool, level: float, given: dict[str, Any]
) -> HypothesisTable:
    rows = Population(fit, data, given)
    at = dict(at) if isinstance(at, Mapping) else dict.fromkeys([at] if isinstance(at, str) else at)
    _check_names(rows, list(at))
    for name, values in at.items():
        if (own := _levels(rows, name) if values is None else values) is None:
            raise ValueError(
                f"{name} holds numbers, so say where to set it, as in {{{name!r}: [1, 2]}}"
            )
        at[name] = list(dict.fromkeys(own)) if np.ndim(own) or isinstance(own, range) else [own]
    if math.prod(map(len, at.values())) <= pairwise or not at:
        raise ValueError(f"at must give {'two values' if pairwise else 'a value'} or more to set")
    scenarios, found = Scenarios(rows, list(at), for_differences=pairwise), {}
    for values in product(*at.values()):
        columns = {name: _constant(rows, name, x) for name, x in zip(at, values, strict=True)}
        found[", ".join(map(str, values))] = scenarios.average(columns)
    if pairwise:
        wrap = "({})" if len(at) > 1 else "{}"
        found = {
            f"{wrap.format(b)} - {wrap.format(a)}": found[b] - found[a]
            for a, b in combinations(found, 2)
        }
    title = f"{'Differences of mean' if pairwise else 'Mean'} predictions, by {' and '.join(at)}"
    return _tabulate(rows, found, title, level, pairwise)


def _why_no_errors(rows: Population, are_differences: bool) -> str | None:
    fit = rows.fit
    if not fit.success:
        return f"There are no errors, since the fit did not converge. {fit.message}"
    if fit.std_errors is None or restraint_of(fit):
        return why_no_errors(fit)
    if fit._effects and not (are_differences and rows.family.link == "identity"):
        return (
            "These errors need those of the absorbed effects, which are not estimated. Give those "
            "factors as terms of the model."
        )
    return None


def _errors(fit: Fit, gradients: Floats) -> tuple[Floats, Any]:
    """And their degrees of freedom."""
    if fit._blocks is None:
        return contrast_errors(fit, gradients), fit._test_dof

    def forms(covariance: Floats) -> Any:
        return ((gradients @ covariance) * gradients).sum(axis=1)

    dof = satterthwaite_dof(fit, forms) if has_satterthwaite(fit) else fit._test_dof
    return np.sqrt(forms(fit._blocks["joint"])), np.nan_to_num(dof, nan=np.inf, posinf=np.inf)


def _tabulate(
    rows: Population,
    found: dict[str, Average],
    title: str,
    level: float,
    are_differences: bool,
    explained: Sequence[str] = (),
) -> HypothesisTable:
    fit, averages, names = rows.fit, found.values(), list(found)
    if rows.family.has_classes and fit.classes is not None:
        names = [f"{name} | {label}" for name in names for label in fit.classes]
    estimates = np.concatenate(
        [np.where(np.abs(own.alias_move) > own.size, np.nan, own.value) for own in averages]
    )
    columns, notes = {"estimate": estimates}, []
    if reason := _why_no_errors(rows, are_differences):
        notes.append(reason)
    else:
        errors, dof = _errors(fit, np.vstack([own.gradient for own in averages]))
        lacks_error = np.repeat([not own.has_error for own in averages], len(names) // len(found))
        errors[lacks_error | np.isnan(estimates)] = np.nan
        columns |= wald_columns(estimates, errors, dof, level)
        title += f". Errors: {fit._errors}. Intervals: {100 * level:g}%"
        notes += [
            "What rests on a coefficient without an error has none either; see the summary."
        ] * bool(lacks_error.any())
    if np.isnan(estimates).sum() > len(explained) * len(names) // len(found):
        notes.append("An estimate is NaN where it needs an empty cell or an aliased column.")
    if rows.left_out:
        notes.append(f"{rows.left_out} rows that cannot be predicted were left out.")
    if fit._blocks and fit._blocks["groups"]:
        notes.append("Each row keeps its predicted random effects, which the errors take as known.")
    return HypothesisTable(title, names, columns, [], notes)
