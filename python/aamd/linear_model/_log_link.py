"""Regression of counts and of positive amounts, with a log link."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.base import RegressorMixin

from .._fit.data import gathered, open_table
from .._fit.model import Model
from .._fit.settings import choice
from .._input.arrays import as_vector
from .._input.reals import as_number
from .._input.rows import is_dask
from ..families import Tweedie
from ._base import LinearModel, failures, gap_of, handed_on, warn_of
from ._inputs import as_targets, as_weights
from ._limits import MARGIN, at_limit
from ._scores import Explained

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="_LogLinkModel")

_NAMED: dict[float, str] = {0: "gaussian", 1: "poisson", 2: "gamma"}


def _has_counts(y: Any, weights: Any) -> bool:
    """Whether y is positive in any row that has weight."""
    if is_dask(y) or is_dask(weights):
        from .._dask import Rows, plain

        rows = Rows({"y": y, "sample_weight": weights})
        return bool(rows.reduce(lambda _, *blocks: _has_counts(*map(plain, blocks)), any))
    positive = as_vector(y, "y") > 0
    return bool(np.any(positive, where=weights is None or as_vector(weights, "sample_weight") > 0))


class _LogLinkModel(RegressorMixin, LinearModel):  # type: ignore[misc]
    l1_ratio = 0.0  # For pickles of format 1.

    def _tweedie_power(self) -> float:
        raise NotImplementedError

    def _response(self) -> Any:
        return np.exp if self._tweedie_power() > 0 else np.asarray

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        verbose: int = 0,
        l1_ratio: float = 0.0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.verbose = verbose
        self.l1_ratio = l1_ratio

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense, sparse or Dask."""
        X = self._begin_fit(X, y)
        power = self._tweedie_power()
        family = _NAMED.get(power) or Tweedie(power)
        model = Model(family, self.alpha, self.l1_ratio, self.fit_intercept)
        targets, weights = as_targets(X, y), as_weights(X, sample_weight)
        table, settings = open_table(X, targets, weights), self._settings(self.verbose)
        try:
            result = model.solve(table, self._previous(1), settings)
        except ValueError:
            # The core refuses counts that are all zero. Looking first would cost every fit a pass.
            if not (1 <= power < 2 and self.fit_intercept):
                raise
            limit = at_limit(Model(family, self.alpha, self.l1_ratio, False), table, settings)
            if _has_counts(targets, weights):
                raise
            result = replace(limit, intercept=-MARGIN / (2 - power))
        self.coef_, self.intercept_ = result.coef, np.float64(result.intercept)
        self.n_iter_, self.dual_gap_ = result.nit, gap_of(result)
        warn_of(failures([result]))
        return self

    def predict(self, X: Any) -> Any:
        """The mean response; a lazy array if X is a Dask collection."""
        return self._respond(X, self._response())

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """D^2, the fraction of the deviance that the model explains."""
        measure = Explained(self._tweedie_power())
        if is_dask(X):
            return measure.finish(self._summarize(measure, self._response(), X, y, sample_weight))
        mean = self.predict(X)
        weights = as_weights(mean, sample_weight)
        return measure.finish(measure.summarize(gathered(y, "y"), mean, weights))


class PoissonRegressor(_LogLinkModel):
    """Poisson regression, for y >= 0. With ``t = X @ w + c``, minimizes over w and c::

        average(exp(t) - y * t, weights=sample_weight)
          + alpha * (l1_ratio * sum(abs(w)) + (1 - l1_ratio) * sum(w**2) / 2)

    Parameters
    ----------
    alpha : float, default 1
    l1_ratio : float, default 0
    fit_intercept : bool, default True
    solver : str
        Accepted as in scikit-learn, and without effect.
    max_iter : int, default 100000
    tol : float, default 1e-8
        Converged means that `dual_gap_` is at most `tol` times the objective's fall from w = 0.
    warm_start : bool, default False
        Start from the last fit.
    verbose : int, default 0
        Show progress if it is not zero.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
        -37, for a mean below 1e-16, if y is zero in every row that has weight.
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : int
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"

    def _tweedie_power(self) -> float:
        return 1


class GammaRegressor(_LogLinkModel):
    """Gamma regression, for y > 0. With ``t = X @ w + c``, minimizes over w and c::

        average(y * exp(-t) + t, weights=sample_weight)
          + alpha * (l1_ratio * sum(abs(w)) + (1 - l1_ratio) * sum(w**2) / 2)

    The parameters and attributes are those of `PoissonRegressor`.
    """

    __module__ = "aamd.linear_model"

    def _tweedie_power(self) -> float:
        return 2


class TweedieRegressor(_LogLinkModel):
    """Regression with a variance in proportion to ``mean**power``. Minimizes, over w and c::

        average(deviance(y, mean), weights=sample_weight) / 2
          + alpha * (l1_ratio * sum(abs(w)) + (1 - l1_ratio) * sum(w**2) / 2)

    Parameters
    ----------
    power : float, default 0
        0 for least squares, or from 1 (Poisson) to 2 (gamma).
    link : {"auto", "identity", "log"}
        The identity at power 0, and else the logarithm. No other pair is convex in all of t, so
        any other is refused.

    The other parameters and the attributes are those of `PoissonRegressor`.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = "lbfgs",
        max_iter: int = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        verbose: int = 0,
        l1_ratio: float = 0.0,
    ) -> None:
        super().__init__(**handed_on(locals(), "power", "link"))
        self.power = power
        self.link = link

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.power != 0
        return tags

    def _tweedie_power(self) -> float:
        power = as_number(self.power, "power")
        choice(self.link, "link", ("auto", "identity", "log"))
        if power != 0 and not 1 <= power <= 2:
            raise ValueError(
                f"power={power:g} is not supported, since the loss is then not convex: use 0, or "
                "a power from 1 to 2"
            )
        if self.link not in ("auto", link := "log" if power else "identity"):
            raise ValueError(
                f"link={self.link!r} is not supported at power={power:g}, since the loss is then "
                f"not convex for every predictor: use link={link!r}"
            )
        return power
