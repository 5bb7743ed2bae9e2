"""scikit-learn's `cv` and `n_jobs`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sklearn.model_selection import check_cv

from .._fit.folds import Fold, Outcome, folds_of, run_in_parallel
from .._input.reals import as_integer
from .._runtime.threads import default_threads


def split(cv: Any, X: Any, y: Any, params: dict[str, Any], classifier: bool) -> list[Fold]:
    others = {name: value for name, value in params.items() if name != "groups"}
    splits = check_cv(cv, y, classifier=classifier).split(X, y, params["groups"], **others)
    return folds_of(splits, X.shape[0])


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
    """``run(fold, place of the l1_ratio, threads)`` for every pair, fold by fold."""
    tasks = [partial(run, fold, place) for fold in folds for place in range(ratios)]
    return run_in_parallel(tasks, thread_count(n_jobs), bool(verbose))
