"""Any model of `solve_glm` as an estimator."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._design.cases import Cases
from .._design.loss import Family, Loss
from .._design.reader import Reader
from .._fit.data import gathered, read_model
from .._fit.model import Model
from .._fit.settings import Settings
from .._fit.single import fit_model
from .._input.frame import Frame
from .._input.rows import is_dask
from .._results.prediction import as_multinomial
from .._runtime.native import core
from ..families import NegativeBinomial, Tweedie
from ._base import LinearModel, failures, gap_of, warn_of
from ._inputs import as_targets, as_weights, column_names

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="GLMRegressor")


def _in_memory(X: Any) -> Frame | None:
    return None if is_dask(X) else Frame.of(X)


def _by_position(values: Any) -> Any:
    return values.to_numpy() if hasattr(values, "iloc") and not is_dask(values) else values


def _is_table(X: Any) -> bool:
    return hasattr(X, "columns") if is_dask(X) else Frame.of(X) is not None


class GLMRegressor(RegressorMixin, LinearModel):  # type: ignore[misc]
    """`aamd.solve_glm` as an estimator, for any family. X may be a table with text in it.

    The parameters are the arguments of `solve_glm`, and those that go by row belong to `fit`.

    Attributes
    ----------
    result_ : GLMResult
        With `names`, `classes`, `std_errors` and `summary()`.
    coef_, intercept_
        The result's.
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : int
    n_features_in_, feature_names_in_
        Of the columns of X, before factors become indicators.
    """

    __module__ = "aamd.linear_model"
    link: str | None = None  # For pickles before format 4.

    def __init__(
        self,
        family: Family = "gaussian",
        *,
        link: str | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        huber_delta: float | None = None,
        groups: Any = None,
        standardize: bool = False,
        covariance: str | None = None,
        tol: float = 1e-8,
        max_iter: int = 100_000,
        max_time: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.penalty_factor = penalty_factor
        self.bounds = bounds
        self.huber_delta = huber_delta
        self.groups = groups
        self.standardize = standardize
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_threads = n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        name = self.family if isinstance(self.family, str) else type(self.family).__name__.lower()
        tags.target_tags.positive_only = name.startswith(
            ("poisson", "gamma", "tweedie", "negative", "quasi")
        )
        return tags

    def _features(self, X: Any, reset: bool) -> Any:
        """A table's columns are matched by name, which the result does."""
        if not _is_table(X):
            return super()._features(X, reset)
        if reset:
            self.__dict__.pop("feature_names_in_", None)
            self.n_features_in_ = len(
                frame.features if (frame := _in_memory(X)) is not None else X.columns
            )
            if (names := column_names(X)) is not None:
                self.feature_names_in_ = names
        return X

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Fit to X, which is a table, dense, sparse or Dask."""
        X = self._begin_fit(X, y)
        model = Model(
            self.family,
            self.alpha,
            self.l1_ratio,
            self.fit_intercept,
            self.penalty_factor,
            self.bounds,
            self.huber_delta,
            self.groups,
            self.standardize,
            self.covariance or "auto",
            self.link,
        )
        if not _is_table(X) and model.loss.traits.outcome == "number":
            y = as_targets(X, y)
        if not _is_table(X) or np.isscalar(sample_weight):
            sample_weight = as_weights(X, sample_weight)
        given = {"y": y, "sample_weight": sample_weight, "offset": offset}
        purpose = model.purpose()._replace(pairs_by_position=True)
        cases, reader = read_model(purpose, X, strata=strata, clusters=clusters, **given)
        table = cases.table()
        last = getattr(self, "result_", None) if self.warm_start else None
        suits = last is not None and len(last.coef) == table.features and last.coef.ndim == 1
        x0 = last.x[: table.features + model.fit_intercept] if last is not None and suits else None
        settings = Settings(
            tol=self.tol,
            max_iter=self.max_iter,
            max_time=self.max_time,
            verbose=bool(self.verbose),
            n_threads=self.n_threads,
        )
        self.result_ = result = fit_model(model, table, reader, x0, settings)
        self.coef_, self.intercept_ = result.coef, result.intercept
        self.n_iter_, self.dual_gap_ = result.nit, gap_of(result)
        warn_of(failures([result]))
        return self

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Any:
        """As `GLMResult.predict`."""
        check_is_fitted(self)
        return self.result_.predict(self._features(X, reset=False), _by_position(offset))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """D^2: the share of the deviance of the best intercept that the model explains.

        For the Gaussian family that is R^2.
        """
        check_is_fitted(self)
        result = self.result_
        scores = gathered(
            result.predict(self._features(X, reset=False), _by_position(offset), linear=True), "X"
        )
        family = self.family if result.theta is None else NegativeBinomial(result.theta)
        family = family if result.power is None else Tweedie(result.power)
        delta = result.huber_delta or self.huber_delta
        null = Model(family, 0.0, 0.0, True, huber_delta=delta, link=self.link)
        nothing = np.zeros((len(scores), 1))
        given = {"y": y, "sample_weight": sample_weight, "offset": offset, "strata": strata}
        found = Reader(null.purpose())
        cases = found.read(nothing, {name: gathered(x, name) for name, x in given.items()})
        worst = null.solve(cases.table(), None, Settings(n_threads=self.n_threads)).deviance
        if np.isnan(scores).any():
            return math.nan
        if found.classes is not None and result.classes is not None:
            cases = _renumbered(cases, found.classes.tolist(), result.classes.tolist())
        table = replace(cases, offset=None).table()
        loss = null.loss
        if result.thresholds is not None:
            loss, scores = Loss("multinomial"), as_multinomial(loss, result.thresholds, scores)
        deviance = core.scores(loss, 0, table, scores.reshape(1, -1), np.empty(0))[0]
        return float(1 - deviance / worst if worst else deviance == 0)


def _renumbered(cases: Cases, present: list[Any], fitted: list[Any]) -> Cases:
    if unseen := [label for label in present if label not in fitted]:
        raise ValueError(f"y has the label {unseen[0]!r}, which the fit did not see")
    if present == fitted:
        return cases
    places = np.array([fitted.index(label) for label in present], dtype=np.float64)
    return replace(cases, y=places[cases.y.astype(np.intp)])
