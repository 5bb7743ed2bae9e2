"""Cross-validation without copies of X: a fold is a weighting that is zero off its rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._input.arrays import as_viewable, compressed
from .._input.reals import Floats, is_sparse
from .._input.rows import is_dask
from .progress import Progress
from .settings import cancellation

if TYPE_CHECKING:
    from numpy.typing import NDArray

Outcome = TypeVar("Outcome")

_SERIAL_SHARE = 0.25  # Of a path, roughly.


@dataclass(frozen=True)
class Fold:
    test: NDArray[np.intp]
    rows: int
    # None means all the other rows, so that leaving one out at a time takes linear memory.
    given_train: NDArray[np.intp] | None = None

    @property
    def train(self) -> NDArray[np.intp]:
        if self.given_train is None:
            return np.delete(np.arange(self.rows), self.test)
        return self.given_train

    def training_weights(self, rows: int, weights: Floats | None) -> Floats:
        return weights_on(self.train, rows, weights)


def weights_on(chosen: NDArray[np.intp], rows: int, weights: Floats | None) -> Floats:
    # Counted, because a resampling splitter may repeat a row.
    counts = np.bincount(chosen, minlength=rows).astype(np.float64)
    return counts if weights is None else counts * weights


def reusable(X: Any) -> Any:
    """X in a form that every fold can view, so that any conversion happens once."""
    if is_dask(X):
        raise TypeError(
            "cross-validation needs X in memory; for Dask data use an estimator without CV, or "
            "aamd.glm_cv"
        )
    X = compressed(as_viewable(X, "X"))
    return (
        X.astype(np.float64)
        if is_sparse(X) and X.dtype not in (np.float32, np.float64) and X.dtype.kind in "biuf"
        else X
    )


def folds_of(splits: Iterable[Any], rows: int) -> list[Fold]:
    """From pairs (train, test) of row numbers or masks."""
    numbers, folds = np.arange(rows), []
    for pair in splits:
        try:
            train, test = (numbers[np.asarray(part)] for part in pair)
        except IndexError as error:
            raise ValueError(f"cv must give pairs of row numbers below {rows}: {error}") from None
        fold = Fold(test, rows)
        folds.append(fold if np.array_equal(train, fold.train) else Fold(test, rows, train))
    if not folds or not all(fold.train.size and fold.test.size for fold in folds):
        raise ValueError("cv must give at least one split, each with training and test rows")
    return folds


def _best_jobs(tasks: int, threads: int) -> int:
    """How many run at once. Ten on sixteen threads end sooner as twice five, with three each."""

    def duration(jobs: int) -> float:
        return math.ceil(tasks / jobs) * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / (threads // jobs))

    return min(range(min(tasks, threads), 0, -1), key=duration)


def run_in_parallel(
    tasks: Sequence[Callable[[int | None], Outcome]], threads: int | None, verbose: bool
) -> list[Outcome]:
    """``task(its threads)`` for each. With no count of `threads` they take turns.

    Solves release the GIL, so the jobs are threads, which share X.
    """
    jobs = _best_jobs(len(tasks), threads or 1)
    share = threads and threads // jobs

    def perform(task: Callable[[int | None], Outcome]) -> Outcome:
        return task(share)

    def await_outcome(future: Future[Outcome]) -> Outcome:
        # An endless wait would miss a signal that another thread has caught.
        while not wait([future], 0.1).done:
            pass
        return future.result()

    cancelled = Event()
    pool = ThreadPoolExecutor(jobs, initializer=cancellation.set, initargs=(cancelled,))
    outcomes = []
    try:
        with Progress(verbose, "path", len(tasks)) as progress:
            futures = [pool.submit(perform, task) for task in tasks if jobs > 1]
            for outcome in map(await_outcome, futures) if futures else map(perform, tasks):
                outcomes.append(outcome)
                progress.advance()
    finally:
        # Ctrl-C reaches only this thread.
        cancelled.set()
        pool.shutdown(cancel_futures=True)
    return outcomes
