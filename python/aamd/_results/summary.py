"""The table of coefficients, as text, as HTML and as a DataFrame."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._design.loss import Loss
from .._input.arrays import Floats, as_number
from .._input.labels import listing
from .._runtime.extras import require
from .student import critical_value, two_tails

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
}


def _names(result: Any) -> list[str]:
    """In the order of x."""
    names = list(result.names or (f"x{j}" for j in range(len(result.coef))))
    names += ["Intercept"] * (result.x.size > result.coef.size)
    if result.coef.ndim == 1:
        return names
    classes = range(result.coef.shape[1]) if result.classes is None else result.classes
    return [f"{name} | {label}" for name in names for label in classes]


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)[1:-1]


class Summary:
    """What `GLMResult.summary` returns. Print it, show it in a notebook, or take `to_frame`.

    Tests and intervals are Wald's: by Student's t where a model covariance has an estimated
    dispersion, as in R, and else by the normal distribution.
    """

    __module__ = "aamd"

    def __init__(self, result: Any, level: float = 0.95) -> None:
        if not 0 < as_number(level, "level") < 1:
            raise ValueError(f"level must lie strictly between 0 and 1, not {level}")
        loss = None if result.family is None else Loss(result.family)
        family, has_dispersion = loss and loss.name, loss is not None and loss.has_dispersion
        # The intercepts come first.
        order = np.roll(np.arange(result.x.size), result.x.size - result.coef.size)
        names = _names(result)
        self._names = [names[j] for j in order]
        self._columns: dict[str, Floats] = {"estimate": result.x[order]}
        self._title = f"Family: {result.family or 'not recorded'}"
        has_remarks = bool(result.separating) or "absorbed effects" in result.message
        self._notes = [result.message] * (not result.success or has_remarks)
        if family in ("logistic", "probit") and result.classes is not None:
            self._title += f", for the probability of {result.classes.tolist()[-1]!r}"
        if result.std_errors is not None:
            by_student = result._errors == "model" and has_dispersion
            dof = result.residual_dof if by_student else math.inf
            self._add_tests(result.std_errors[order], dof if dof and dof > 0 else math.inf, level)
            self._title += f". Errors: {result._errors}. Intervals: {100 * level:g}%"
            self._explain_gaps(result)
        elif family != "quantile":
            self._notes.append('For errors and tests, fit with covariance="model" or "robust".')
        if family == "multinomial":
            self._notes.append("Only differences between a feature's classes have a meaning.")
        self._note_dropped_rows(result)
        shown = (name for name in _FACTS if name != "dispersion" or has_dispersion)
        facts = ((_FACTS[name], getattr(result, name)) for name in shown)
        self._facts = [f"{label}: {value:.7g}" for label, value in facts if value is not None]
        counts = ((own["name"], np.isfinite(own["effects"]).sum()) for own in result._effects)
        if absorbed := [f"{_printable(name)} ({count} levels)" for name, count in counts]:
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

    def _add_tests(self, errors: Floats, dof: float, level: float) -> None:
        estimates, reach = self._columns["estimate"], critical_value(level, dof) * errors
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
        if not unknown or not result.success:
            return
        if result.residual_dof is not None and result.residual_dof <= 0:
            self._notes.append("No errors: the weights add up to no more rows than coefficients.")
        else:
            self._notes.append(
                f"No errors for what is aliased or left out: {listing(unknown, 50)}."
            )

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by the coefficients' names."""
        return require("pandas", "pandas").DataFrame(self._columns, index=self._names)

    def _rows(self) -> list[list[str]]:
        """The heading, and then the coefficients."""
        digits = {"z": ".2f", "t": ".2f", "p_value": ".3g"}
        cells = [
            [name, *(format(value, digits.get(name, ".6g")) for value in values.tolist())]
            for name, values in self._columns.items()
        ]
        return [list(row) for row in zip(["", *map(_printable, self._names)], *cells, strict=True)]

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows
        ]
        return "\n".join([self._title, "", *lines, "", *self._facts, *self._notes]).rstrip()

    def _repr_html_(self) -> str:
        from html import escape

        (_, *heading), *rows = ([escape(cell) for cell in row] for row in self._rows())
        # The classes keep a notebook from typesetting what lies between two dollar signs.
        return "".join(
            [
                '<div class="tex2jax_ignore mathjax_ignore"><table>',
                f"<caption>{escape(self._title)}</caption>",
                f"<thead><tr><th></th><th>{'</th><th>'.join(heading)}</th></tr></thead><tbody>",
                *(
                    f"<tr><th>{name}</th><td>{'</td><td>'.join(rest)}</td></tr>"
                    for name, *rest in rows
                ),
                "</tbody></table>",
                f"<p>{'<br>'.join(map(escape, self._facts + self._notes))}</p></div>",
            ]
        )
