"""Collects the points of a path as they are solved."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._input.arrays import NOTHING, as_entries, as_integer, as_number
from ._model import Model
from ._native import core
from ._results import GLMResult, PathResult, Status, name_separating_columns, warn_unless_converged
from ._settings import Settings


def path_settings(options: dict[str, Any]) -> Settings:
    settings = Settings(**options)
    if settings.history:
        raise TypeError("a path keeps no history; call solve_glm at the alpha of interest")
    return settings


class _PathRecord:
    """Writes each point into its place, so that the coefficients are held only once."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._coefs = NOTHING
        self._points: dict[int, tuple[Any, ...]] = {}
        self._failed: tuple[float, GLMResult] | None = None

    def keep(self, place: int, alpha: float, result: GLMResult) -> None:
        if not self._points:
            self._coefs = np.zeros((self._count, *result.coef.shape))
        self._coefs[place] = result.coef
        gap = math.inf if result.gap is None else result.gap
        self._points[place] = alpha, result.intercept, gap, result.nit, result.status
        if self._failed is None and result.status not in (Status.converged, Status.stopped):
            self._failed = alpha, result

    def warn(self, X: Any) -> None:
        """Once for all the points that failed."""
        if self._failed is not None:
            alpha, result = self._failed
            ended = Status.converged, Status.stopped
            count = sum(point[-1] not in ended for point in self._points.values())
            name_separating_columns(result, X)
            context = f"{count} of {self._count} points, the first at alpha={alpha:.3g}: "
            warn_unless_converged(result, context)

    def result(self) -> PathResult:
        """In the order of the grid. A callback may have stopped the path before its end."""
        places = sorted(self._points)
        alphas, intercepts, gaps, nits, statuses = zip(
            *map(self._points.__getitem__, places), strict=True
        )
        return PathResult(
            alphas=np.array(alphas),
            coefs=self._coefs if len(places) == self._count else self._coefs[places],
            intercepts=np.array(intercepts),
            gaps=np.array(gaps),
            nits=np.array(nits),
            statuses=statuses,
        )


def follow_grid(
    model: Model,
    table: core.Table,
    alphas: Any,
    n_alphas: Any,
    eps: Any,
    settings: Settings,
    X: Any,
) -> PathResult:
    """The path for the user's description of a grid. Warns if points fail."""
    grid = NOTHING if alphas is None else as_entries(alphas, "alphas")
    count = as_integer(n_alphas, "n_alphas") if alphas is None else grid.size
    path = _PathRecord(count)
    model.follow_path(table, grid, count, as_number(eps, "eps"), settings, path.keep)
    path.warn(X)
    return path.result()
