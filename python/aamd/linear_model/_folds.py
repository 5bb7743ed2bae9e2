"""Cross-validation without copies of X: a fold is a weighting that is zero off its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.model_selection import check_cv

from .._input.arrays import Floats, as_integer, is_sparse
from .._input.rows import is_dask
from .._progress import Progress
from .._settings import default_threads
from ._inputs import compressed

if TYPE_CHECKING:
    from numpy.typing import NDArray

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Fold:
    train: NDArray[np.intp]
    test: NDArray[np.intp]

    def training_weights(self, rows: int, weights: Floats | None) -> Floats:
        # Counted, because a resampling splitter may repeat a row.
        counts = np.bincount(self.train, minlength=rows).astype(np.float64)
        return counts if weights is None else counts * weights


def reusable(X: Any) -> Any:
    """X in a form that every fold can view, so that any conversion happens once."""
    if is_dask(X):
        raise TypeError(
            "cross-validated estimators need X in memory; for Dask data use the estimator "
            "without CV, or aamd.glm_path"
        )
    if X.dtype not in (np.float32, np.float64) and X.dtype.kind in "biuf":
        X = X.astype(np.float64)
    if not is_sparse(X) and X.itemsize not in X.strides:
        X = np.ascontiguousarray(X)
    return compressed(X)


def split(cv: Any, X: Any, y: Any, params: dict[str, Any], classifier: bool) -> list[Fold]:
    rows = np.arange(X.shape[0])
    others = {name: value for name, value in params.items() if name != "groups"}
    splits = check_cv(cv, y, classifier=classifier).split(X, y, params["groups"], **others)
    folds = [Fold(rows[train], rows[test]) for train, test in splits]
    if not folds or not all(fold.train.size and fold.test.size for fold in folds):
        raise ValueError("cv must give at least one split, each with training and test rows")
    return folds


def thread_count(n_jobs: int | None) -> int | None:
    """`n_jobs` as scikit-learn counts it, where -1 is every CPU, but never more than there are."""
    if n_jobs is None:
        return None
    jobs, available = as_integer(n_jobs, "n_jobs"), default_threads()
    if jobs == 0:
        raise ValueError("n_jobs must not be 0")
    return min(jobs, available) if jobs > 0 else max(available + 1 + jobs, 1)


def cross_validate(
    run: Callable[[Fold, int, int | None], Outcome],
    folds: Sequence[Fold],
    ratios: int,
    n_jobs: int | None,
    verbose: int,
) -> list[Outcome]:
    """``run(fold, place of the l1_ratio, threads)`` for every pair, fold by fold.

    Solves release the GIL, so the jobs are threads, which share X and divide `n_jobs` CPUs.
    """
    tasks = [(fold, place) for fold in folds for place in range(ratios)]
    threads = thread_count(n_jobs)
    jobs = min(threads or 1, len(tasks))
    share = threads and threads // jobs

    def perform(task: tuple[Fold, int]) -> Outcome:
        return run(*task, share)

    pool = ThreadPoolExecutor(jobs)
    outcomes = []
    try:
        with Progress(bool(verbose), "path", len(tasks)) as progress:
            for outcome in pool.map(perform, tasks) if jobs > 1 else map(perform, tasks):
                outcomes.append(outcome)
                progress.advance()
    finally:
        # Ctrl-C reaches only this thread, and should not wait for the others.
        pool.shutdown(wait=len(outcomes) == len(tasks), cancel_futures=True)
    return outcomes
