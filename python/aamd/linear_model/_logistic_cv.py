"""Logistic regression, with the penalty chosen by cross-validation."""

from __future__ import annotations

import inspect
import math
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from sklearn import metrics
from sklearn.utils.validation import check_is_fitted

from .._input.arrays import Floats, as_entries
from ._base import as_flag, failures, gap_of, warn_of
from ._classifier import LogisticModel, LogisticProblem, likeliest
from ._folds import Fold, cross_validate, reusable, split, thread_count
from ._labels import Labels, read_labels
from ._logistic import LogisticRegression
from ._predictor import linear_predictor

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

Self = TypeVar("Self", bound="LogisticRegressionCV")


class _Path(NamedTuple):
    """One fold and l1_ratio. Each field has an entry for each C."""

    rows: list[Floats]
    scores: list[float]
    steps: list[int]
    outcomes: list[str | None]


def _is_unset(value: Any) -> bool:
    """scikit-learn's get_params() gives "warn" for a default that it plans to change."""
    return value is None or (isinstance(value, str) and value == "warn")


def _scorer(scoring: Any, classes: NDArray[Any]) -> Any:
    """A metric is told all the classes if it can be, since a test fold may lack one."""
    scorer = metrics.get_scorer(scoring)
    if isinstance(scoring, str) and hasattr(scorer, "_score_func"):
        accepted = inspect.signature(scorer._score_func).parameters
        known = {"labels": classes, **({"pos_label": classes[1]} if classes.size == 2 else {})}
        # get_scorer returned a copy, and has no public way to add to its arguments.
        scorer._kwargs = {k: v for k, v in known.items() if k in accepted} | scorer._kwargs
    return scorer


class LogisticRegressionCV(LogisticModel):
    """`LogisticRegression`, with the penalty of best cross-validated score. Minimizes::

        average(loss(y, X @ w + c), weights=s)
          + (l1_ratio_ * sum(abs(w)) + (1 - l1_ratio_) * sum(w**2) / 2) / (C_ * sum(s))

    Parameters
    ----------
    Cs : int or array_like, default 10
        The values of C, or how many to take from 1e-4 to 1e4 on a log scale.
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
    Cs_, l1_ratios_ : ndarray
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

    def _grid(self) -> tuple[Floats, Floats]:
        """The values of C and of l1_ratio, from either spelling."""
        if isinstance(self.Cs, Integral):
            Cs = np.logspace(-4, 4, max(int(self.Cs), 0))
        else:
            Cs = as_entries(self.Cs, "Cs")
        if not Cs.size or not (Cs > 0).all():
            raise ValueError(f"Cs must be a positive count or positive values, not {self.Cs!r}")
        given = None if _is_unset(self.l1_ratios) else self.l1_ratios
        fixed = self._l1_ratio_of_penalty(given, "l1_ratios")
        ratios = as_entries(given if fixed is None else fixed, "l1_ratios")
        if not ((ratios >= 0) & (ratios <= 1)).all():
            raise ValueError(f"l1_ratios must be between 0 and 1, not {given!r}")
        return (np.array([math.inf]) if self.penalty is None else Cs), ratios

    def _test_scores(
        self, X: Any, labels: Labels, test: NDArray[np.intp], path: list[Floats]
    ) -> list[float]:
        X, codes = X[test], labels.codes[test].astype(np.intp)
        weights = None if labels.weights is None else labels.weights[test]
        if weights is not None and not weights.any():
            raise ValueError("sample_weight is zero for every test row of a split of cv")
        scorer = None if _is_unset(self.scoring) else _scorer(self.scoring, labels.classes)
        extra = {} if weights is None else {"sample_weight": weights}
        scores = []
        for rows in path:
            model = LogisticRegression(fit_intercept=self.fit_intercept)
            model.classes_ = labels.classes
            model._set_rows(rows)
            if scorer is None:
                predicted = likeliest(linear_predictor(X, model.coef_.T, model.intercept_))
                scores.append(float(np.average(predicted == codes, weights=weights)))
            else:
                scores.append(float(scorer(model, X, labels.classes[codes], **extra)))
        return scores

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the penalty, then fit to all of X, dense or sparse. `groups` goes to `cv`."""
        Cs, ratios = self._grid()
        refit = as_flag(self.refit, "refit")
        self._warn_of_liblinear()
        X = reusable(self._begin_fit(X, y))
        labels = read_labels(X, y, sample_weight)
        weighted = labels.with_class_weight(self.class_weight)
        whole = LogisticProblem(X, weighted, self.fit_intercept)
        codes = labels.codes.astype(np.intp)
        # Stratified folds cannot outnumber the rows of the largest class.
        cv = int(np.clip(np.bincount(codes).max(), 2, 5)) if self.cv is None else self.cv
        folds = split(cv, X, labels.classes[codes], groups, classifier=True)

        def run(fold: Fold, place: int, threads: int | None) -> _Path:
            training = weighted.reweighted(fold.training_weights(X.shape[0], weighted.weights))
            problem = LogisticProblem(X, training, self.fit_intercept)
            results = problem.solve_path(Cs, ratios[place], self._settings(n_threads=threads))
            rows = [problem.rows(result) for result in results]
            scores = self._test_scores(X, labels, fold.test, rows)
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
        self._set_rows(chosen)
        self.l1_ratios_ = np.array([None]) if _is_unset(self.l1_ratios) else ratios
        self.C_: Any = C
        self.l1_ratio_: Any = l1_ratio
        self.scores_: Any = scores
        self.coefs_paths_: Any = rows
        self.n_iter_ = np.reshape([path.steps for path in paths], shape)
        if self.use_legacy_attributes:
            self._to_legacy_layout()
        warn_of(outcomes)
        return self

    def _to_legacy_layout(self) -> None:
        def rearranged(array: NDArray[Any]) -> NDArray[Any]:
            return array[:, 0] if _is_unset(self.l1_ratios) else array.swapaxes(1, 2)

        keys = self.classes_[-len(self.coef_) :]
        self.C_, self.l1_ratio_ = np.full(keys.size, self.C_), np.full(keys.size, self.l1_ratio_)
        self.scores_ = {key: rearranged(self.scores_).copy() for key in keys}
        self.coefs_paths_ = {
            key: rearranged(self.coefs_paths_[..., k, :]) for k, key in enumerate(keys)
        }
        self.n_iter_ = rearranged(self.n_iter_)[None]

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The measure named by `scoring`."""
        if _is_unset(self.scoring):
            return super().score(X, y, sample_weight)
        check_is_fitted(self)
        extra = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(_scorer(self.scoring, self.classes_)(self, X, y, **extra))
