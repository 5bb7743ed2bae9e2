"""A generalized linear model as the core reads it, and the solves that every entry point shares."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.design import Design
from .._design.loss import Family, Loss
from .._design.per_column import read_column_bounds, read_factors, read_groups
from .._design.reader import Purpose, Reader
from .._input.arrays import as_floats
from .._input.reals import NOTHING, Floats, as_flag, as_integer, as_number, check_finite
from .._results.glm_result import GLMResult
from .._results.result import Result, warn_unless_converged
from .._results.survival import Baseline
from .._runtime.native import core
from .progress import Progress
from .settings import Settings, choice, result_fields

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

RESAMPLED = ("jackknife", "bootstrap")
# In the order of the core's enum, where the first is none: with clusters, the core chooses.
COVARIANCES = ("auto", "model", "robust", "HC1", "HC2", "HC3", *RESAMPLED)
_DEFAULTS = {own.name: own.default for own in dataclasses.fields(GLMResult)}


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
        link: str | None = None,
    ) -> None:
        self.loss = Loss(family, huber_delta, link)
        self.alpha = as_number(alpha, "alpha")
        self.l1_ratio = as_number(l1_ratio, "l1_ratio")
        self.fit_intercept = bool(fit_intercept) and not self.loss.traits.is_survival
        self.penalty_factor = self.lower = self.upper = NOTHING
        self.groups: list[int] = []
        self._per_column: tuple[Any, Any, Any] | None = penalty_factor, bounds, groups
        self.errors = covariance
        self.covariance = 0 if covariance is None else choice(covariance, "covariance", COVARIANCES)
        self.standardize = as_flag(standardize, "standardize")
        self.penalty_matrix: Any = None
        self.precision = NOTHING
        self.references: list[int] = []
        self.endogenous: list[int] = []
        self.instruments: list[int] = []
        self.shortest = True  # As scikit-learn's estimators are, until there is a reader.
        self.resamples, self.seed = 1000, 0
        self.comparable: list[int] = []

    def set_draws(self, n_resamples: int | None, random_state: Any) -> None:
        """The bootstrap's."""
        if self.errors != "bootstrap":
            if n_resamples is not None:
                raise ValueError('n_resamples is for covariance="bootstrap"')
            return
        if n_resamples is not None:
            self.resamples = max(0, min(as_integer(n_resamples, "n_resamples"), 2**40))
        if not isinstance(random_state, np.random.Generator | np.random.RandomState):
            seed = None if random_state is None else as_integer(random_state, "random_state")
            if seed is not None and seed < 0:
                raise ValueError(f"random_state must not be negative, but it is {seed}")
            random_state = np.random.default_rng(seed)
        self.seed = int.from_bytes(random_state.bytes(8), "little")

    def purpose(self, threads: int = 1, is_path: bool = False, unasked: bool = False) -> Purpose:
        """`unasked` is as for `fit_model`."""
        penalized = is_path or self.alpha > 0
        wants_errors = bool(self.covariance) or (
            unasked and self.errors == "auto" and not penalized
        )
        takes_clusters = self.errors is not None or is_path
        return Purpose(
            self.loss.traits, self.fit_intercept, penalized, wants_errors, threads, takes_clusters
        )

    def follow(self, reader: Reader, table: core.Table) -> None:
        """Takes what a formula says: whether there is an intercept, and how columns are aliased."""
        design = reader.design
        self.fit_intercept = reader.purpose.intercept and not (design and design.absorbed)
        if reader.has_no_column:
            self._per_column = None
        self.precision, self.shortest = reader.precision, False
        self.references = [] if design is None else design.references
        if design is not None and design.instruments:
            self.endogenous, self.instruments = design.stage_columns()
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
        fields["_link"] = self.loss.traits.link
        size = features * classes
        coef, intercept = x[:size].copy(), x[size:] if self.fit_intercept else np.zeros(classes)
        if classes > 1:
            fields["coef"], fields["intercept"] = coef.reshape(features, classes), intercept.copy()
            fields["_effects"] = tuple(own.reshape(-1, classes) for own in fields["_effects"])
        else:
            fields["coef"] = coef
            fields["intercept"] = 0.0 if self.loss.traits.is_ordinal else float(intercept[0])
        result = GLMResult.__new__(GLMResult)  # Its __init__ takes as long as a small fit.
        result.__dict__ = _DEFAULTS | fields
        return result

    def solve(self, table: core.Table, x0: ArrayLike | None, settings: Settings) -> GLMResult:
        """Never warns, so that an estimator can give one warning for many solves."""
        self.bind(table)
        with Progress.of_steps(settings) as progress:
            raw, features, classes = core.solve_glm(table, self, as_start(x0), settings)
            progress.finish(raw)
        return self.result(result_fields(raw), features, classes)

    @property
    def has_bounds(self) -> bool:
        return any(own.size and np.isfinite(own).any() for own in (self.lower, self.upper))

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
            "_link": self.loss.traits.link,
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


def solve_plainly(solve: Callable[..., Any], x0: ArrayLike | None, settings: Settings) -> Result:
    """For a problem whose result is no more than x. `solve` takes the start and the settings."""
    with Progress.of_steps(settings) as progress:
        raw = solve(as_start(x0), settings)
        progress.finish(raw)
    result = Result(**result_fields(raw))
    warn_unless_converged(result)
    return result


def as_start(x0: ArrayLike | None) -> Floats | None:
    if x0 is None:
        return None
    start = as_floats(x0, "x0")
    check_finite(start, "x0")
    return start.reshape(-1)
