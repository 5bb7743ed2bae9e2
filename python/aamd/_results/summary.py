"""The table of coefficients."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.loss import Loss
from .._input.arrays import Floats, as_flag
from .._input.labels import listing
from .display import Display, printable
from .distributions import critical_value, two_tails
from .hypotheses import whole_model_test
from .uncertainty import coefficient_names, family_name, student_dof

if TYPE_CHECKING:
    from .results import GLMResult

RATIOS = {"logistic": "odds ratios", "multinomial": "odds ratios", "cox": "hazard ratios"}
RATIOS |= dict.fromkeys(("poisson", "negative_binomial"), "rate ratios")
RATIOS |= dict.fromkeys(("gamma", "tweedie"), "ratios of means")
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
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "r_squared": "R-squared",
    "adjusted_r_squared": "Adjusted R-squared",
    "concordance": "Concordance",
}


class Summary(Display):
    """What `GLMResult.summary` returns. Print it, show it in a notebook, or take `to_frame`.

    Tests and intervals are Wald's: by Student's t where a model covariance has an estimated
    dispersion and for a quantile, as in R, and else by the normal distribution.
    """

    __module__ = "aamd"

    def __init__(self, result: GLMResult, level: float = 0.95, exponentiate: bool = False) -> None:
        dof = student_dof(result)
        reach = critical_value(level, dof)
        loss = None if result.family is None else Loss(result.family)
        family, has_dispersion = family_name(result), loss is not None and loss.has_dispersion
        # The intercepts come first.
        order = np.roll(np.arange(result.x.size), result.x.size - result.coef.size)
        names = coefficient_names(result)
        self._names = [names[j] for j in order]
        self._columns = {"estimate": result.x[order]}
        self._title = f"Family: {result.family or 'not recorded'}"
        has_remarks = bool(result.separating) or any(
            words in result.message for words in ("absorbed effects", "no errors")
        )
        self._notes = [result.message] * (not result.success or has_remarks)
        if family in ("logistic", "probit") and result.classes is not None:
            self._title += f", for the probability of {result.classes.tolist()[-1]!r}"
        if result.std_errors is not None:
            self._add_tests(result.std_errors[order], dof, reach)
            self._title += f". Errors: {result._errors}. Intervals: {100 * level:g}%"
            self._explain_gaps(result)
        else:
            kinds = '"model" or ' * (family != "quantile") + '"robust"'
            self._notes.append(f"For errors and tests, fit with covariance={kinds}.")
        if as_flag(exponentiate, "exponentiate"):
            self._exponentiate(family)
        if family == "multinomial":
            self._notes.append("Only differences between a feature's classes have a meaning.")
        self._note_dropped_rows(result)
        shown = (name for name in _FACTS if name != "dispersion" or has_dispersion)
        facts = ((_FACTS[name], getattr(result, name)) for name in shown)
        self._facts = [f"{label}: {value:.7g}" for label, value in facts if value is not None]
        self._facts += whole_model_test(result)
        counts = ((own["name"], np.isfinite(own["effects"]).sum()) for own in result._effects)
        if absorbed := [f"{printable(name)} ({count} levels)" for name, count in counts]:
            self._facts.insert(0, f"Absorbed: {', '.join(absorbed)}")
        if result.n_observations is not None:
            kinds = "; ".join(_WEIGHTINGS[kind] for kind in result._weightings)
            self._facts.insert(0, f"n: {result.n_observations:.15g}" + f" ({kinds})" * bool(kinds))

    def _note_dropped_rows(self, result: Any) -> None:
        incomplete = result.n_dropped if result._n_incomplete is None else result._n_incomplete
        if incomplete:
            self._notes.append(f"{incomplete} rows with missing values were dropped.")
        if separated := result.n_dropped - incomplete:
            self._notes.append(f"{separated} rows were dropped with levels of infinite effect.")

    def _exponentiate(self, family: str | None) -> None:
        if family not in RATIOS:
            raise ValueError(
                "exponentiate needs a logit or a log link, or a Cox model: only there is the "
                "exponential of a coefficient a ratio"
            )
        with np.errstate(over="ignore"):
            for name in self._columns.keys() & {"estimate", "lower", "upper"}:
                self._columns[name] = np.exp(self._columns[name])
        self._title += f". Estimates: {RATIOS[family]}"
        if "std_error" in self._columns:
            self._notes.append("The errors and tests are of the ratios' logarithms.")

    def _add_tests(self, errors: Floats, dof: float, critical: float) -> None:
        estimates, reach = self._columns["estimate"], critical * errors
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = estimates / errors
        self._columns |= {
            "std_error": errors,
            "z" if dof == math.inf else "t": statistics,
            "p_value": np.array([two_tails(t, dof) for t in statistics.tolist()]),
            "lower": estimates - reach,
            "upper": estimates + reach,
        }

    def _explain_gaps(self, result: Any) -> None:
        unknown = [self._names[j] for j in np.flatnonzero(np.isnan(self._columns["std_error"]))]
        if not unknown or not result.success or "no errors" in result.message:
            return
        if result.residual_dof is not None and result.residual_dof <= 0:
            self._notes.append("No errors: the weights add up to no more rows than coefficients.")
        else:
            self._notes.append(
                f"No errors for what is aliased or left out: {listing(unknown, 50)}."
            )
