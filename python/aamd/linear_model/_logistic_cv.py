"""Logistic regression, with the penalty chosen by cross-validation."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from sklearn import config_context, get_config
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from .._fit.data import gathered
from .._fit.folds import Fold, reusable
from .._input.arrays import as_entries
from .._input.predictor import linear_predictor
from .._input.reals import Floats, as_flag
from .._input.rows import is_dask
from ._base import failures, gap_of, is_unset, warn_of
from ._classifier import LogisticModel, LogisticProblem, likeliest
from ._labels import Labels, read_labels
from ._logistic import LogisticRegression
from ._routing import route, router_of
from ._scorers import scorer_for
from ._scores import Gathered
from ._splits import cross_validate, split, thread_count

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._results.glm_result import GLMResult

Self = TypeVar("Self", bound="LogisticRegressionCV")


class _Path(NamedTuple):
    """One fold and l1_ratio. Each field has an entry for each C."""

    rows: list[Floats]
    scores: list[float]
    steps: list[int]
    outcomes: list[str | None]


def _take(value: Any, rows: int, test: NDArray[np.intp]) -> Any:
    """The test rows of metadata that has an entry for each row. Other metadata as it is."""
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return _safe_indexing(value, test) if shape[:1] == (rows,) else value


class LogisticRegressionCV(LogisticModel):
    """`LogisticRegression`, with the penalty of best cross-validated score. Minimizes::

        average(loss(y, X @ w + c), weights=s)
          + (l1_ratio_ * sum(abs(w)) + (1 - l1_ratio_) * sum(w**2) / 2) / (C_ * sum(s))

    Parameters
    ----------
    Cs : int or array_like, default 10
        The values of C, or how many to take from 1e-4 to 1e4 on a log scale.
    alphas : int or array_like, default 10
        The same as values of 1 / C, which count if `Cs` is left at 10.
    l1_ratios : array_like, optional
        The values of l1_ratio; by default only 0.
    cv : int, splitter or iterable of (train, test), default 5 stratified folds
    scoring : str or callable, default accuracy
    n_jobs : int, optional
        How many CPUs the folds share; -1 means all. By default the folds take turns, and each may
        use all.
    refit : bool, default True
        Fit to all rows at the best penalty, or else average the best fit of each fold.
    use_legacy_attributes : bool, default True
        Which of scikit-learn's two layouts the attributes have.
    penalty, fit_intercept, tol, max_iter, class_weight, verbose
        As for `LogisticRegression`.
    solver, dual, intercept_scaling, random_state
        Without effect, as for `LogisticRegression`.

    Attributes
    ----------
    Cs_, alphas_, l1_ratios_ : ndarray
    alpha_ : float
    C_, l1_ratio_ : float
        In the legacy layout, repeated for each row of `coef_`.
    scores_, n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs)
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs, len(coef_), n_dof)
        The last axis ends with the intercept, if one is fitted. In the legacy layout these three
        have the axes (n_folds, n_Cs, n_l1_ratios), the last only if `l1_ratios` is given; `scores_`
        and `coefs_paths_` are dicts by class, and `n_iter_` has a first axis of length 1.
    classes_, coef_, intercept_, dual_gap_, n_features_in_, feature_names_in_
        As for `LogisticRegression`. Without `refit`, `dual_gap_` is infinite.
    """

    __module__ = "aamd.linear_model"
    alphas: int | ArrayLike = 10  # For pickles of format 1.

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        l1_ratios: ArrayLike | None = None,
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: str | None = "auto",
        scoring: Any = None,
        solver: str = "lbfgs",
        tol: float = 1e-8,
        max_iter: int = 100_000,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool = True,
        alphas: int | ArrayLike = 10,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.dual = dual
        self.penalty = penalty
        self.scoring = scoring
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refit = refit
        self.intercept_scaling = intercept_scaling
        self.random_state = random_state
        self.use_legacy_attributes = use_legacy_attributes
        self.alphas = alphas

    def _grid(self) -> tuple[Floats, Floats]:
        """The values of C and of l1_ratio, from either spelling."""
        name = "Cs" if self._inverse_decides("Cs", "alphas", 10) else "alphas"
        values = getattr(self, name)
        if isinstance(values, Integral):
            Cs = np.logspace(-4, 4, max(int(values), 0))
        else:
            with np.errstate(divide="ignore"):
                Cs = as_entries(values, name) ** (1 if name == "Cs" else -1)
        if not Cs.size or not (Cs > 0).all():
            raise ValueError(f"{name} must be a positive count or positive values, not {values!r}")
        given = None if is_unset(self.l1_ratios) else self.l1_ratios
        fixed = self._l1_ratio_of_penalty(given, "l1_ratios")
        ratios = as_entries(given if fixed is None else fixed, "l1_ratios")
        if not ((ratios >= 0) & (ratios <= 1)).all():
            raise ValueError(f"l1_ratios must be between 0 and 1, not {given!r}")
        return (np.array([math.inf]) if self.penalty is None else Cs), ratios

    def _candidate(
        self, C: float, l1_ratio: float, classes: NDArray[Any], rows: Floats, result: GLMResult
    ) -> LogisticRegression:
        """The estimator that a fit to the fold's training rows would have given."""
        model = LogisticRegression(C=float(C), l1_ratio=float(l1_ratio))
        shared = "fit_intercept", "class_weight", "tol", "max_iter", "solver", "random_state"
        for name in (*shared, "n_features_in_", "feature_names_in_"):
            if hasattr(self, name):
                setattr(model, name, getattr(self, name))
        model.classes_ = classes
        model._set_rows(rows)
        model.n_iter_, model.dual_gap_ = np.array([result.nit]), gap_of(result)
        return model

    def _test_scores(
        self,
        X: Any,
        labels: Labels,
        test: NDArray[np.intp],
        candidates: list[LogisticRegression],
        metadata: dict[str, Any],
    ) -> list[float]:
        X, codes = _safe_indexing(X, test), labels.codes[test].astype(np.intp)
        extra = {name: _take(value, labels.codes.size, test) for name, value in metadata.items()}
        weights = extra.get("sample_weight")
        if weights is not None and not np.any(weights):
            raise ValueError("sample_weight is zero for every test row of a split of cv")
        if is_unset(self.scoring):
            scores = (linear_predictor(X, model.coef_.T, model.intercept_) for model in candidates)
            return [float(np.average(likeliest(s) == codes, weights=weights)) for s in scores]
        scorer = scorer_for(self.scoring, labels.classes)
        return [float(scorer(model, X, labels.classes[codes], **extra)) for model in candidates]

    # A splitter that needs groups asks for them itself.
    __metadata_request__fit = {"groups": False}  # noqa: RUF012

    def get_metadata_routing(self) -> Any:
        """Routes metadata to `cv` and `scoring`."""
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

        `groups` goes to `cv`. With metadata routing, it and `scoring` may request `params`.
        """
        Cs, ratios = self._grid()
        refit = as_flag(self.refit, "refit")
        self._warn_of_liblinear()
        given, X = X, reusable(self._begin_fit(X, y))
        # A scorer may read a DataFrame's columns by name.
        scored = given if hasattr(given, "columns") and not is_unset(self.scoring) else X
        labels = read_labels(X, y, sample_weight)
        for_splitter, for_scorer = route(self, "fit", params, labels.weights, groups)
        for_scorer = {name: gathered(value, name) for name, value in for_scorer.items()}
        weighted = labels.with_class_weight(self.class_weight)
        whole = LogisticProblem(X, weighted, self.fit_intercept)
        codes = labels.codes.astype(np.intp)
        # Stratified folds cannot outnumber the rows of the largest class.
        cv = int(np.clip(np.bincount(codes).max(), 2, 5)) if self.cv is None else self.cv
        folds = split(cv, X, labels.classes[codes], for_splitter, classifier=True)
        config = get_config()

        def run(fold: Fold, place: int, threads: int | None) -> _Path:
            training = weighted.reweighted(fold.training_weights(X.shape[0], weighted.weights))
            problem = LogisticProblem(X, training, self.fit_intercept)
            results = problem.solve_path(Cs, ratios[place], self._settings(n_threads=threads))
            rows = [problem.rows(result) for result in results]
            candidates = [
                self._candidate(C, ratios[place], labels.classes, fit, result)
                for C, fit, result in zip(Cs, rows, results, strict=True)
            ]
            # scikit-learn keeps its settings for each thread.
            with config_context(**config):
                scores = self._test_scores(scored, labels, fold.test, candidates, for_scorer)
            return _Path(rows, scores, [result.nit for result in results], failures(results))

        paths = cross_validate(run, folds, ratios.size, self.n_jobs, self.verbose)
        outcomes = [outcome for path in paths for outcome in path.outcomes]
        shape = len(folds), ratios.size, Cs.size
        scores = np.reshape([path.scores for path in paths], shape)
        rows = np.reshape([path.rows for path in paths], (*shape, whole.outputs, -1))
        # Ties go to the first C, and then to the first l1_ratio, as in scikit-learn.
        by_C = np.where(np.isnan(scores), -np.inf, scores).swapaxes(1, 2).reshape(len(folds), -1)
        best = by_C.sum(axis=0).argmax(keepdims=True) if refit else by_C.argmax(axis=1)
        best_C, best_ratio = np.divmod(best, ratios.size)
        C, l1_ratio = float(Cs[best_C].mean()), float(ratios[best_ratio].mean())
        chosen = rows[np.arange(len(folds)), best_ratio, best_C].mean(axis=0)
        self.dual_gap_ = math.inf
        if refit:
            settings = self._settings(n_threads=thread_count(self.n_jobs))
            result = whole.solve(C, l1_ratio, chosen, settings)
            chosen, self.dual_gap_ = whole.rows(result), gap_of(result)
            outcomes = failures([result]) + outcomes

        self.classes_, self.Cs_ = labels.classes, Cs
        self.alphas_, self.alpha_ = 1 / Cs, float(np.mean(1 / Cs[best_C]))
        self._set_rows(chosen)
        self.l1_ratios_ = np.array([None]) if is_unset(self.l1_ratios) else ratios
        self.C_: Any = C
        self.l1_ratio_: Any = l1_ratio
        self.scores_: Any = scores
        self.coefs_paths_: Any = rows
        self.n_iter_ = np.reshape([path.steps for path in paths], shape)
        # Where scikit-learn's default is "deprecated", it means the new layout.
        if self.use_legacy_attributes and str(self.use_legacy_attributes) != "deprecated":
            self._to_legacy_layout()
        warn_of(outcomes)
        return self

    def _to_legacy_layout(self) -> None:
        def rearranged(array: NDArray[Any]) -> NDArray[Any]:
            return array[:, 0] if is_unset(self.l1_ratios) else array.swapaxes(1, 2)

        keys = self.classes_[-len(self.coef_) :]
        self.C_, self.l1_ratio_ = np.full(keys.size, self.C_), np.full(keys.size, self.l1_ratio_)
        self.scores_ = {key: rearranged(self.scores_).copy() for key in keys}
        self.coefs_paths_ = {
            key: rearranged(self.coefs_paths_[..., k, :]) for k, key in enumerate(keys)
        }
        self.n_iter_ = rearranged(self.n_iter_)[None]

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **score_params: Any
    ) -> float:
        """The measure named by `scoring`. With routing, that may request `score_params`."""
        _, extra = route(self, "score", score_params, sample_weight)
        if is_unset(self.scoring):
            return super().score(X, y, sample_weight)
        check_is_fitted(self)
        if is_dask(X) and isinstance(self.scoring, str):
            return self._score_predictors(
                *self._summarize(Gathered(), np.asarray, X, y, sample_weight)
            )
        if is_dask(X):
            from .._dask import require_fixed_order

            require_fixed_order(X, "X", "y, which a callable scorer computes apart")
        extra = {name: gathered(value, name) for name, value in extra.items()}
        return float(scorer_for(self.scoring, self.classes_)(self, X, gathered(y, "y"), **extra))

    def _score_predictors(self, y: Any, predictors: Floats, weights: Floats | None) -> float:
        """A named scorer sees only predictions, so X can be replaced by its linear predictors."""
        identity = LogisticRegression(fit_intercept=False)
        identity.classes_ = self.classes_
        identity._set_rows(np.eye(predictors.shape[1]))
        extra = {} if weights is None else {"sample_weight": weights}
        # Older pickles may hold an intercept of minus infinity.
        predictors = np.nan_to_num(predictors, neginf=-1e300)
        return float(scorer_for(self.scoring, self.classes_)(identity, predictors, y, **extra))
