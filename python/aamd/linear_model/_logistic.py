"""Logistic regression."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._input.reals import as_number
from ._base import failures, gap_of, warn_of
from ._classifier import LogisticModel, LogisticProblem
from ._labels import read_labels
from ._splits import thread_count

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="LogisticRegression")


class LogisticRegression(LogisticModel):
    """Binary or multinomial logistic regression. With ``t = X @ w + c``, minimizes over w and c::

        average(loss(y, t), weights=s)
          + (l1_ratio * sum(abs(w)) + (1 - l1_ratio) * sum(w**2) / 2) / (C * sum(s))

    where s is the sample weight times the class weight. The loss is ``log(1 + exp(t)) - y * t`` for
    two classes, and ``logsumexp(t) - t[y]`` for more.

    Parameters
    ----------
    penalty : {"auto", "l1", "l2", "elasticnet", None}
        By default `l1_ratio` and `C` decide. "l1" and "l2" fix `l1_ratio`; None makes `C` infinite.
    C : float, default 1
        The inverse strength of the penalty; infinity means none.
    alpha : float, default 1
        Another way to give 1 / C, which counts if `C` is left at 1.
    l1_ratio : float, default 0
    tol : float, default 1e-8
        Converged means that `dual_gap_` is at most `tol` times the objective's fall from w = 0.
    fit_intercept : bool, default True
    class_weight : dict or "balanced", optional
    max_iter : int, default 100000
    verbose : int, default 0
        Show progress if it is not zero.
    warm_start : bool, default False
        Start from the last fit.
    n_jobs : int, optional
        The most threads to use. By default OMP_NUM_THREADS, or else all CPUs.
    solver, dual, intercept_scaling, random_state
        Accepted as in scikit-learn, and without effect. The intercept is never penalized, so
        "liblinear" with an intercept draws a warning.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) for two classes, else (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
        A class whose rows have no weight gets one so low that its probability is below 1e-16.
    dual_gap_ : float
        A proven bound on the objective's distance from its minimum; infinite if none is known.
    n_iter_ : ndarray of shape (1,)
    n_features_in_, feature_names_in_
    """

    __module__ = "aamd.linear_model"
    alpha = 1.0  # For pickles of format 1.

    def __init__(
        self,
        penalty: str | None = "auto",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-8,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int = 100_000,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        alpha: float = 1.0,
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.alpha = alpha

    def _penalty(self) -> tuple[float, float]:
        """C and l1_ratio, from either spelling."""
        if self._inverse_decides("C", "alpha", 1):
            C = as_number(self.C, "C")
            if not C > 0:
                raise ValueError(f"C must be positive, not {self.C!r}")
        else:
            alpha = as_number(self.alpha, "alpha")
            if not 0 <= alpha < math.inf:
                raise ValueError(f"alpha must be finite and non-negative, not {self.alpha!r}")
            C = 1 / alpha if alpha else math.inf
        ratio = self._l1_ratio_of_penalty(self.l1_ratio, "l1_ratio")
        if ratio is None:
            ratio = as_number(self.l1_ratio, "l1_ratio")
        return (math.inf if self.penalty is None else C), ratio

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense, sparse or Dask, and labels that are numbers or strings."""
        C, l1_ratio = self._penalty()
        self._warn_of_liblinear()
        X = self._begin_fit(X, y)
        labels = read_labels(X, y, sample_weight).with_class_weight(self.class_weight)
        problem = LogisticProblem(X, labels, self.fit_intercept)
        settings = self._settings(self.verbose, thread_count(self.n_jobs))
        result = problem.solve(C, l1_ratio, self._previous(problem.outputs), settings)
        self.classes_ = labels.classes
        self._set_rows(problem.rows(result))
        self.n_iter_, self.dual_gap_ = np.array([result.nit]), gap_of(result)
        warn_of(failures([result]))
        return self
