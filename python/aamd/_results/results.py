"""What the solvers return. Pickles refer to these classes by their public names."""

from __future__ import annotations

import enum
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import Absorbed
from .._input.rows import check_pairing
from .._runtime.warnings import warn_caller
from . import diagnostics, hypotheses
from .estimates import Estimates
from .formats import stored_design, with_fields_of_format_4
from .intervals import Interval
from .prediction import Predictor
from .summary import Summary
from .survival import Baseline, Steps
from .uncertainty import family_name

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._design.loss import Family
    from .._design.reader import Reader
    from .._input.arrays import Floats
    from .paths import PathResult


class ConvergenceWarning(UserWarning):
    """A solve ended without converging. The message names the cause and the remedy."""

    __module__ = "aamd"


class Status(str, enum.Enum):
    """How a solve ended. Each member equals its name as a string."""

    __module__ = "aamd"

    converged = "converged"
    max_iter = "max_iter"
    max_time = "max_time"
    stalled = "stalled"
    non_finite = "non_finite"
    unbounded = "unbounded"
    stopped = "stopped"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a callback receives after each step. `x` is a copy, which it may keep or change."""

    __module__ = "aamd"

    x: Floats
    fun: float
    nit: int
    residual: float


@dataclass(repr=False, eq=False)
class Result:
    """The outcome of a solve.

    Attributes
    ----------
    x : ndarray
        The solution, or the best point found.
    fun : float
        The objective at `x`, penalty included.
    status : Status
    message : str
        The cause of the ending, and the remedy.
    nit, nfev, n_backtracks : int
        Accepted steps, evaluations of the objective, and rejected trials.
    residual : float
        The largest entry of ``|grad f + q|``, with q a subgradient of the penalty.
    gap : float or None
        A duality bound on ``fun - F*``. For a model it is exact for an objective whose gradient
        differs from this one's by its rounding, 64 eps of its terms; for `minimize` it rests on
        `mu`. None where there is none, and `message` then says why.
    history : dict of ndarray, or None
        With ``history=True``: `fun`, `residual`, `L`, `alpha`, `mu`, `budget`, `backtracks`,
        `nfev` and `time`, where entry k describes the step to ``x_{k+1}``.
    """

    __module__ = "aamd"

    x: Floats
    fun: float
    status: Status
    message: str
    nit: int
    nfev: int
    n_backtracks: int
    residual: float
    gap: float | None
    history: dict[str, NDArray[Any]] | None

    @property
    def success(self) -> bool:
        """Whether the solve converged."""
        return self.status is Status.converged

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2e}"
        return (
            f"{type(self).__name__}(status={self.status}, fun={self.fun:.12g}, gap={gap}, "
            f"residual={self.residual:.2e}, nit={self.nit}, nfev={self.nfev})\n  {self.message}"
        )


@dataclass(repr=False, eq=False)
class GLMResult(Result):
    """A `Result` of `solve_glm`, whose `x` is ``coef.ravel()`` and then any fitted intercept.

    Attributes
    ----------
    coef : ndarray of shape (d,), or (d, K) for K classes or responses
    intercept : float, or ndarray of shape (K,)
        Zero without ``fit_intercept``.
    separating : tuple of int
        The columns that separate some or all rows, and so have no finite coefficients.
    family : str or object of aamd.families
    names : list of str, or None
        With a table, the name of each row of `coef`.
    classes : ndarray or None
        The labels of a classifier. With two, the second counts as 1. Or the names of several
        responses, from a table.
    deviance, null_deviance : float or None
        Twice the weighted sum of each row's loss above its least, and that of the null model.
    theta, huber_delta : float or None
        Of the negative binomial and the Huber family, as given or estimated.
    baseline : Baseline or None
        A Cox model's baseline hazard.
    n_observations : float or None
        The n of the degrees of freedom: the rows with weight, repeated as `sample_weight` says,
        without those that are dropped and the singletons.
    n_dropped : int
        The rows that ``aamd.glm(missing="drop")`` left out, and those that are separated.
    n_singletons : int
        The rows that have an absorbed level to themselves.
    n_events : float or None
        Of a Cox or a binary model.
    n_clusters : tuple of int
        For each way of clustering.
    covariance, std_errors : ndarray or None
        With `covariance`, in the order of `x`. NaN where the data do not determine them, and
        `summary` says why.
    dispersion : float or None
        With `covariance`, where the family has one.
    residual_dof, log_likelihood, aic, bic : float or None
        Without a penalty or an active bound, where the family has them.
    concordance : float or None
        Of a Cox fit: the share of comparable pairs in which the earlier event has the higher risk.
    """

    __module__ = "aamd"

    coef: Floats
    intercept: float | Floats
    separating: tuple[int, ...] = ()
    family: Family | None = None
    names: list[str] | None = None
    classes: NDArray[Any] | None = None
    deviance: float | None = None
    null_deviance: float | None = None
    theta: float | None = None
    baseline: Baseline | None = None
    n_dropped: int = 0
    covariance: Floats | None = None
    std_errors: Floats | None = None
    dispersion: float | None = None
    residual_dof: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    _errors: str | None = None  # "model", "robust" or "clustered".
    _reader: dict[str, Any] | None = None  # The state of the design.
    n_observations: float | None = None
    _weightings: tuple[str, ...] = ()
    _effects: tuple[Any, ...] = ()  # The state of each absorbed factor; from the core, its effects.
    _n_incomplete: int | None = None  # Of `n_dropped`. None means all.
    concordance: float | None = None
    # How the rows were read and the model was restrained, for what reads them again.
    _setup: dict[str, Any] | None = None
    # As the core's `GlmResult::rank`, its `Inference::whitened` and its `Baseline::variances`.
    _rank: float | None = None
    _whitened: tuple[Floats, Floats] | None = None
    _hazard_variances: tuple[Floats, Floats] | None = None
    huber_delta: float | None = None
    n_singletons: int = 0
    n_events: float | None = None
    n_clusters: tuple[int, ...] = ()
    bic: float | None = None
    _why_no_errors: str | None = None
    _needs: tuple[str, ...] | None = None  # The arguments that came with an entry for each row.
    # As the core's fields of these names.
    _all_observations: float | None = None
    _effects_deviance: float | None = None
    _test_dof: float = math.inf
    _is_repaired: bool = False
    _unmasked: Floats | None = None
    _doubts: NDArray[np.uint8] | None = None
    _aliases: tuple[Any, ...] | None = None
    _separation: tuple[Any, ...] | None = None
    _marks: tuple[Any, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_fields_of_format_4(state))

    def __str__(self) -> str:
        return str(self.summary())

    @property
    def params(self) -> dict[str, float]:
        """The estimates of `summary` by name. NaN for one that is aliased or separating."""
        estimates = Estimates.of(self)
        return dict(zip(estimates.names, estimates.values.tolist(), strict=True))

    @cached_property
    def effects(self) -> dict[str, dict[Any, float]]:
        """For each absorbed factor, its levels' effects. A level of ``a:b`` is a tuple.

        Only their sums over a row are determined. The first factor holds the intercept, and each
        other has a mean of zero. Levels that were dropped are absent.
        """
        return effects_by_level(self._effects)

    @property
    def terms(self) -> dict[str, range] | None:
        """The rows of `coef` that each term of the formula, or each column of the table, has."""
        return term_ranges(self._reader)

    @property
    def r_squared(self) -> float | None:
        """Of a Gaussian fit: the share of the null deviance that it explains.

        As in R, that is measured from zero if there is no intercept. Absorbed effects count.
        """
        if family_name(self) != "gaussian" or self.deviance is None or not self.null_deviance:
            return None
        return 1 - self.deviance / self.null_deviance

    @property
    def adjusted_r_squared(self) -> float | None:
        """The same by degrees of freedom. None under a penalty; a very large fit needs a
        covariance to count them."""
        share, rank, rows = (
            self.r_squared,
            hypotheses.rank_of(self),
            hypotheses.all_observations(self),
        )
        if share is None or rank is None or rows is None:
            return None
        rank /= math.prod(self.coef.shape[1:])
        spare = rows - hypotheses.has_constant(self)
        return 1 - (1 - share) * spare / (rows - rank) if rows > rank else None

    @property
    def within_r_squared(self) -> float | None:
        """Of a Gaussian fit: the share that the columns explain of what absorbed effects leave."""
        if self.deviance is None or not self._effects_deviance:
            return None
        return 1 - self.deviance / self._effects_deviance

    @property
    def _predictor(self) -> Predictor:
        centre = 0.0 if self.baseline is None else self.baseline.mean_predictor
        return Predictor.of(
            self, self.coef, self.intercept, self._effects, self.coef.shape[1:], vars(self), centre
        )

    def predict(
        self,
        X: Any,
        offset: ArrayLike | None = None,
        *,
        linear: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: ArrayLike | None = None,
    ) -> Any:
        """The mean response of each row, or with `linear` its linear predictor.

        That is the probability of ``classes[1]`` for a binary family, one for each class for the
        multinomial, and the risk relative to the mean row for Cox. It is NaN where the fit does not
        determine it. A table's columns and levels are matched by name. For a Dask collection it is
        a lazy array.

        ``interval="confidence"`` adds a last axis of estimate, lower and upper, which is made on
        the link's scale. For the Gaussian family, "prediction" covers a new row with its `weights`.
        Those and the `offset` must be given if the fit got them as arrays. One number serves
        all rows.
        """
        bounds = None if interval is None else Interval(self, interval, level)
        return self._predictor.predict(X, offset, linear, bounds, weights)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        strata: Any = None,
        offset: ArrayLike | None = None,
        interval: str | None = None,
        level: float = 0.95,
    ) -> Floats:
        """For a Cox model, each row's probability of no event up to each of the times.

        It is NaN beyond the last time at which a row of its stratum was seen.
        ``interval="confidence"`` adds a last axis of estimate, lower and upper, as R's `survfit`.
        """
        if self.baseline is None:
            raise ValueError(
                "only a Cox model has survival curves, and a path only since version 0.3"
            )
        bounds = None if interval is None else Interval(self, interval, level)
        predictor = self._predictor
        predictor.require("offset", offset)
        check_pairing({"X": X, "offset": offset, "strata": strata})
        rows = predictor.read(X, offset, strata, curves=True)
        scores = predictor.linear(rows)
        scores[predictor.undetermined(rows)] = np.nan
        steps = Steps(self.baseline, len(scores), times, rows.strata)
        hazards = steps.cumulative_hazards(scores)
        curves = (
            np.exp(-hazards) if bounds is None else bounds.around_curves(rows.X, steps, hazards)
        )
        return rows.restore(curves)

    def summary(self, level: float = 0.95, *, exponentiate: bool = False) -> Summary:
        """The table of coefficients: with `covariance`, also errors, tests and intervals.

        With `exponentiate`, the estimates and intervals are odds, rate or hazard ratios.
        """
        return Summary(self, level, exponentiate)

    def test(self, *what: Any, value: ArrayLike = 0) -> hypotheses.HypothesisTable:
        """One joint Wald test, under the fit's covariance. It is F where the summary has t.

        Parameters
        ----------
        *what : str, dict or matrix
            The name of a term or of a coefficient; a contrast such as ``{"a": 1, "b": -1}``; or
            contrasts in rows, with a column for each entry of `x`, whose intercept is last. A
            multinomial coefficient is its difference from the first class.
        value : float or array_like
            What they all equal under the hypothesis, or what each does.
        """
        return hypotheses.wald_test(self, what, value)

    def residuals(
        self, data: Any = None, y: Any = None, kind: str | None = None, **rows: Any
    ) -> Floats:
        """A residual for each row of the fit, and NaN for one that it dropped.

        Parameters
        ----------
        data, y
            The table of a formula fit, or the X and y of `solve_glm`. Other rows are refused.
        kind : {"deviance", "pearson", "response", "martingale", "schoenfeld"}
            By default the first. A Cox model has it and the last two, and Schoenfeld's have a row
            for each event, by stratum and time. The Huber and quantile families have only
            "response".
        **rows
            The `sample_weight`, `weights`, `offset` and `strata` that the fit got as arrays.
        """
        if isinstance(y, str) and kind is None:
            y, kind = None, y
        return diagnostics.residuals(self, data, kind, {"y": y, **rows})

    def influence(self, data: Any = None, y: Any = None, **rows: Any) -> diagnostics.Influence:
        """Each row's `leverage` and `cooks_distance`. The arguments are those of `residuals`."""
        return diagnostics.influence(self, data, {"y": y, **rows})

    def proportional_hazards(
        self, data: Any = None, y: Any = None, **rows: Any
    ) -> hypotheses.HypothesisTable:
        """Whether a Cox model's effects change with time, as R's `cox.zph`: a test for each term,
        and a global one. The arguments are those of `residuals`."""
        return hypotheses.proportional_hazards(self, data, {"y": y, **rows})


def term_ranges(state: dict[str, Any] | None) -> dict[str, range] | None:
    design = stored_design(state)
    return None if design is None else design.term_ranges


def effects_by_level(states: tuple[Any, ...]) -> dict[str, dict[Any, Any]]:
    return {state["name"]: Absorbed(**state).by_level() for state in states}


def add_vocabulary(result: GLMResult | PathResult, reader: Reader) -> None:
    """Gives a result the user's words."""
    result.classes = reader.classes
    if reader.design is not None:
        result.names, result._reader = list(reader.design.names), reader.design.state()
    pairs = zip(reader.absorbed, result._effects, strict=True)
    result._effects = tuple(vars(factor) | {"effects": effects} for factor, effects in pairs)
    incomplete = reader.findings.dropped if reader.findings else 0
    result.n_dropped += incomplete
    if isinstance(result, GLMResult):
        result._n_incomplete = incomplete
        result.message = naming_columns(result.message, result.names)


def naming_columns(message: str, names: list[str] | None) -> str:
    def named(numbers: re.Match[str]) -> str:
        return ", ".join(repr((names or [])[int(j)]) for j in numbers[0].split(", "))

    return re.sub(r"(?<= columns: )\d+(, \d+)*", named, message) if names else message


def failure_of(result: Result) -> str | None:
    """Why a solve did not converge, or None if it did."""
    return None if result.success else f"{result.status}: {result.message}"


def warn_unless_converged(result: Result, context: str = "") -> None:
    if result.status not in (Status.converged, Status.stopped):
        warn_caller(f"{context}{failure_of(result)}", ConvergenceWarning)
