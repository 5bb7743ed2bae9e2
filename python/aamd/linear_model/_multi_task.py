"""Penalized least squares for several targets that share their features."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from .._design.cases import Cases
from .._fit.model import Model
from .._input.rows import is_dask
from ._base import LeastSquaresModel, failures, gap_of, handed_on, warn_of
from ._inputs import as_targets, as_weights

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="MultiTaskElasticNet")


class MultiTaskElasticNet(LeastSquaresModel):
    """Selects the same features for all targets. Minimizes, over W and the intercepts c::

        average(sum((Y - X @ W - c)**2, axis=1), weights=sample_weight) / 2
          + alpha * (l1_ratio * sum(norm(W, axis=1)) + (1 - l1_ratio) * sum(W**2) / 2)

    Parameters
    ----------
    alpha, l1_ratio, fit_intercept, max_iter, tol, warm_start, copy_X, random_state, selection
        As for `ElasticNet`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_features)
    intercept_ : ndarray of shape (n_targets,)
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : int
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.random_state = random_state
        self.selection = selection

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense or sparse, and y, which has a column for each target."""
        X = self._begin_fit(X, y)
        if is_dask(X):
            raise TypeError("several targets need their rows in memory, not in Dask")
        targets, weights = as_targets(X, y, several=True), as_weights(X, sample_weight)
        if targets.ndim == 1:
            single = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(f"For mono-task outputs, use {single}")
        features, tasks = X.shape[1], targets.shape[1]
        model = Model(
            "gaussian", self.alpha, self.l1_ratio, self.fit_intercept, groups=np.arange(features)
        )
        rows, previous = Cases(X, targets if tasks > 1 else targets[:, 0].copy(), weights), None
        if (last := self._previous(tasks)) is not None:
            previous = last.T
        result = model.solve(rows.table(), previous, self._settings())
        self.coef_ = result.coef.reshape(features, tasks).T.copy()
        self.intercept_ = np.atleast_1d(result.intercept)
        self.n_iter_, self.dual_gap_ = result.nit, gap_of(result)
        warn_of(failures([result]))
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a CSR matrix."""
        return sparse.csr_matrix(self.coef_)


class MultiTaskLasso(MultiTaskElasticNet):
    """`MultiTaskElasticNet` with ``l1_ratio = 1``, and the same attributes."""

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        super().__init__(l1_ratio=1.0, **handed_on(locals()))
