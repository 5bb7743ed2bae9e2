"""Penalized least squares."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin

from .._fit.data import open_table
from .._fit.model import Model
from .._input.arrays import as_entries
from .._input.reals import check_finite
from .._input.rows import is_dask
from .._input.weights import check_weights
from ._base import LeastSquaresModel, failures, handed_on, warn_of
from ._inputs import as_targets, as_weights, total_weight

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="ElasticNet")
RidgeSelf = TypeVar("RidgeSelf", bound="Ridge")


def _column(k: int, block: Any, first_row: int) -> Any:
    return block[:, k]


def target_columns(y: Any) -> list[Any]:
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


class ElasticNet(MultiOutputMixin, LeastSquaresModel):  # type: ignore[misc]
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
        columns = target_columns(targets)
        previous = self._previous(len(columns))
        results = [
            model.solve(
                open_table(X, column, weights),
                None if previous is None else previous[k],
                self._settings(),
            )
            for k, column in enumerate(columns)
        ]
        self._keep(results, targets.ndim == 2)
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
        super().__init__(l1_ratio=1.0, **handed_on(locals()))


class Ridge(MultiOutputMixin, LeastSquaresModel):  # type: ignore[misc]
    """Least squares with an L2 penalty. Minimizes, over w and the intercept c::

        sum(sample_weight * (y - X @ w - c)**2) + alpha * sum(w**2)

    Parameters
    ----------
    alpha : float or array_like of shape (n_targets,), default 1
    fit_intercept, max_iter, tol, positive
        As for `ElasticNet`.
    copy_X, solver, random_state
        Accepted as in scikit-learn, and without effect. X is never changed.

    Attributes
    ----------
    coef_, intercept_, dual_gap_, n_features_in_, feature_names_in_
        As for `ElasticNet`.
    n_iter_ : ndarray of shape (n_targets,)
    solver_ : str
        As given.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 100_000,
        tol: float = 1e-8,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.solver = solver
        self.positive = positive
        self.random_state = random_state

    def fit(
        self: RidgeSelf, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> RidgeSelf:
        """Fit to X, which is dense, sparse or Dask, and y, which may have several columns."""
        X = self._begin_fit(X, y)
        targets, weights = as_targets(X, y, several=True), as_weights(X, sample_weight)
        columns, alphas = target_columns(targets), as_entries(self.alpha, "alpha")
        check_weights(alphas, "alpha")
        if alphas.size not in (1, len(columns)):
            raise ValueError(
                "Number of targets and number of penalties do not correspond: "
                f"{alphas.size} != {len(columns)}"
            )
        total = total_weight(X, weights)
        models = (
            Model("gaussian", alpha / total, 0.0, self.fit_intercept, bounds=self._bounds())
            for alpha in np.broadcast_to(alphas, len(columns))
        )
        results = [
            model.solve(open_table(X, column, weights), None, self._settings())
            for model, column in zip(models, columns, strict=True)
        ]
        self._keep(results, targets.ndim == 2)
        self.solver_ = self.solver
        self.n_iter_, self.dual_gap_ = np.atleast_1d(self.n_iter_), 2 * total * self.dual_gap_
        warn_of(failures(results))
        return self
