"""A generalized linear model as the core reads it, and the solves that every entry point shares."""

from __future__ import annotations

import re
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
from .progress import Progress
from .settings import Settings, choice, result_fields

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

# In the order of the core's enum, where the first is none: with clusters, the core chooses.
_COVARIANCES = ("auto", "model", "robust", "HC1", "HC2", "HC3")
_MOST_UNASKED = 3000  # Coefficients whose covariance takes 72 MB, and about a second.
_FRACTIONAL = (
    "sample_weight counts repeats of a row, so with a covariance it must be whole. For precisions, "
    "exposures or sampling weights, pass weights= instead"
)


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
        huber_delta: float | None = None,
        groups: Any = None,
        standardize: bool = False,
        covariance: str | None = None,
        unasked: bool = False,
    ) -> None:
        """With `unasked`, the covariance "auto" is one wherever that is defined and affordable, and
        else only with clusters."""
        self.loss = Loss(family, huber_delta)
        self.alpha = as_number(alpha, "alpha")
        self.l1_ratio = as_number(l1_ratio, "l1_ratio")
        self.fit_intercept = bool(fit_intercept) and self.loss.name != "cox"
        self.penalty_factor = self.lower = self.upper = NOTHING
        self.groups: list[int] = []
        self._per_column: tuple[Any, Any, Any] | None = penalty_factor, bounds, groups
        self.covariance = (
            0 if covariance is None else choice(covariance, "covariance", _COVARIANCES)
        )
        self._takes_clusters, self._unasked = (
            covariance is not None,
            unasked and covariance == "auto",
        )
        self.standardize = as_flag(standardize, "standardize")
        self.precision = NOTHING
        self.references: list[int] = []
        self.shortest = True  # As scikit-learn's estimators are, until there is a reader.

    def purpose(self, threads: int = 1, is_path: bool = False) -> Purpose:
        penalized = is_path or self.alpha > 0
        wants_errors = bool(self.covariance) or (self._unasked and not penalized)
        return Purpose(
            self.loss.name,
            self.fit_intercept,
            penalized,
            wants_errors,
            threads,
            self._takes_clusters or is_path,
        )

    def follow(self, reader: Reader, table: core.Table) -> None:
        """Takes what a formula says: whether there is an intercept, and how columns are aliased."""
        design = reader.design
        self.fit_intercept = reader.purpose.intercept and not (design and design.absorbed)
        if reader.has_no_column:
            self._per_column = None
        self.precision, self.shortest = reader.precision, False
        self.references = [] if design is None else design.references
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
            stratum, times, log_hazard, centre = fields["baseline"]
            fields["baseline"] = Baseline(
                times, log_hazard, None, np.array(stratum, dtype=np.intp), centre
            )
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
        fractional = reader.findings.fractional if reader.findings else frozenset()
        if "sample_weight" in fractional and (self.covariance or table.clusterings):
            raise ValueError(_FRACTIONAL)
        is_unasked = self._unasked and not table.clusterings
        why_not = self._why_not_unasked(table, reader) if is_unasked else None
        is_robust = self.loss.name == "quantile" or "weights" in fractional
        default = _COVARIANCES.index("robust" if is_robust else "model") * (
            is_unasked and not why_not
        )
        # Only a fit can tell whether a bound is active.
        self.covariance = self.covariance or default * (not self.has_bounds)
        with reader.translating_errors():
            result = self.solve(table, x0, settings)
            if default and not self.covariance and result.success and not self._restraint(result):
                self.covariance, first = default, result
                result = self.solve(
                    table, first.x, Settings(n_threads=settings.n_threads, tol=settings.tol)
                )
                result.nit, result.nfev, result.history = first.nit, first.nfev, first.history
        add_vocabulary(result, reader)
        vars(result).update(
            self.shared_fields(reader, self._restraint(result)), _why_no_errors=why_not
        )
        if reader.has_no_column:
            _forget_column(result)
        if result.baseline is not None:
            name_baseline(result.baseline, reader)
        if ways := len(table.clusterings).bit_length():
            result._errors = "clustered" + f" in {ways} ways" * (ways > 1)
        elif self.covariance:
            result._errors = _COVARIANCES[self.covariance]
        return result

    def _why_not_unasked(self, table: core.Table, reader: Reader) -> str | None:
        classes = (
            len(reader.classes)
            if reader.classes is not None and self.loss.name == "multinomial"
            else 1
        )
        size = (table.features + self.fit_intercept) * classes
        if self.alpha > 0:
            return "There are no errors or tests under a penalty."
        if reader.responses > 1:
            return "Several responses have no errors. Fit one at a time."
        if reader.findings and "sample_weight" in reader.findings.fractional:
            return f"There are no errors: {_FRACTIONAL}."
        if self.loss.name == "quantile" and reader.checksum is None:
            return "A quantile's errors need the rows in memory, not in Dask."
        if size > _MOST_UNASKED:
            return f'Errors for {size} coefficients are costly. Ask with covariance="model".'
        return None

    @property
    def has_bounds(self) -> bool:
        return any(own.size and np.isfinite(own).any() for own in (self.lower, self.upper))

    def _restraint(self, result: GLMResult) -> str | None:
        if self.alpha > 0:
            return "a penalty"
        if not self.lower.size + self.upper.size:
            return None
        is_fitted = self.penalty_factor < np.inf if self.penalty_factor.size else True
        sides = (side for side in (self.lower, self.upper) if side.size)
        is_held = any((is_fitted & (side == result.coef.T)).any() for side in sides)
        return "an active bound" if is_held else None

    def shared_fields(self, reader: Reader, restraint: str | None) -> dict[str, Any]:
        """Those of a result that every point of a path has too. They are plain state."""
        findings = reader.findings
        # With this, `FittedRows` reads the rows as the fit did.
        setup = {
            "restraint": restraint,
            "has_bounds": self.has_bounds,
            "huber_delta": self.loss.huber_delta,
            "penalty_factor": self.penalty_factor.copy(),
            "precision": self.precision,
            "fractional": tuple(findings.fractional) if findings else (),
            "purpose": {
                "intercept": reader.purpose.intercept,
                "penalized": reader.purpose.penalized,
            },
            "checksum": reader.checksum,
            "kept": None if reader.kept is None else core.checksum(reader.kept),
            "arguments": reader.arguments,
        }
        return {
            "_setup": setup,
            "_needs": reader.arguments,
            "_weightings": findings.weightings if findings else (),
        }

    def follow_path(
        self,
        table: core.Table,
        grid: Floats,
        count: int,
        eps: float | None,
        settings: Settings,
        keep: Callable[[int, float, GLMResult], None],
        baselines: bool = False,
        measures: bool = False,
    ) -> float:
        """Calls ``keep(place in the grid, alpha, result)`` from the largest alpha down.

        An empty `grid` means `count` values from alpha_max down to `eps` times that. A Cox
        model's points have their `baselines` only on request. If it `measures` such a grid, it
        returns the core's `AlphaScales::weakest`. Never warns.
        """
        self.bind(table)

        def report(
            place: int, alpha: float, raw: dict[str, Any], features: int, width: int
        ) -> None:
            keep(place, alpha, self.result(result_fields(raw), features, width))
            progress.point(alpha, raw)

        with Progress(settings.verbose, "point", max(count, 0)) as progress:
            return core.glm_path(
                table, self, grid, count, eps, baselines, measures, settings, report
            )

    def solve_path(self, table: core.Table, grid: Floats, settings: Settings) -> list[GLMResult]:
        """The results in the order of the grid."""
        results: dict[int, GLMResult] = {}
        self.follow_path(
            table, grid, grid.size, 1.0, settings, lambda i, _, result: results.update({i: result})
        )
        return [results[place] for place in sorted(results)]

    def grid(self, table: core.Table, count: int, eps: float | None, settings: Settings) -> Floats:
        """The alphas that a path on these rows would take."""
        ends: list[float] = []
        self.follow_path(
            table,
            NOTHING,
            min(count, 1 + (eps is None)),
            eps,
            settings,
            lambda _, alpha, __: ends.append(alpha),
        )
        return ends[0] * np.geomspace(1.0, eps or ends[-1] / ends[0], count)


def name_baseline(baseline: Baseline, reader: Reader) -> None:
    baseline.strata, baseline.follow_up = reader.levels.get("strata"), reader.follow_up


def _forget_column(result: GLMResult) -> None:
    """The core needs a column, so a model without any was fitted beside one of zeros."""
    rest = slice(result.coef.size, None)
    result.x, result.coef, result.names = result.x[rest], result.coef[:0], []
    result._whitened = result._unmasked = result._aliases = None
    result._doubts = None if result._doubts is None else result._doubts[rest]
    result.message = re.sub(r" What the other columns.*?columns: 0\.", "", result.message)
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
