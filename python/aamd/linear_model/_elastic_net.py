"""Penalized least squares."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from .._data import open_table
from .._input.arrays import check_finite
from .._input.rows import is_dask
from .._model import Model
from ._base import LeastSquaresModel, failures, gap_of, warn_of
from ._inputs import as_targets, as_weights

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="ElasticNet")


def _column(k: int, block: Any, first_row: int) -> Any:
    return block[:, k]


def _columns(y: Any) -> list[Any]:
    if y.ndim == 1:
        return [y]
    if not is_dask(y):
        check_finite(y, "y")  # Only here can the message name the column.
        return list(y.T)
    from .._dask import map_rows, width

    if hasattr(y, "iloc"):
        return [y.iloc[:, k] for k in range(width(y))]
    # Unlike indexing, this works where Dask does not know the width.
    return [map_rows(y, partial(_column, k), np.empty(0, y.dtype)) for k in range(width(y))]


class ElasticNet(LeastSquaresModel):
    """Least squares with L1 and L2 penalties. Minimizes, over w and the intercept c::

        average((y - X @ w - c)**2, weights=sample_weight) / 2
          + alpha * (l1_ratio * sum(abs(w)) + (1 - l1_ratio) * sum(w**2) / 2)

    Parameters
    ----------
    alpha : float, default 1
    l1_ratio : float, default 0.5
    fit_intercept : bool, default True
    max_iter : int, default 100000
        The limit on steps, for each target.
    tol : float, default 1e-8
        Converged means that `dual_gap_` is at most `tol` times the objective's fall from w = 0.
    warm_start : bool, default False
        Start from the last fit.
    positive : bool, default False
        Keep w non-negative.
    precompute, copy_X, random_state, selection
        Accepted as in scikit-learn, and without effect. X is never changed.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : int or list of int
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 100_000,
        copy_X: bool = True,
        tol: float = 1e-8,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    # Keeps check_input out of scikit-learn's metadata routing, as its own ElasticNet does.
    __metadata_request__fit = {"check_input": "$UNUSED$"}  # noqa: RUF012

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fit to X, which is dense, sparse or Dask, and y, which may have several columns.

        The input is checked whatever `check_input` is.
        """
        X = self._begin_fit(X, y)
        targets, weights = as_targets(X, y, several=True), as_weights(X, sample_weight)
        model = Model(
            "gaussian", self.alpha, self.l1_ratio, self.fit_intercept, bounds=self._bounds()
        )
        columns = _columns(targets)
        previous = self._previous(len(columns))
        results = [
            model.solve(
                open_table(X, column, weights),
                None if previous is None else previous[k],
                self._settings(),
            )
            for k, column in enumerate(columns)
        ]
        intercepts = np.array([result.intercept for result in results])
        self.intercept_ = intercepts if targets.ndim == 2 else intercepts[0]
        self.n_iter_: Any = [result.nit for result in results]
        self.coef_ = np.array([result.coef for result in results])
        self.dual_gap_: Any = np.array([gap_of(result) for result in results])
        if len(results) == 1:
            self.coef_, self.dual_gap_ = self.coef_[0], self.dual_gap_[0]
            self.n_iter_ = self.n_iter_[0]
        warn_of(failures(results))
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a CSR matrix."""
        return sparse.csr_matrix(np.atleast_2d(self.coef_))


class Lasso(ElasticNet):
    """Least squares with an L1 penalty. Minimizes, over w and the intercept c::

        average((y - X @ w - c)**2, weights=sample_weight) / 2 + alpha * sum(abs(w))

    The parameters and attributes are those of `ElasticNet`, with ``l1_ratio = 1``.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            copy_X=copy_X,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
        )
