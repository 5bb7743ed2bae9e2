"""What a fitted model keeps, and the plain facts that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.loss import Family, Loss, Traits
from .blocks import ByTerm, predicted_effects
from .formats import stored_design, with_fields_of_format_4
from .remarks import Doubt, Remark
from .result import Result
from .survival import Baseline

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._input.reals import Floats


@dataclass(repr=False, eq=False)
class Fit(Result):
    """The state of a `GLMResult`, which describes the public fields."""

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
    _remarks: tuple[Remark, ...] = ()  # The parts of a message that says more than success.
    criterion: float | None = None
    _blocks: dict[str, Any] | None = None  # Random effects and smooths, as `solve_blocks` has them.
    power: float | None = None
    _link: str | None = None  # None means the family's usual one.
    _instrument_tests: tuple[Any, ...] = ()  # As the core's, each a list of (statistic, df, dof).

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_fields_of_format_4(state))

    @property
    def link(self) -> str | None:
        """The name of the link function."""
        return traits_of(self).link or None

    @property
    def thresholds(self) -> Floats | None:
        """Of an ordinal model: P(y <= classes[k]) is the inverse link of thresholds[k] - t."""
        return self.x[self.coef.size :].copy() if traits_of(self).is_ordinal else None

    @cached_property
    def effects(self) -> dict[str, dict[Any, Any]]:
        """For each absorbed factor or group, its levels' effects. A level of ``a:b`` is a tuple.

        Of absorbed effects only the sums over a row are determined. The first factor holds the
        intercept, and each other has a mean of zero. Levels that were dropped are absent.
        Random effects with several columns are arrays, in the order of `variances`.
        """
        if self._blocks is None:
            return effects_by_level(self._effects)
        return ByTerm(predicted_effects(self._blocks))

    @property
    def variances(self) -> dict[str, Floats]:
        """Each group's covariance matrix of random effects: any intercept, then the slopes."""
        groups = self._blocks["groups"] if self._blocks else []
        return ByTerm({own["levels"]["name"]: own["covariance"].copy() for own in groups})

    @property
    def edf(self) -> dict[str, float]:
        """The effective degrees of freedom of each smooth, and of random effects beside them."""
        if not (self._blocks and self._blocks["is_additive"]):
            return {}
        groups = {own["label"]: own["edf"] for own in self._blocks["groups"]}
        return ByTerm({own["name"]: own["edf"] for own in self._blocks["smooths"]} | groups)

    @property
    def smoothing(self) -> dict[str, Floats]:
        """Each smooth's `sp`, by penalty. It is infinite where no wiggle is left."""
        smooths = self._blocks["smooths"] if self._blocks else []
        return ByTerm({own["name"]: own["strengths"].copy() for own in smooths})

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "effects"}

    @property
    def terms(self) -> dict[str, range] | None:
        """The rows of `coef` that each term of the formula, or each column of the table, has."""
        return term_ranges(self._reader)

    @property
    def r_squared(self) -> float | None:
        """Of a Gaussian fit: the share of the null deviance that it explains.

        As in R, that is measured from zero if there is no intercept. Absorbed effects count.
        """
        if not traits_of(self).quadratic or self.deviance is None or not self.null_deviance:
            return None
        if self._blocks and not self._blocks["is_additive"]:
            return None
        return 1 - self.deviance / self.null_deviance

    @property
    def adjusted_r_squared(self) -> float | None:
        """The same by degrees of freedom. None under a penalty; a very large fit needs a
        covariance to count them."""
        share, rank, rows = self.r_squared, rank_of(self), all_observations(self)
        if share is None or rank is None or rows is None:
            return None
        rank /= math.prod(self.coef.shape[1:])
        spare = rows - has_constant(self)
        return 1 - (1 - share) * spare / (rows - rank) if rows > rank else None

    @property
    def within_r_squared(self) -> float | None:
        """Of a Gaussian fit: the share that the columns explain of what absorbed effects leave."""
        if self.deviance is None or not self._effects_deviance:
            return None
        return 1 - self.deviance / self._effects_deviance


def traits_of(fit: Any) -> Traits:
    """Of a fit or a predictor."""
    return Traits() if fit.family is None else Loss(fit.family, link=fit._link).traits


def is_on_edge(fit: Fit) -> bool:
    """Of its link's domain."""
    return any(code == "on_edge" for code, _, _ in fit._remarks)


def has_instruments(fit: Fit) -> bool:
    return bool((fit._reader or {}).get("endogenous"))


def term_ranges(state: dict[str, Any] | None) -> dict[str, range] | None:
    design = stored_design(state)
    return None if design is None else design.term_ranges


def effects_by_level(states: tuple[Any, ...]) -> dict[str, dict[Any, Any]]:
    return {state["name"]: Absorbed(**state).by_level() for state in states}


def doubts_of(fit: Fit) -> NDArray[Any]:
    """For each entry of x."""
    if fit._doubts is None:
        return np.zeros(fit.x.size, dtype=np.uint8)
    doubts, references = fit._doubts.copy(), (fit._reader or {}).get("references", [])
    if fit.coef.ndim == 1:
        doubts[[j for j in references if doubts[j] == Doubt.ALIASED]] = Doubt.REFERENCE
    return doubts


def tied_classes(fit: Fit) -> int:
    """How many neighbours in x have a meaning only by their differences."""
    return fit.coef.shape[1] if fit.coef.ndim == 2 and not traits_of(fit).quadratic else 1


def coefficient_names(fit: Fit) -> list[str]:
    """In the order of x."""
    names = list(fit.names or (f"x{j}" for j in range(len(fit.coef))))
    if traits_of(fit).is_ordinal and fit.classes is not None:
        return names + [f"{low}|{high}" for low, high in pairwise(fit.classes)]
    names += ["Intercept"] * (fit.x.size > fit.coef.size)
    if fit.coef.ndim == 1:
        return names
    classes = range(fit.coef.shape[1]) if fit.classes is None else fit.classes
    return [f"{name} | {label}" for name in names for label in classes]


def restraint_of(fit: Fit) -> str | None:
    """What holds the coefficients back, if anything does."""
    if fit._setup is not None:
        restraint: str | None = fit._setup["restraint"]
        return restraint
    # Before format 3 only this showed: a ridge leaves a fraction of a degree of freedom.
    return "a penalty" if (fit.residual_dof or 0) % 1 else None


def rank_of(fit: Fit) -> float | None:
    """How many coefficients and effects are independent on all rows, if nothing holds them back."""
    if restraint_of(fit) or not fit.success:
        return None
    if fit._blocks is not None:
        return fit.residual_dof and fit.n_observations and fit.n_observations - fit.residual_dof
    if fit._rank is None and fit.residual_dof is not None and fit.n_observations is not None:
        return round(fit.n_observations - fit.residual_dof)
    if not fit.coef.size and not fit._effects:
        return fit.x.size - (traits_of(fit).ties_classes and fit.x.size > 0)
    return fit._rank


def all_observations(fit: Fit) -> float | None:
    """With the separated rows and the singletons, on which nested fits are still compared."""
    return fit._all_observations or fit.n_observations


def has_constant(fit: Fit) -> bool:
    return fit.x.size > fit.coef.size or bool(fit._effects)
