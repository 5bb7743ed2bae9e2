"""A generalized linear model as the core reads it, and the solves that every entry point shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.design import Design
from .._design.loss import Family, Loss
from .._design.per_column import read_column_bounds, read_factors, read_groups
from .._design.reader import Purpose, Reader
from .._input.arrays import (
    NOTHING,
    Floats,
    as_flag,
    as_floats,
    as_number,
    check_finite,
)
from .._results.results import GLMResult, add_vocabulary
from .._results.survival import Baseline
from .._runtime.native import core
from .._runtime.warnings import warn_caller
from .progress import Progress
from .settings import Settings, choice, result_fields

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

_COVARIANCES = ("model", "robust", "HC1", "HC2", "HC3")


class Model:
    """A GLM's description in the form that the core reads. The core checks the values."""

    def __init__(
        self,
        family: Family,
        alpha: float,
        l1_ratio: float,
        fit_intercept: bool,
        penalty_factor: ArrayLike | None = None,
        bounds: Any = None,
        huber_delta: float = 1.0,
        groups: Any = None,
        standardize: bool = False,
        covariance: str | None = None,
    ) -> None:
        self.loss = Loss(family, huber_delta)
        self.alpha = as_number(alpha, "alpha")
        self.l1_ratio = as_number(l1_ratio, "l1_ratio")
        self.fit_intercept = bool(fit_intercept) and self.loss.name != "cox"
        self.penalty_factor = self.lower = self.upper = NOTHING
        self.groups: list[int] = []
        self._per_column: tuple[Any, Any, Any] | None = penalty_factor, bounds, groups
        self.covariance = (
            0 if covariance is None else 1 + choice(covariance, "covariance", _COVARIANCES)
        )
        self.standardize = as_flag(standardize, "standardize")

    def purpose(self, threads: int = 1, is_path: bool = False) -> Purpose:
        penalized = is_path or self.alpha > 0
        return Purpose(
            self.loss.name, self.fit_intercept, penalized, bool(self.covariance), threads
        )

    def follow(self, reader: Reader, table: core.Table) -> None:
        """Takes what a formula says: whether there is an intercept, and whether rows cluster."""
        design = reader.design
        self.fit_intercept = reader.purpose.intercept and not (design and design.absorbed)
        if reader.has_no_column:
            self._per_column = None
        if design is not None and design.clusters_itself and not self.covariance:
            self.covariance = 1 + _COVARIANCES.index("robust")
        self.bind(table, design)

    def bind(self, table: core.Table, design: Design | None = None) -> None:
        """Reads what is given for each column, once: an iterator cannot be read again."""
        if self._per_column is None:
            return
        (factors, bounds, groups), self._per_column = self._per_column, None
        if factors is not None:
            self.penalty_factor = read_factors(factors, design)
        if bounds is not None:
            self.lower, self.upper = read_column_bounds(bounds, table.features, design)
        if groups is not None:
            self.groups = read_groups(groups, table.features, design)

    def result(self, fields: dict[str, Any], features: int, classes: int) -> GLMResult:
        x = fields["x"]
        if "baseline" in fields:
            stratum, times, log_hazard = fields["baseline"]
            fields["baseline"] = Baseline(times, log_hazard, None, np.array(stratum, dtype=np.intp))
        fields["family"] = self.loss.family
        coef = x[: features * classes].copy()
        intercept = x[features * classes :].copy() if self.fit_intercept else np.zeros(classes)
        if classes == 1:
            return GLMResult(**fields, coef=coef, intercept=float(intercept[0]))
        return GLMResult(**fields, coef=coef.reshape(features, classes), intercept=intercept)

    def solve(self, table: core.Table, x0: ArrayLike | None, settings: Settings) -> GLMResult:
        """Never warns, so that an estimator can give one warning for many solves."""
        self.bind(table)
        with Progress.of_steps(settings) as progress:
            raw, features, classes = core.solve_glm(table, self, as_start(x0), settings)
            progress.finish(raw)
        return self.result(result_fields(raw), features, classes)

    def fit(
        self, table: core.Table, reader: Reader, x0: ArrayLike | None, settings: Settings
    ) -> GLMResult:
        """`solve`, with the result and any error in the user's words."""
        self.follow(reader, table)
        with reader.translating_errors():
            result = self.solve(table, x0, settings)
        add_vocabulary(result, reader)
        result._setup = self.setup(reader, self._restraint(result))
        if reader.has_no_column:
            _forget_column(result)
        if result.baseline is not None:
            result.baseline.strata = reader.levels.get("strata")
        if reader.findings is not None:
            result._weightings = reader.findings.weightings
            if reader.findings.has_fractional_repeats:
                warn_caller(
                    "sample_weight counts repeats of a row, so these errors are for a sample as "
                    "large as its sum; but it is not whole. For precisions, exposures or sampling "
                    "weights, pass weights= instead",
                    UserWarning,
                )
        if self.covariance:
            result._errors = _COVARIANCES[self.covariance - 1]
            if ways := len(table.clusterings).bit_length():
                result._errors = "clustered" + f" in {ways} ways" * (ways > 1)
        return result

    def _restraint(self, result: GLMResult) -> str | None:
        if self.alpha > 0:
            return "a penalty"
        if not self.lower.size + self.upper.size:
            return None
        is_fitted = self.penalty_factor < np.inf if self.penalty_factor.size else True
        sides = (side for side in (self.lower, self.upper) if side.size)
        is_held = any((is_fitted & (side == result.coef.T)).any() for side in sides)
        return "an active bound" if is_held else None

    def setup(self, reader: Reader, restraint: str | None) -> dict[str, Any]:
        """Plain state, with which `FittedRows` reads the rows as the fit did."""
        return {
            "restraint": restraint,
            "has_bounds": any(
                own.size and np.isfinite(own).any() for own in (self.lower, self.upper)
            ),
            "huber_delta": self.loss.huber_delta,
            "penalty_factor": self.penalty_factor.copy(),
            "purpose": {
                "intercept": reader.purpose.intercept,
                "penalized": reader.purpose.penalized,
            },
            "checksum": reader.checksum,
            "kept": None if reader.kept is None else core.checksum(reader.kept),
            "arguments": reader.arguments,
        }

    def follow_path(
        self,
        table: core.Table,
        grid: Floats,
        count: int,
        eps: float,
        settings: Settings,
        keep: Callable[[int, float, GLMResult], None],
        baselines: bool = False,
    ) -> None:
        """Calls ``keep(place in the grid, alpha, result)`` from the largest alpha down.

        An empty `grid` means `count` values from alpha_max down to `eps` times that. A Cox
        model's points have their `baselines` only on request. Never warns.
        """
        self.bind(table)

        def report(
            place: int, alpha: float, raw: dict[str, Any], features: int, width: int
        ) -> None:
            keep(place, alpha, self.result(result_fields(raw), features, width))
            progress.point(alpha, raw)

        with Progress(settings.verbose, "point", max(count, 0)) as progress:
            core.glm_path(table, self, grid, count, eps, baselines, settings, report)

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


def _forget_column(result: GLMResult) -> None:
    """The core needs a column, so a model without any was fitted beside one of zeros."""
    rest = slice(result.coef.size, None)
    result.x, result.coef, result.names = result.x[rest], result.coef[:0], []
    result._whitened = None
    if result.covariance is not None and result.std_errors is not None:
        result.covariance, result.std_errors = (
            result.covariance[rest, rest],
            result.std_errors[rest],
        )


def as_start(x0: ArrayLike | None) -> Floats | None:
    if x0 is None:
        return None
    start = as_floats(x0, "x0")
    check_finite(start, "x0")
    return start.reshape(-1)
