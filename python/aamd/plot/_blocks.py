"""Plots of smooth terms and of random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.smooths import basis_at, names_of
from .._input.labels import listing
from .._results.blocks import ByTerm, predicted_effects, smooth_ranges
from .._results.display import printable
from .._results.distributions import critical_value
from .._results.formats import stored_design
from .._results.glm_result import GLMResult
from .._results.uncertainty import require_free
from ._common import subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200
_SIDE = 60  # Of a surface's grid.
_MOST_NAMED = 40
_MOST_DRAWN = 500


def _chosen(fit: GLMResult, kind: str, found: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    if not found:
        raise ValueError(f"the model has no {kind}")
    require_free(fit, "a plot")
    try:
        return [ByTerm(found)[name] for name in names or found]
    except KeyError as error:
        raise ValueError(f"the model has no {kind} {error}. It has {listing([*found])}") from None


def _blocks_of(fit: GLMResult) -> dict[str, Any]:
    if not isinstance(fit, GLMResult):
        raise TypeError(f"this needs a result of glm, not a {type(fit).__name__}")
    return fit._blocks or {"groups": [], "smooths": []}


def _panels(count: int, height: float, axes: Any) -> list[Axes]:
    if axes is None:
        columns = 1 if count == 1 else 2 if count in (2, 4) else 3
        rows = -(-count // columns)
        axes = np.ravel(subplots(rows, height * rows, columns, share_x=False))
        for unused in axes[count:]:
            unused.remove()
        return list(axes[:count])
    if len(given := np.ravel(axes)) != count:
        raise ValueError(f"axes must have {count} entries, one for each panel")
    return list(given)


def smooths(fit: GLMResult, *terms: str, level: float = 0.95, axes: Any = None) -> list[Axes]:
    """Plot each smooth term on the link's scale: a curve with its band, or a surface.

    Parameters
    ----------
    fit : GLMResult
    *terms : str
        Keys of `fit.edf`. By default all smooths of one or two variables.
    level : float
        Of the pointwise band. A surface is pale where its band holds 0.
    axes : list of Axes, optional
        By default those of a new figure.

    Returns
    -------
    list of Axes
    """
    blocks, design = _blocks_of(fit), stored_design(fit._reader)
    variables = design.variables if design else []
    each = [term for term in (design.smooths if design else []) for _ in names_of(term, variables)]
    parts = zip(blocks["smooths"], each, smooth_ranges(blocks), strict=True)
    found = {part[0]["name"]: part for part in parts if len(part[1].members) <= 2}
    chosen = _chosen(fit, "smooth of one or two variables", found, terms)
    panels, critical = _panels(len(chosen), 3.2, axes), critical_value(level, fit._test_dof)
    for ax, (smooth, term, own) in zip(panels, chosen, strict=True):
        is_curve = len(term.members) == 1
        count = _POINTS if is_curve else _SIDE
        grid = np.meshgrid(*(np.linspace(low, high, count) for low, high in term.ranges))
        basis = basis_at(term, np.column_stack([side.ravel() for side in grid]))
        values = basis @ smooth["coef"]
        reach = critical * np.sqrt(
            ((basis @ blocks["joint"][own, own]) * basis).sum(axis=1).clip(0)
        )
        names = [printable(variables[j].name) for j in term.members]
        if is_curve:
            ax.fill_between(grid[0], values - reach, values + reach, color="C0", alpha=0.25, lw=0)
            ax.plot(grid[0], values, color="C0")
            ax.axhline(0, color="black", linewidth=0.6)
            names.append(f"effect, with a {100 * level:g}% band")
        else:
            size = np.abs(values).max() or 1.0
            filled = ax.contourf(
                *grid, values.reshape(_SIDE, -1), 14, cmap="RdBu_r", vmin=-size, vmax=size
            )
            excess = (reach - np.abs(values)).reshape(_SIDE, -1)
            ax.contourf(*grid, excess, [0, np.inf], colors="white", alpha=0.6)
            ax.figure.colorbar(filled, ax=ax)
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
        ax.set_title(
            f"{printable(smooth['name'])}, edf {smooth['edf']:.1f}",
            fontsize="medium",
            parse_math=False,
        )
    return panels


def effects(fit: GLMResult, *groups: str, level: float = 0.95, axes: Any = None) -> list[Axes]:
    """Plot the predicted random effects in order, with intervals, by group and column.

    The intervals are lme4's, which take the other coefficients and the variances as known. Of more
    than 500 levels, as many are shown at even ranks.

    Parameters
    ----------
    fit : GLMResult
    *groups : str
        Keys of `fit.variances`. By default all.
    level : float
    axes : list of Axes, optional
        By default those of a new figure.

    Returns
    -------
    list of Axes
    """
    blocks = _blocks_of(fit)
    found = {own["levels"]["name"]: own for own in blocks["groups"]}
    chosen = _chosen(fit, "group of random effects", found, groups)
    columns = [(group, c) for group in chosen for c in range(len(group["names"]))]
    panels, critical = _panels(len(columns), 4.5, axes), critical_value(level, np.inf)
    by_level = predicted_effects(blocks)
    for ax, (group, c) in zip(panels, columns, strict=True):
        name, order = group["levels"]["name"], np.argsort(group["effects"][c], kind="stable")
        ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).round().astype(int)
        values = group["effects"][c, order[ranks]]
        reach = critical * np.sqrt(
            group["conditional"][c * (len(group["names"]) + 1), order[ranks]]
        )
        is_named = len(order) <= _MOST_NAMED
        ax.hlines(ranks, values - reach, values + reach, color="C0", alpha=1 if is_named else 0.3)
        ax.plot(values, ranks, "o", color="C0", markersize=4 if is_named else 1.5)
        ax.axvline(0, color="black", linewidth=0.6)
        if is_named:
            labels = list(by_level[name])
            ax.set_yticks(
                ranks,
                [printable(str(labels[k])) for k in order],
                fontsize="small",
                parse_math=False,
            )
        ax.set_ylabel(printable(name) + ", by rank" * (not is_named), parse_math=False)
        ax.set_xlabel(
            f"{printable(group['names'][c])}, with {100 * level:g}% intervals", parse_math=False
        )
    return panels
