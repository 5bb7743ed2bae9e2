"""Quantile regression."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

from .._fit.data import open_table
from .._fit.model import Model
from .._fit.settings import Settings
from ..families import Quantile
from ._base import LeastSquaresModel, failures, warn_of
from ._inputs import as_targets, as_weights

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="QuantileRegressor")


class QuantileRegressor(LeastSquaresModel):
    """A conditional quantile. With ``r = y - X @ w - c``, minimizes exactly, over w and c::

        average(maximum(quantile * r, (quantile - 1) * r), weights=sample_weight)
          + alpha * sum(abs(w))

    Parameters
    ----------
    quantile : float, default 0.5
    alpha : float, default 1
    fit_intercept : bool, default True
    solver, solver_options
        Accepted as in scikit-learn, and without effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : int
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # The default alpha leaves only the intercept.
        return tags

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense, sparse or Dask."""
        X = self._begin_fit(X, y)
        model = Model(Quantile(self.quantile), self.alpha, 1.0, self.fit_intercept)
        table = open_table(X, as_targets(X, y), as_weights(X, sample_weight))
        results = [model.solve(table, None, Settings())]
        self._keep(results, several=False)
        warn_of(failures(results))
        return self
