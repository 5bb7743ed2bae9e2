"""The table of coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._design.loss import Traits
from .._input.labels import listing
from .._input.reals import Floats, as_flag
from .block_tests import block_tables, has_satterthwaite, satterthwaite_dof, singularities
from .display import Display, printable
from .distributions import check_level, wald_columns
from .estimates import Estimates
from .fit import Fit, has_instruments, is_on_edge, restraint_of, tied_classes, traits_of
from .hypotheses import whole_model_test
from .instruments import instrument_tests
from .remarks import NO_ESTIMATE, REASONS, Doubt
from .uncertainty import why_no_errors

_WEIGHTINGS = {
    "sample_weight": "sample_weight repeats rows",
    "weights": "weights weigh rows that count once",
    "trials": "a row of trials counts once",
}
_FACTS = {
    "deviance": "Deviance",
    "null_deviance": "Null deviance",
    "residual_dof": "Residual degrees of freedom",
    "dispersion": "Dispersion",
    "theta": "Theta",
    "power": "Power",
    "huber_delta": "Threshold",
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "r_squared": "R-squared",
    "adjusted_r_squared": "Adjusted R-squared",
    "within_r_squared": "Within R-squared",
    "concordance": "Concordance",
}
_RATIOS = {"estimate", "lower", "upper"}
_EXACT_FIT = 1e-24  # A share of the null deviance that is only rounding.


class Summary(Display):
    """What `GLMResult.summary` returns. Print it, show it in a notebook, or take `to_frame`.

    Tests and intervals are Wald's. They take Student's t with clusters, or where a dispersion is
    estimated, and else the normal distribution. What the data do not determine is NaN in the frame,
    and printed as the reason.
    """

    __module__ = "aamd"

    def __init__(self, result: Fit, level: float = 0.95, exponentiate: bool = False) -> None:
        estimates, family = Estimates.of(result), traits_of(result)
        dof: Any = result._test_dof
        if has_satterthwaite(result):
            dof = satterthwaite_dof(result, np.diagonal)[estimates.places]
        check_level(level)
        self._names, self._columns = estimates.names, {"estimate": estimates.values}
        self._title = f"Family: {result.family or 'not recorded'}"
        has_remarks = any(code not in ("ending", "aliased") for code, _, _ in result._remarks)
        self._notes = [result.message] * (not result.success or has_remarks)
        labels = [0] if result.classes is None else result.classes.tolist()
        if family.is_binary and result.classes is not None:
            self._title += f", for the probability of {labels[-1]!r}"
        elif tied_classes(result) > 1:
            self._title += f", against the class {labels[0]!r}"
        elif has_instruments(result):
            self._title += ", by two-stage least squares"
        if estimates.errors is None:
            self._notes.append(why_no_errors(result))
        else:
            self._add_tests(result, estimates.errors, dof, level)
            self._title += f". Errors: {result._errors}. Intervals: {100 * level:g}%"
        self._give_reasons(estimates)
        if as_flag(exponentiate, "exponentiate"):
            self._exponentiate(name_of_ratios(family))
        self._note_dropped_rows(result)
        self._parts = block_tables(result)
        if tests := instrument_tests(result):
            self._parts = [tests]
        if result._blocks and result.success and not has_remarks:
            self._notes += singularities(result._blocks)
        self._facts = _counts(result) + _measures(result) + whole_model_test(result)

    def _give_reasons(self, estimates: Estimates) -> None:
        self._reasons = {}
        for doubt, (word, reason) in REASONS.items():
            column = "estimate" if doubt in NO_ESTIMATE else "std_error"
            rows = np.flatnonzero(estimates.doubts == doubt).tolist()
            if rows and column in self._columns:
                self._reasons |= dict.fromkeys(rows, (column, word))
            if rows and (column in self._columns or doubt is Doubt.UNDETERMINED):
                names = listing([self._names[row] for row in rows], 50)
                self._notes.append(f"{word.capitalize()}: {names}. For each, {reason}.")

    def _note_dropped_rows(self, result: Fit) -> None:
        incomplete = result.n_dropped if result._n_incomplete is None else result._n_incomplete
        if incomplete:
            self._notes.append(f"{incomplete} rows with missing values were dropped.")
        if separated := result.n_dropped - incomplete:
            how = "with levels of infinite effect, or otherwise " * bool(result._effects)
            self._notes.append(f"{separated} rows were dropped {how}as separated.")
        if result.n_singletons:
            self._notes.append(
                f"{result.n_singletons} singletons of absorbed levels are not counted."
            )

    def _exponentiate(self, ratios: str) -> None:
        self._columns = exponentiated(self._columns)
        self._title += f". Estimates: {ratios}"
        if "std_error" in self._columns:
            self._notes.append("The errors and tests are of the ratios' logarithms.")

    def _add_tests(self, result: Fit, errors: Floats, dof: Any, level: float) -> None:
        estimates, usable = self._columns["estimate"], errors
        if is_on_edge(result):
            pass  # Its remark says why there are none.
        elif restraint := restraint_of(result):
            usable = np.full_like(errors, np.nan)
            self._notes.append(
                f"No tests or intervals: the errors leave out the bias of {restraint}."
            )
        elif result.residual_dof is not None and result.residual_dof <= 0 and result.success:
            self._notes += ["No errors: there are no more rows than coefficients."] * bool(
                np.isnan(errors).all()
            )
        elif is_exact(traits_of(result), result.deviance or 0, result.null_deviance or 0):
            usable = np.full_like(errors, np.nan)
            self._notes.append(
                "No tests or intervals: the fit is exact, so the errors are rounding."
            )
        if result._is_repaired:
            self._notes.append(
                "The clusters gave a negative variance, so the covariance was repaired by its "
                "eigenvalues."
            )
        self._columns |= {"std_error": errors, **({"dof": dof} if np.ndim(dof) else {})}
        self._columns |= wald_columns(estimates, errors, dof, level, usable)


def is_exact(family: Traits, deviance: Any, null_deviance: Any) -> Any:
    """Whether a fit's errors are rounding."""
    return family.quadratic & (deviance <= _EXACT_FIT * null_deviance)


def exponentiated(columns: dict[str, Floats]) -> dict[str, Floats]:
    with np.errstate(over="ignore"):
        return columns | {k: np.exp(columns[k]) for k in columns.keys() & _RATIOS}


def name_of_ratios(family: Traits) -> str:
    if family.link == "logit":
        return "odds ratios"
    if family.link == "cloglog":
        return "hazard ratios" if family.is_binary else "ratios of hazards, inverted"
    if family.link != "log":
        raise ValueError(
            "exponentiate needs a logit, cloglog or log link, or a Cox model: only there is the "
            "exponential of a coefficient a ratio"
        )
    if family.is_binary:
        return "risk ratios"
    is_amount = family.dispersion and family.name == family.loss
    return (
        "hazard ratios" if family.is_survival else "ratios of means" if is_amount else "rate ratios"
    )


def _counts(result: Fit) -> list[str]:
    lines = []
    if result.n_observations is not None:
        kinds = "; ".join(_WEIGHTINGS[kind] for kind in result._weightings)
        lines.append(f"n: {result.n_observations:.15g}" + f" ({kinds})" * bool(kinds))
    if result.n_events is not None and result.n_events.is_integer():
        lines.append(f"Events: {result.n_events:.15g}")
    if result.n_clusters:
        counts = " and ".join(map(str, result.n_clusters))
        lines.append(f"Clusters: {counts} (tests have {result._test_dof:.15g} degrees of freedom)")
    levels = (
        (own["name"], np.isfinite(own["effects"].T).sum(axis=-1).max()) for own in result._effects
    )
    if absorbed := [f"{printable(name)} ({count} levels)" for name, count in levels]:
        lines.append(f"Absorbed: {', '.join(absorbed)}")
    if link := traits_of(result).link:
        lines.append(f"Link: {link}")
    return lines


def _measures(result: Fit) -> list[str]:
    shown = (name for name in _FACTS if name != "dispersion" or traits_of(result).dispersion)
    if (blocks := result._blocks) and not blocks["is_additive"]:
        shown = (name for name in shown if "deviance" not in name)
    facts = [(_FACTS[name], getattr(result, name)) for name in shown]
    if blocks:
        facts.insert(
            0,
            (
                "REML criterion" if blocks["is_reml"] else "Minus twice the log-likelihood",
                result.criterion,
            ),
        )
    return [f"{label}: {value:.7g}" for label, value in facts if value is not None]
