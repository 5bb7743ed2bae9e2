"""Residuals, and each row's influence on the fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.labels import listing
from .._input.reals import Floats
from .fit import Fit, has_instruments, traits_of
from .fitted_rows import FittedRows
from .uncertainty import require_free

# A leverage this near 1 is 1: columns that agree to four digits leave errors of that size.
_SATURATED = 1e-8


@dataclass(frozen=True, eq=False)
class Influence:
    """What `GLMResult.influence` returns, with an entry for each row.

    Attributes
    ----------
    leverage : ndarray
        The diagonal of the hat matrix.
    cooks_distance : ndarray
        NaN where the leverage is 1, since such a row has a coefficient to itself.
    """

    __module__ = "aamd"

    leverage: Floats
    cooks_distance: Floats


def residual_kinds(fit: Fit) -> tuple[str, ...]:
    """The first is the default."""
    if traits_of(fit).is_survival:
        return "deviance", "martingale", "schoenfeld"
    return ("deviance", "pearson", "response") if traits_of(fit).has_variances else ("response",)


def residuals(fit: Fit, data: Any, kind: str | None, given: dict[str, Any]) -> Floats:
    kinds = residual_kinds(fit)
    kind = kinds[0] if kind is None else kind
    if not isinstance(kind, str) or kind not in kinds:
        reason = ", which has no likelihood or variance function" * (len(kinds) == 1)
        raise ValueError(
            f"kind must be one of {listing([*kinds])} for the {traits_of(fit).loss} family"
            f"{reason}, not {kind!r}"
        )
    rows = FittedRows(fit, data, given)
    if kind == "schoenfeld":
        return rows.inspect("schoenfeld")[2][: len(fit.coef)].T
    return rows.restore(rows.residuals["response" if kind == "martingale" else kind])


def has_leverages(fit: Fit) -> bool:
    return (
        fit.coef.ndim == 1
        and traits_of(fit).leverages
        and fit._blocks is None
        and not has_instruments(fit)
    )


def measure_influence(rows: FittedRows) -> tuple[Floats, Floats, float]:
    """The leverages h, Cook's distances, and the dispersion s^2, for the complete rows.

    With Pearson's residual r and the rank p, a distance is r^2 h / (s^2 p (1 - h)^2).
    """
    pearson, cases = rows.residuals["pearson"], rows.cases
    leverage = rows.inspect("leverage")[1]
    leverage[leverage > 1 - _SATURATED] = 1
    is_used = ~np.isnan(pearson)
    leverage[~is_used] = np.nan
    weights = cases.weights_of(np.arange(len(pearson)))
    repeats = np.where(weights > 0, cases.repeats if cases.repeats.size else weights, 0)[is_used]
    rank, dispersion = round(float(repeats @ leverage[is_used])), 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        if rows.loss.traits.dispersion:
            dof = rows.fit.residual_dof or repeats.sum() - rank
            dispersion = float(repeats @ np.square(pearson[is_used]) / dof)
        distance = np.square(pearson / (1 - leverage)) * leverage / (dispersion * rank)
    distance[leverage == 1] = np.nan
    return leverage, distance, dispersion


def influence(fit: Fit, data: Any, given: dict[str, Any]) -> Influence:
    if fit._blocks is not None:
        raise ValueError(
            "a leverage misleads beside random effects or smooths, whose variances a row also moves"
        )
    if has_instruments(fit):
        raise ValueError(
            "with instruments a row moves both stages, so no one leverage shows its influence"
        )
    if not has_leverages(fit):
        raise ValueError(
            "a leverage needs independent rows with one mean and one variance each, which the "
            "Cox, multinomial, ordinal, Huber, quantile and squared hinge families and several "
            "responses do not have"
        )
    require_free(fit, "a leverage")
    rows = FittedRows(fit, data, given)
    return Influence(*map(rows.restore, measure_influence(rows)[:2]))
