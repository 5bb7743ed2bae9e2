"""Diagnostic panels of a fit's residuals."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.diagnostics import has_leverages, measure_influence, residual_kinds
from .._results.fit import restraint_of, traits_of
from .._results.fitted_rows import FittedRows
from .._results.glm_result import GLMResult
from .._runtime.extras import require
from ._common import subplots

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from .._input.reals import Floats

_MOST_POINTS = 3000  # Beyond this they are counted in cells.
_CELLS = 90
_LONELY = 2  # The rows of a cell with so few are still drawn, since outliers matter most.
_NAMED = 3


def _cloud(ax: Axes, x: Floats, y: Floats, trend: bool = True) -> None:
    """With the means of y over stretches of x that have equally many rows."""
    is_finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[is_finite], y[is_finite]
    if x.size <= _MOST_POINTS:
        ax.plot(x, y, "o", markersize=4.5 if x.size < 300 else 2.5, alpha=0.6, markeredgewidth=0)
    else:
        edges = [np.histogram_bin_edges([own.min(), own.max()], _CELLS) for own in (x, y)]
        column, row = (
            np.minimum(((own - e[0]) * (_CELLS / (e[-1] - e[0]))).astype(np.int32), _CELLS - 1)
            for own, e in zip((x, y), edges, strict=True)
        )
        cells = row * _CELLS + column
        counts = np.bincount(cells, minlength=_CELLS**2)
        norm = require("matplotlib.colors", "plot").LogNorm(0.1, max(counts.max(), 1))
        crowded = np.ma.masked_less_equal(counts.reshape(_CELLS, _CELLS), _LONELY)
        mesh = ax.pcolormesh(*edges, crowded, cmap="Blues", norm=norm, rasterized=True)
        mesh.sticky_edges.x[:] = mesh.sticky_edges.y[:] = []
        is_lonely = (counts <= _LONELY)[cells]
        ax.plot(x[is_lonely], y[is_lonely], "o", markersize=2, markeredgewidth=0)
    if trend and x.size >= 50:
        shares = np.linspace(0, 1, min(round(x.size**0.4), 40) + 1)[1:-1]
        groups = np.searchsorted(np.quantile(x[:: 1 + x.size // 50_000], shares), x)
        sizes = np.bincount(groups)
        ax.plot(*(np.bincount(groups, own)[sizes > 0] / sizes[sizes > 0] for own in (x, y)), "C3")


def _normal_quantiles(ax: Axes, values: Floats) -> None:
    """Of many rows, all in the tails and ever fewer toward the middle."""
    values = np.sort(values[np.isfinite(values)])
    ranks = np.arange(values.size)
    if values.size > _MOST_POINTS:
        half = np.geomspace(1, values.size / 2, _MOST_POINTS // 4).astype(int) - 1
        ranks = np.union1d(half, values.size - 1 - half)
    normal = NormalDist()
    expected = [normal.inv_cdf((rank + 0.5) / values.size) for rank in ranks.tolist()]
    ax.plot(expected, values[ranks], "o", markersize=3, markeredgewidth=0)
    if values.size:
        low, high = values[[values.size // 4, 3 * values.size // 4]]
        slope = (high - low) / (2 * normal.inv_cdf(0.75))
        ax.axline((0, (low + high) / 2), slope=slope, color="black", linewidth=0.6)


def _panel(ax: Axes, x: str, y: str, zero: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if zero:
        ax.axhline(0, color="black", linewidth=0.6)
    return ax


def residuals(
    fit: GLMResult,
    data: Any = None,
    y: Any = None,
    *,
    axes: Sequence[Axes] | None = None,
    **rows: Any,
) -> tuple[Axes, ...]:
    """Plot four panels of the residuals, as R's `plot` of a model.

    They are against the linear predictor, against normal quantiles, by size, and against the
    leverage, with the three largest Cook's distances marked by their rows' positions. Without
    leverages the last is in the order of the rows. A Cox model has two, of its martingale and
    deviance residuals. Red lines join local means, and many rows are shaded by their number.

    Parameters
    ----------
    fit : GLMResult
    data, y, **rows
        As for `GLMResult.residuals`.
    axes : sequence of Axes, optional
        One for each panel. By default those of a new figure.

    Returns
    -------
    tuple of Axes
    """
    if not isinstance(fit, GLMResult):
        raise TypeError(f"this needs a result of glm or solve_glm, not a {type(fit).__name__}")
    if fit.coef.ndim > 1 or traits_of(fit).is_ordinal:
        raise ValueError("these panels need one predictor for each row, not one for each class")
    count = 2 if traits_of(fit).is_survival else 4
    if axes is not None and np.array(axes).size != count:
        raise ValueError(f"axes must hold {count} Axes")
    own = FittedRows(fit, data, {"y": y, **rows})
    kind = residual_kinds(fit)[0]
    is_weightless = False if own.cases.weights is None else own.cases.weights == 0
    t, values = own.predictors, np.where(is_weightless, np.nan, own.residuals[kind])
    name = f"{kind} residual"
    influence = None
    if has_leverages(fit) and fit.success and not restraint_of(fit) and not fit._effects:
        influence = measure_influence(own)
    grid: Any = subplots(count // 2, 1.7 * count, 2, share_x=False) if axes is None else axes
    panels = tuple(np.ravel(grid))
    if count == 2:
        martingale = own.residuals["response"]
        _cloud(_panel(panels[0], "linear predictor", "martingale residual", True), t, martingale)
        _cloud(_panel(panels[1], "linear predictor", name, True), t, values, trend=False)
        return panels

    _cloud(_panel(panels[0], "linear predictor", name, True), t, values)
    if influence is None:
        places = np.arange(len(whole := own.restore(values)), dtype=np.float64)
        _cloud(_panel(panels[3], "row", name, True), places, whole)
    else:
        leverage, distance, dispersion = influence
        with np.errstate(divide="ignore", invalid="ignore"):
            units = np.where(leverage < 1, 1 / np.sqrt(dispersion * (1 - leverage)), np.nan)
            values, name = values * units, f"standardized {name}"
            pearson = np.where(is_weightless, np.nan, own.residuals["pearson"] * units)
        last = _panel(panels[3], "leverage", "standardized Pearson residual", True)
        _cloud(last, leverage, pearson, trend=False)
        leverage, pearson, distance = map(own.restore, (leverage, pearson, distance))
        for row in np.argpartition(-distance, min(_NAMED, distance.size - 1))[:_NAMED]:
            where = leverage[row], pearson[row]
            last.annotate(str(row), where, (3, 2), textcoords="offset points", fontsize="small")
        last.margins(y=0.1)
        last.set_xlim(0, 1.15 * np.nanmax(leverage) or 1)  # A balanced design has just one.
        last.locator_params(axis="x", nbins=5)
    _normal_quantiles(_panel(panels[1], "normal quantile", name), values)
    _cloud(_panel(panels[2], "linear predictor", f"\u221a|{name}|"), t, np.sqrt(np.abs(values)))
    return panels
