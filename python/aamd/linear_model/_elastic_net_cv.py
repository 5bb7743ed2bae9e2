"""Penalized least squares, with the penalty chosen by cross-validation."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._design.cases import Cases
from .._fit.folds import Fold, reusable
from .._fit.held_out import score_held_out
from .._fit.measures import Measure
from .._fit.model import Model
from .._input.arrays import as_entries
from .._input.reals import Floats, as_integer, as_number
from .._input.weights import check_weights
from ._base import LeastSquaresModel, failures, gap_of, handed_on, is_unset, warn_of
from ._inputs import as_targets, as_weights
from ._routing import route, router_of
from ._splits import cross_validate, split, thread_count

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


Self = TypeVar("Self", bound="_LeastSquaresCV")


class _LeastSquaresCV(LeastSquaresModel):
    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 100_000,
        tol: float = 1e-8,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def _model(self, alpha: float, l1_ratio: float) -> Model:
        return Model("gaussian", alpha, l1_ratio, self.fit_intercept, bounds=self._bounds())

    def _grid_size(self) -> int | None:
        """None if `alphas` is the grid itself."""
        if not is_unset(self.alphas) and not isinstance(self.alphas, Integral):
            return None
        if not is_unset(self.n_alphas):
            size = as_integer(self.n_alphas, "n_alphas")
        else:
            size = int(self.alphas) if isinstance(self.alphas, Integral) else 100
        if size < 1:
            raise ValueError(f"the number of alphas must be at least 1, not {size}")
        return size

    def _grids(self, table: Any, ratios: Floats) -> Floats:
        """A falling row of alphas for each l1_ratio, from all the data, so that folds share it."""
        size = self._grid_size()
        if size is None:
            alphas = as_entries(self.alphas, "alphas")
            check_weights(alphas, "alphas")
            return np.tile(np.sort(alphas)[::-1], (ratios.size, 1))
        eps = as_number(self.eps, "eps")
        settings = self._settings(n_threads=thread_count(self.n_jobs))
        # scikit-learn has no grid for a ridge, whose own is far longer than the default eps.
        ends = (None if ratio == 0 and eps == 1e-3 else eps for ratio in ratios)
        models = (self._model(0.0, ratio) for ratio in ratios)
        grids = np.array(
            [m.grid(table, size, end, settings) for m, end in zip(models, ends, strict=True)]
        )
        # Where nothing ever enters, any grid serves. This one is scikit-learn's.
        return np.where(grids[:, :1] > 1e-290, grids, np.finfo(float).resolution)

    # A splitter that needs groups asks for them itself.
    __metadata_request__fit = {"groups": False}  # noqa: RUF012

    def get_metadata_routing(self) -> Any:
        """Routes metadata to `cv`."""
        return router_of(self)

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, then fit to all of X, dense or sparse.

        `groups` goes to `cv`. With metadata routing, it may request `params`.
        """
        for_splitter, _ = route(self, "fit", params, sample_weight, groups)
        X = reusable(self._begin_fit(X, y))
        targets, weights = as_targets(X, y), as_weights(X, sample_weight)
        ratios = as_entries(getattr(self, "l1_ratio", 1.0), "l1_ratio")
        rows = Cases(X, targets, weights)
        table = rows.table()
        grids = self._grids(table, ratios)
        folds = split(self.cv, X, targets, for_splitter, classifier=False)

        def run(fold: Fold, place: int, threads: int | None) -> tuple[Floats, list[str | None]]:
            model, settings = self._model(0.0, ratios[place]), self._settings(n_threads=threads)
            measure = Measure("deviance", model.loss)
            held_out = score_held_out(model, measure, rows, fold, grids[place], settings)
            return held_out.means, held_out.failures

        paths = cross_validate(run, folds, ratios.size, self.n_jobs, self.verbose)
        errors = np.reshape([path[0] for path in paths], (len(folds), *grids.shape))
        best = np.unravel_index(errors.mean(axis=0).argmin(), grids.shape)
        alpha, l1_ratio = float(grids[best]), float(ratios[best[0]])
        settings = self._settings(n_threads=thread_count(self.n_jobs))
        result = self._model(alpha, l1_ratio).solve(table, None, settings)

        self.mse_path_ = np.squeeze(np.moveaxis(errors, 0, -1))
        self.alphas_ = grids if ratios.size > 1 and self._grid_size() else grids[0]
        self.alpha_ = alpha
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = l1_ratio
        self.coef_, self.intercept_ = result.coef, np.float64(result.intercept)
        self.n_iter_, self.dual_gap_ = result.nit, gap_of(result)
        warn_of(failures([result]) + [outcome for path in paths for outcome in path[1]])
        return self


class LassoCV(_LeastSquaresCV):
    """`Lasso`, with the alpha of least cross-validated error. Minimizes, over w and c::

        average((y - X @ w - c)**2, weights=sample_weight) / 2 + alpha_ * sum(abs(w))

    The parameters and attributes are those of `ElasticNetCV`, with ``l1_ratio = 1``.
    """

    __module__ = "aamd.linear_model"


class ElasticNetCV(_LeastSquaresCV):
    """`ElasticNet`, with the penalty of least cross-validated error. Minimizes, over w and c::

        average((y - X @ w - c)**2, weights=sample_weight) / 2
          + alpha_ * (l1_ratio_ * sum(abs(w)) + (1 - l1_ratio_) * sum(w**2) / 2)

    Parameters
    ----------
    l1_ratio : float or array_like, default 0.5
        One value, or several to choose from.
    eps : float, default 1e-3
        The ratio of the grid's last alpha to its first, at which w is zero. A ridge's grid
        starts where w is nearly zero, and at this default ends near least squares.
    alphas : int or array_like, default 100
        The size of the grid, or the grid itself.
    n_alphas : int, optional
        An older name for the size of the grid.
    cv : int, splitter or iterable of (train, test), default 5 folds
    verbose : int, default 0
        Show progress if it is not zero.
    n_jobs : int, optional
        How many CPUs the folds share; -1 means all. By default the folds take turns, and each may
        use all.
    fit_intercept, max_iter, tol, positive, precompute, copy_X, random_state, selection
        As for `ElasticNet`.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    mse_path_ : ndarray of shape (n_l1_ratios, n_alphas, n_folds), without axes of length 1
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As for `ElasticNet`.
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 100_000,
        tol: float = 1e-8,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        super().__init__(**handed_on(locals(), "l1_ratio"))
