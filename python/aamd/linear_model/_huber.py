"""Huber's regression with a scale that is fitted too."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._fit.data import open_table
from .._fit.model import Model
from .._input.predictor import linear_predictor
from .._input.reals import Floats, as_number, check_finite
from ._base import LeastSquaresModel, failures, warn_of
from ._inputs import as_targets, as_weights, require_in_memory, total_weight

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="HuberRegressor")

_MOST_ROUNDS = 200
_COLLAPSE = 1e-8  # The scale stays above this share of y's own.
_ROUGH = 1e-4  # The tolerance of the fits while the scale is far off.


def _best_scale(residuals: Floats, weights: Floats | None, epsilon: float) -> float:
    """The root of mean(min(r^2, (epsilon s)^2)) = s^2. Newton's steps in s^2 come down to it."""
    squares = np.square(residuals)
    shares = np.full(len(squares), 1 / len(squares)) if weights is None else weights / weights.sum()
    parts, variance = squares * shares, math.inf
    while variance > 0:
        is_inside = (squares <= epsilon**2 * variance).astype(np.float64)
        slope = 1 - epsilon**2 * (1 - is_inside @ shares)
        last, variance = variance, float(is_inside @ parts / slope) if slope > 0 else variance
        if variance >= last * (1 - 1e-12):
            break
    return math.sqrt(variance)


class HuberRegressor(LeastSquaresModel):
    """Robust regression. With ``r = y - X @ w - c``, minimizes over w, c and the scale s::

        sum(sample_weight * s * (1 + H(r / s))) + alpha * sum(w**2)

    where H(z) is ``z**2`` up to ``abs(z) = epsilon``, and linear beyond.

    Parameters
    ----------
    epsilon : float, default 1.35
        At least 1.
    alpha : float, default 0.0001
    max_iter, warm_start, fit_intercept, tol
        As for `ElasticNet`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_, scale_ : float
    outliers_ : ndarray of shape (n_samples,)
        Whether each residual is beyond ``epsilon * scale_``.
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum at that scale.
    n_iter_ : int
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"
    scale_: float

    def __init__(
        self,
        *,
        epsilon: float = 1.35,
        max_iter: int = 100_000,
        alpha: float = 0.0001,
        warm_start: bool = False,
        fit_intercept: bool = True,
        tol: float = 1e-8,
    ) -> None:
        self.epsilon = epsilon
        self.max_iter = max_iter
        self.alpha = alpha
        self.warm_start = warm_start
        self.fit_intercept = fit_intercept
        self.tol = tol

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense or sparse."""
        require_in_memory(self, X)
        X = self._begin_fit(X, y)
        epsilon, alpha = as_number(self.epsilon, "epsilon"), as_number(self.alpha, "alpha")
        if not 1 <= epsilon < math.inf:
            raise ValueError(f"epsilon must be finite and at least 1, not {self.epsilon!r}")
        targets, weights = as_targets(X, y), as_weights(X, sample_weight)
        check_finite(targets, "y")
        table, total = open_table(X, targets, weights), total_weight(X, weights)
        previous, settings = self._previous(1), self._settings()
        x = None if previous is None else previous[0]
        # Some 1,000 rows give a start, which no outlier can spoil.
        some = (targets if weights is None else targets[weights > 0])[:: 1 + len(targets) // 1000]
        spread = np.abs(some - np.median(some) * self.fit_intercept)
        spread = float(np.median(spread) or spread.max()) or 1.0
        least = math.log(_COLLAPSE * spread)
        # Secants in log(s), within what is known to bracket the root.
        place = math.log(spread if previous is None else self.scale_)
        low, high, last, steps = -math.inf, math.inf, (math.nan, math.nan), 0
        settings.tol = self.tol if previous is not None else max(self.tol, _ROUGH)
        for _ in range(_MOST_ROUNDS):
            scale = math.exp(place)
            model = Model(
                "huber", alpha * scale / total, 0.0, self.fit_intercept, huber_delta=epsilon * scale
            )
            result = model.solve(table, x, settings)
            x, steps = result.x, steps + result.nit
            residuals = targets - linear_predictor(X, result.coef, result.intercept)
            miss = (
                max(math.log(_best_scale(residuals, weights, epsilon) or math.exp(least)), least)
                - place
            )
            if settings.tol != self.tol:
                settings.tol, place = self.tol if abs(miss) < 0.2 else settings.tol, place + miss
                continue
            low, high = (place, high) if miss > 0 else (low, place)
            is_settled = min(abs(miss), high - low) ** 2 <= max(self.tol / 100, 1e-20)
            if is_settled or not result.success:
                break
            stretch = (last[0] - place) / (miss - last[1]) if miss != last[1] else math.inf
            last = place, miss
            place += miss * (
                1 if math.isnan(stretch) else min(stretch, 1 / abs(miss) + 1) if stretch > 0 else 2
            )
            place = max(place if low < place < high else (low + high) / 2, least)
        self._keep([result], several=False)
        self.scale_, self.outliers_ = scale, np.abs(residuals) > epsilon * scale
        self.n_iter_, self.dual_gap_ = steps, 2 * total / scale * self.dual_gap_
        is_late = result.success and (settings.tol != self.tol or not is_settled)
        warn_of(["The scale does not settle."] if is_late else failures([result]))
        return self
