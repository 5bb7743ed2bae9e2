"""Plots of what a model estimates, with intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_entries
from .._results.display import printable
from .._results.estimates import Estimates
from .._results.fit import restraint_of, traits_of
from .._results.glm_result import GLMResult
from .._results.hypotheses import places_of
from .._results.remarks import REASONS
from .._results.summary import name_of_ratios
from .._runtime.extras import require
from ._common import COLOURED, legend, subplots

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_MOST_NAMED = 50
_LONGEST_NAME = 45
_MOST_STEPS = 1000  # More than a curve has pixels.
_MOST_CURVES = 1000


def _has_intervals(fit: GLMResult) -> bool:
    if not isinstance(fit, GLMResult):
        raise TypeError(f"this needs a result of glm or solve_glm, not a {type(fit).__name__}")
    if fit.std_errors is None or restraint_of(fit):
        return False
    return not fit.x.size or bool(np.isfinite(fit.std_errors).any())


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}\u2026{name[-half:]}"


def coefficients(
    fit: GLMResult,
    *terms: str,
    level: float = 0.95,
    exponentiate: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the estimates, with intervals if the fit has a covariance and no penalty.

    Parameters
    ----------
    fit : GLMResult
    *terms : str
        Terms or coefficients. By default all but the intercept. Of more than 50, those that are
        furthest from 0 are shown, measured in standard errors if there are any.
    level, exponentiate
        As for `GLMResult.summary`.
    ax : Axes, optional
        By default that of a new figure.

    Returns
    -------
    Axes
    """
    has_intervals = _has_intervals(fit)
    summary = fit.summary(level, exponentiate=exponentiate)
    own = Estimates.of(fit)
    places = [j for term in terms for j in places_of(fit, term)] or range(fit.coef.size)
    row_of = {place: row for row, place in enumerate(own.places.tolist())}
    rows, title = np.array([row_of[j] for j in places if j in row_of]), None
    if not rows.size:
        raise ValueError('the model has no coefficient to plot but any "Intercept"')
    if rows.size > _MOST_NAMED:
        errors = own.errors if own.errors is not None and has_intervals else 1.0
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = np.abs(own.values / errors)[rows]
        title = f"the {_MOST_NAMED} strongest of {rows.size}"
        rows = rows[np.sort(np.argsort(-sizes, kind="stable")[:_MOST_NAMED])]
    columns = {name: column[rows] for name, column in summary._columns.items()}
    if ax is None:
        ax = subplots(1, 1.2 + 0.24 * max(rows.size, 4))

    heights, estimates = np.arange(rows.size), columns["estimate"]
    names = [_shortened(printable(summary._names[row])) for row in rows]
    if has_intervals:
        ax.hlines(heights, columns["lower"], columns["upper"], color="C0")
    reasons = (REASONS.get(doubt) for doubt in own.doubts[rows])
    names = [f"{name} ({x[0]})" if x else name for name, x in zip(names, reasons, strict=True)]
    ax.plot(estimates, heights, "o", color="C0", markersize=4)
    ax.axvline(float(exponentiate), color="black", linewidth=0.6)
    if exponentiate:
        ticker = require("matplotlib.ticker", "plot")
        ax.set_xscale("log")
        decades = np.ptp(np.log10(ax.get_xlim()))
        if decades < 4:
            steps = (1, 2, 5) if decades > 1.2 else (1, 1.5, 2, 3, 5, 7)
            locator = ticker.LogLocator(subs=steps) if decades > 0.5 else ticker.MaxNLocator(6)
            ax.xaxis.set(major_locator=locator, minor_locator=ticker.NullLocator())
            ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(heights, names, parse_math=False)
    ax.set_ylim(rows.size - 0.5, -0.5)
    label = name_of_ratios(traits_of(fit)) if exponentiate else "estimates"
    ax.set_xlabel(label + f", with {100 * level:g}% intervals" * has_intervals)
    ax.grid(alpha=0.3)
    if title:
        ax.set_title(title, loc="right", fontsize="small")
    return ax


def survival(
    fit: GLMResult,
    new: Any,
    times: ArrayLike | None = None,
    *,
    labels: Sequence[Any] | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
    **rows: Any,
) -> Axes:
    """Plot a Cox model's survival curve for each new row, with a band if the fit has a covariance.

    Beyond ten rows the curves are grey, with no bands, and at most a thousand are drawn.

    Parameters
    ----------
    fit : GLMResult
    new : table or matrix
    times : array_like, optional
        By default those of the events.
    labels : sequence, optional
        A name for each row.
    level : float
    ax : Axes, optional
        By default that of a new figure.
    **rows
        The `strata` and `offset` of `GLMResult.predict_survival`.

    Returns
    -------
    Axes
    """
    has_intervals = _has_intervals(fit) and fit._hazard_variances is not None
    if fit.baseline is None:
        raise ValueError("only a Cox model has survival curves")
    count = len(fit.predict_survival(new, [0], **rows))
    if labels is not None and len(labels) != count:
        raise ValueError(f"labels has {len(labels)} entries, but there are {count} rows")
    if times is None:
        times = np.unique(fit.baseline.times)
        most = int(np.clip(_MOST_STEPS * _MOST_CURVES * 10 // max(count, 1), 20, _MOST_STEPS))
        if times.size > most:  # Even in probability and in time.
            ranks = np.linspace(0, times.size - 1, most // 2).astype(int)
            times = np.union1d(times[ranks], np.linspace(times[0], times[-1], most // 2))
        times = np.append(min(np.nextafter(times[0], -np.inf), 0), times)
    times = np.sort(as_entries(times, "times"))
    has_bands = has_intervals and count <= COLOURED
    interval = "confidence" if has_bands else None
    curves = fit.predict_survival(new, times, interval=interval, level=level, **rows)
    if ax is None:
        ax = subplots(1, 4.5)

    style: dict[str, Any] = {"drawstyle": "steps-post"}
    if count > COLOURED:
        drawn = curves[:: -(-count // _MOST_CURVES)]
        ax.plot(times, drawn.T, color="0.3", alpha=len(drawn) ** -0.4, linewidth=0.6, **style)
    lines: list[Any] = []
    for k, curve in enumerate(curves if count <= COLOURED else ()):
        name = f"row {k}" if labels is None else str([*labels][k])
        lines += ax.plot(times, curve[:, 0] if has_bands else curve, f"C{k}", label=name, **style)
        if has_bands:
            _, lower, upper = curve.T
            ax.fill_between(times, lower, upper, step="post", color=f"C{k}", alpha=0.2, linewidth=0)
    if len(lines) > 1 or (lines and labels is not None):
        legend(ax, lines)
    ax.set(xlabel="time", ylim=(0, 1.02))
    ax.set_ylabel("survival" + f", with {100 * level:g}% bands" * has_bands)
    ax.grid(alpha=0.3)
    return ax
