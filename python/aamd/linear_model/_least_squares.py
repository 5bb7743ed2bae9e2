"""Least squares with no penalty, and with a ridge that is chosen by cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV

from .._fit.data import open_table
from .._fit.model import Model
from .._fit.settings import Settings
from .._input.arrays import as_entries
from .._input.reals import Floats, as_flag, check_finite, is_sparse
from .._input.rows import is_dask
from ._base import LeastSquaresModel, failures, warn_of
from ._elastic_net import Ridge, target_columns
from ._inputs import as_targets, as_weights, require_in_memory, total_weight
from ._leave_one_out import CentredRows, leave_one_out
from ._routing import route, router_of
from ._splits import thread_count

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="LinearRegression")
RidgeSelf = TypeVar("RidgeSelf", bound="RidgeCV")

# The coefficients come from a direct solve, so a gap is all that they still need.
_GAP_ALONE = 2e-8
_ROUNDING = 1e-7  # Of a singular value that comes from its square.


class LinearRegression(MultiOutputMixin, LeastSquaresModel):  # type: ignore[misc]
    """Least squares. Where columns depend on each other, it gives the shortest minimizer.

    Parameters
    ----------
    fit_intercept, copy_X, tol, positive
        As for `ElasticNet`.
    n_jobs : int, optional
        The most threads to use.

    Attributes
    ----------
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As for `ElasticNet`.
    rank_, singular_
        Of the centred X, if it is dense. The singular values hold to seven digits of the largest.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        positive: bool = False,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.tol = tol
        self.n_jobs = n_jobs
        self.positive = positive

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense, sparse or Dask, and y, which may have several columns."""
        X = self._begin_fit(X, y)
        targets, weights = as_targets(X, y, several=True), as_weights(X, sample_weight)
        model = Model("gaussian", 0.0, 0.0, self.fit_intercept, bounds=self._bounds())
        settings = Settings(tol=self.tol, n_threads=thread_count(self.n_jobs))
        columns, is_dense = (
            target_columns(targets),
            not (is_sparse(X) or is_dask(X) or self.positive),
        )
        rows = CentredRows(X, weights, self.fit_intercept) if is_dense else None
        results = [
            model.solve(
                open_table(X, own, weights), rows.interpolant(own) if rows else None, settings
            )
            for own in columns
        ]
        self._keep(results, targets.ndim == 2)
        self.coef_ = np.atleast_2d(self.coef_) if targets.ndim == 2 else self.coef_
        if rows is not None:
            self.singular_, rank = rows.singular_values(), results[0]._rank
            is_real = self.singular_ > _ROUNDING * self.singular_[0]
            self.rank_ = int(is_real.sum() if rank is None else rank - self.fit_intercept)
            self.singular_[self.rank_ :] = 0
        warn_of(failures(results))
        return self


class _Given(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """For a scorer, whose X is then the predictions."""

    def predict(self, X: Floats) -> Floats:
        return X


class RidgeCV(MultiOutputMixin, LeastSquaresModel):  # type: ignore[misc]
    """`Ridge` at the best of some alphas; by default, by leaving out each row in turn.

    Parameters
    ----------
    alphas : array_like, default (0.1, 1, 10)
    fit_intercept : bool, default True
    scoring : str or callable, optional
        By default minus the mean squared error, or with `cv` R^2.
    cv : int, splitter or iterable, optional
    store_cv_results, alpha_per_target : bool, default False
        Only without `cv`.
    gcv_mode
        Accepted as in scikit-learn, and without effect.

    Attributes
    ----------
    coef_, intercept_, dual_gap_, n_features_in_, feature_names_in_
        As for `Ridge`.
    alpha_, best_score_ : float, or ndarray of shape (n_targets,)
    cv_results_ : ndarray of shape (n_samples, n_alphas) or (n_samples, n_targets, n_alphas)
        The weighted squared errors, or with `scoring` the predictions.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alphas: Any = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        scoring: Any = None,
        cv: Any = None,
        gcv_mode: str | None = None,
        store_cv_results: bool = False,
        alpha_per_target: bool = False,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.scoring = scoring
        self.cv = cv
        self.gcv_mode = gcv_mode
        self.store_cv_results = store_cv_results
        self.alpha_per_target = alpha_per_target

    def get_metadata_routing(self) -> Any:
        """To the splitter and the scorer."""
        return router_of(self)

    def fit(
        self: RidgeSelf, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> RidgeSelf:
        """Fit to X, which is dense or sparse, and y, which may have several columns."""
        require_in_memory(self, X)
        X = self._begin_fit(X, y)
        targets, weights = as_targets(X, y, several=True), as_weights(X, sample_weight)
        check_finite(targets, "y")
        alphas = as_entries(self.alphas, "alphas")
        if not (np.isfinite(alphas) & (alphas > 0 if self.cv is None else alphas >= 0)).all():
            raise ValueError("alphas must be finite and positive; with cv they may be 0")
        scorer_params = route(self, "fit", params, weights)[1]
        columns, starts = target_columns(targets), None
        if self.cv is None:
            starts = self._choose_by_rows(X, targets, weights, alphas, scorer_params)
        else:
            self._choose_by_folds(X, targets, weights, alphas, params)
        total, results = total_weight(X, weights), []
        for k, alpha in enumerate(np.broadcast_to(self.alpha_, len(columns))):
            model = Model("gaussian", alpha / total, 0.0, self.fit_intercept)
            start, settings = (
                (None, Settings()) if starts is None else (starts[k], Settings(tol=_GAP_ALONE))
            )
            results.append(model.solve(open_table(X, columns[k], weights), start, settings))
        self._keep(results, targets.ndim == 2)
        self.dual_gap_ = 2 * total * self.dual_gap_
        warn_of(failures(results))
        return self

    def _choose_by_folds(
        self, X: Any, y: Floats, weights: Any, alphas: Floats, params: dict[str, Any]
    ) -> None:
        for name in "store_cv_results", "alpha_per_target":
            if as_flag(getattr(self, name), name):
                raise ValueError(f"cv!=None and {name}=True are incompatible")
        ridge = Ridge(fit_intercept=self.fit_intercept)
        if get_config()["enable_metadata_routing"]:
            ridge.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        search = GridSearchCV(
            ridge,
            {"alpha": alphas},
            cv=self.cv,
            scoring=self.scoring,
            refit=False,
            error_score="raise",
        )
        search.fit(X, y, **params, **{} if weights is None else {"sample_weight": weights})
        self.alpha_, self.best_score_ = search.best_params_["alpha"], search.best_score_

    def _choose_by_rows(
        self, X: Any, y: Floats, weights: Any, alphas: Floats, scorer_params: dict[str, Any]
    ) -> Floats:
        """Returns each target's coefficients and intercept."""
        rows, Y = CentredRows(X, weights, self.fit_intercept), y.reshape(len(y), -1)
        with np.errstate(divide="ignore", invalid="ignore"):  # One row cannot be left out.
            found, coefs = leave_one_out(rows, Y, alphas)
        is_each = as_flag(self.alpha_per_target, "alpha_per_target") and Y.shape[1] > 1
        if self.scoring is None:
            np.square(found, out=found)
            scores = -np.einsum("itk->tk", found) / len(y)
            scores = scores if is_each else scores.mean(axis=0, keepdims=True)
        else:
            found = Y[:, :, None] - found / np.where(rows.roots > 0, rows.roots, 1)[:, None, None]
            scorer = check_scoring(self, self.scoring)
            parts = (
                zip(found.swapaxes(0, 1), Y.T, strict=True)
                if is_each
                else [(found.reshape(*y.shape, -1), y)]
            )
            scores = np.array(
                [
                    [
                        scorer(_Given(), own[..., k], target, **scorer_params)
                        for k in range(len(alphas))
                    ]
                    for own, target in parts
                ]
            )
        best = np.nan_to_num(scores, nan=-np.inf).argmax(axis=1)
        self.alpha_, self.best_score_ = alphas[best], scores[np.arange(len(best)), best]
        if not is_each:
            self.alpha_, self.best_score_ = float(self.alpha_[0]), float(self.best_score_[0])
        if as_flag(self.store_cv_results, "store_cv_results"):
            self.cv_results_ = found.reshape(*y.shape, -1)
        chosen = coefs[:, np.arange(Y.shape[1]), best].T
        return (
            np.column_stack([chosen, rows.shares @ Y - chosen @ rows.means])
            if self.fit_intercept
            else chosen
        )
