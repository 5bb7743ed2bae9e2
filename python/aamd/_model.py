"""A generalized linear model as the core reads it, and the solves that every entry point shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.arrays import (
    NOTHING,
    Floats,
    as_entries,
    as_flag,
    as_floats,
    as_number,
    check_finite,
)
from ._input.bounds import read_bounds
from ._input.labels import as_codes
from ._native import core
from ._progress import Progress
from ._results import GLMResult
from ._settings import Settings, choice

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

_FAMILIES = ("gaussian", "logistic", "multinomial", "poisson", "gamma", "huber")


class Model:
    """A GLM's description in the form that the core reads. The core checks the values."""

    def __init__(
        self,
        family: str,
        alpha: float,
        l1_ratio: float,
        fit_intercept: bool,
        penalty_factor: ArrayLike | None = None,
        bounds: Any = None,
        huber_delta: float = 1.0,
        groups: Any = None,
        standardize: bool = False,
    ) -> None:
        self.family = choice(family, "family", _FAMILIES)
        self.alpha = as_number(alpha, "alpha")
        self.l1_ratio = as_number(l1_ratio, "l1_ratio")
        self.fit_intercept = bool(fit_intercept)
        self.huber_delta = as_number(huber_delta, "huber_delta")
        self.penalty_factor = self.lower = self.upper = NOTHING
        if penalty_factor is not None:
            self.penalty_factor = as_entries(penalty_factor, "penalty_factor")
        self._bounds = bounds
        self.groups = [] if groups is None else as_codes(groups, "groups").tolist()
        self.standardize = as_flag(standardize, "standardize")

    def _read_bounds(self, table: core.Table) -> None:
        """Their form depends on the number of features. An iterator can be read only once."""
        if self._bounds is not None:
            self.lower, self.upper = read_bounds(self._bounds, table.features)
            self._bounds = None

    def result(self, fields: dict[str, Any], features: int, classes: int) -> GLMResult:
        x = fields["x"]
        coef = x[: features * classes].copy()
        intercept = x[features * classes :].copy() if self.fit_intercept else np.zeros(classes)
        if classes == 1:
            return GLMResult(**fields, coef=coef, intercept=float(intercept[0]))
        return GLMResult(**fields, coef=coef.reshape(features, classes), intercept=intercept)

    def solve(self, table: core.Table, x0: ArrayLike | None, settings: Settings) -> GLMResult:
        """Never warns, so that an estimator can give one warning for many solves."""
        self._read_bounds(table)
        with Progress.of_steps(settings) as progress:
            raw, features, classes = core.solve_glm(table, self, as_start(x0), settings)
            progress.finish(raw)
        return self.result(settings.result_fields(raw), features, classes)

    def follow_path(
        self,
        table: core.Table,
        grid: Floats,
        count: int,
        eps: float,
        settings: Settings,
        keep: Callable[[int, float, GLMResult], None],
    ) -> None:
        """Calls ``keep(place in the grid, alpha, result)`` from the largest alpha down.

        An empty `grid` means `count` values from alpha_max down to `eps` times that. Never warns.
        """
        self._read_bounds(table)

        def report(
            place: int, alpha: float, raw: dict[str, Any], features: int, width: int
        ) -> None:
            keep(place, alpha, self.result(settings.result_fields(raw), features, width))
            progress.point(alpha, raw)

        with Progress(settings.verbose, "point", max(count, 0)) as progress:
            core.glm_path(table, self, grid, count, eps, settings, report)

    def solve_path(self, table: core.Table, grid: Floats, settings: Settings) -> list[GLMResult]:
        """The results in the order of the grid."""
        results: dict[int, GLMResult] = {}
        self.follow_path(
            table, grid, grid.size, 1.0, settings, lambda i, _, result: results.update({i: result})
        )
        return [results[place] for place in sorted(results)]

    def grid(self, table: core.Table, count: int, eps: float, settings: Settings) -> Floats:
        """The alphas that a path on these rows would take."""
        tops: list[float] = []
        self.follow_path(
            table, NOTHING, min(count, 1), eps, settings, lambda _, alpha, __: tops.append(alpha)
        )
        return tops[0] * np.geomspace(1.0, eps, count)


def as_start(x0: ArrayLike | None) -> Floats | None:
    if x0 is None:
        return None
    start = as_floats(x0, "x0")
    check_finite(start, "x0")
    return start.reshape(-1)
