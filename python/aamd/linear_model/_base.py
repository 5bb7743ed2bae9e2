"""What every estimator shares."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._fit.data import gathered
from .._fit.settings import Settings
from .._input.predictor import responder
from .._input.reals import Floats, as_flag, is_sparse
from .._input.rows import is_dask
from .._results import result as _results
from .._results.glm_result import GLMResult
from ._inputs import as_features, column_names
from ._scores import Accuracy, Explained, Gathered, summarize_blocks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class ConvergenceWarning(_results.ConvergenceWarning, exceptions.ConvergenceWarning):  # type: ignore[misc]
    """One warning that a filter for either library catches."""


def is_unset(value: Any) -> bool:
    """scikit-learn's get_params() has these words where it plans to change a parameter."""
    return value is None or (isinstance(value, str) and value in ("warn", "deprecated"))


def handed_on(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """For a parent's constructor. scikit-learn reads signatures, so each must name them all."""
    return {k: v for k, v in arguments.items() if k not in ("self", "__class__", *own)}


def failures(results: Sequence[_results.Result]) -> list[str | None]:
    return [_results.failure_of(result) for result in results]


def warn_of(outcomes: Sequence[str | None]) -> None:
    """Gives one warning for all the solves of a fit. Call it from `fit` itself."""
    failed = [outcome for outcome in outcomes if outcome is not None]
    if failed:
        context = f"{len(failed)} of {len(outcomes)} solves failed. " if len(outcomes) > 1 else ""
        warnings.warn(context + failed[0], ConvergenceWarning, stacklevel=3)


def gap_of(result: _results.Result) -> float:
    return math.inf if result.gap is None else result.gap


class LinearModel(BaseEstimator):  # type: ignore[misc]
    tol: float
    max_iter: int
    fit_intercept: bool
    coef_: Any
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _features(self, X: Any, reset: bool) -> Any:
        """Reads X, and records or compares the number and names of its columns."""
        features = as_features(X)
        if is_dask(X):
            from .._dask import blank

            X = blank(X)
        # The usual cases are settled here: scikit-learn is slow to read names, and its older
        # versions cannot read those of Polars 2.
        names = column_names(X)
        if names is not None and reset:
            self.feature_names_in_, self.n_features_in_ = names, names.size
        elif names is None and not hasattr(self, "feature_names_in_") and reset:
            self.n_features_in_ = X.shape[1] if is_dask(features) else features.shape[1]
        elif names is None or not hasattr(self, "feature_names_in_"):
            validate_data(self, X, reset=reset, skip_check_array=True)
        elif not np.array_equal(names, self.feature_names_in_):
            validate_data(self, X, reset=False, skip_check_array=True)  # Says how they differ.
            raise ValueError("The feature names should match those that were passed during fit.")
        return features

    def _begin_fit(self, X: Any, y: Any) -> Any:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        as_flag(self.fit_intercept, "fit_intercept")
        return self._features(X, reset=True)

    def _settings(self, verbose: int = 0, n_threads: int | None = None) -> Settings:
        return Settings(
            tol=self.tol, max_iter=self.max_iter, verbose=bool(verbose), n_threads=n_threads
        )

    def _dense_coef(self) -> Floats:
        coef = self.coef_.toarray() if is_sparse(self.coef_) else self.coef_
        return np.asarray(coef, dtype=np.float64)

    def _previous(self, outputs: int) -> Floats | None:
        """With `warm_start`, the last fit if its shape still suits: a row for each output, which
        ends with the intercept if one is fitted."""
        if not as_flag(self.warm_start, "warm_start") or not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(self._dense_coef())
        if coef.shape != (outputs, self.n_features_in_):
            return None
        if self.fit_intercept and hasattr(self, "intercept_"):
            return np.column_stack([coef, np.broadcast_to(self.intercept_, outputs)])
        return coef

    def _responder(self, response: Callable[[Floats], Any]) -> Callable[[Any, int], Any]:
        check_is_fitted(self)
        return responder(
            (self.coef_ if is_sparse(self.coef_) else self._dense_coef()).T,
            self.intercept_,
            response,
        )

    def _respond(self, X: Any, response: Callable[[Floats], Any]) -> Any:
        """`response` of the linear predictor; lazily, block by block, for a Dask collection."""
        respond, X = self._responder(response), self._features(X, reset=False)
        if not is_dask(X):
            return respond(X, 0)
        from .._dask import map_rows

        return map_rows(X, respond, respond(np.zeros((0, np.shape(self.coef_)[-1])), 0))

    def _summarize(
        self,
        measure: Accuracy | Explained | Gathered,
        response: Callable[[Floats], Any],
        X: Any,
        y: Any,
        sample_weight: Any,
    ) -> Any:
        respond, X = self._responder(response), self._features(X, reset=False)
        return summarize_blocks(measure, respond, X, y, sample_weight)


class LeastSquaresModel(RegressorMixin, LinearModel):  # type: ignore[misc]
    positive: bool

    def _bounds(self) -> tuple[float, None] | None:
        return (0.0, None) if as_flag(self.positive, "positive") else None

    def _keep(self, results: Sequence[GLMResult], several: bool) -> None:
        """A result for each target, of which y had `several` columns or was flat."""
        intercepts = np.array([result.intercept for result in results])
        self.intercept_ = intercepts if several else intercepts[0]
        self.n_iter_: Any = [result.nit for result in results]
        self.coef_ = np.array([result.coef for result in results])
        self.dual_gap_: Any = np.array([gap_of(result) for result in results])
        if len(results) == 1:
            self.coef_, self.dual_gap_ = self.coef_[0], self.dual_gap_[0]
            self.n_iter_ = self.n_iter_[0]

    def predict(self, X: Any) -> Any:
        """``X @ coef_.T + intercept_``; a lazy array if X is a Dask collection."""
        return self._respond(X, np.asarray)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The coefficient of determination, R^2."""
        if is_dask(X):
            measure = Explained(0)
            return measure.finish(self._summarize(measure, np.asarray, X, y, sample_weight))
        y, weights = gathered(y, "y"), gathered(sample_weight, "sample_weight")
        return float(r2_score(y, self.predict(X), sample_weight=weights))
