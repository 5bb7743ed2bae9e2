"""The choice of alpha by cross-validation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import Cases
from .._design.loss import Family, Loss
from .._design.reader import Reader
from .._input.labels import as_codes
from .._input.reals import Floats, as_integer
from .._input.rows import check_pairing
from .._input.text import label_codes
from .._results.paths import CVResult, PathResult
from .._results.result import ConvergenceWarning
from .._runtime.warnings import warn_caller
from .arguments import Shared, takes_shared
from .data import read_path
from .folds import Fold, folds_of, reusable, run_in_parallel
from .grid_extension import further_alphas, is_better
from .held_out import HeldOut, is_remote, score_held_out
from .measures import Measure
from .path_record import follow_grid, joined, path_settings
from .settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


def _deal(count: int, rows: Cases, stratified: bool) -> NDArray[np.intp]:
    """Deals the rows to folds in a fixed random order: class by class, and weighted rows first."""
    size = len(rows.y)
    weightless = rows.weights_of(np.arange(size)) == 0
    if not 2 <= count <= size - weightless.sum():
        raise ValueError(
            f"cv must be between 2 and the {size - weightless.sum()} weighted rows, not {count}"
        )
    shuffle = np.random.RandomState(0).permutation(size)
    codes = np.empty(size, dtype=np.intp)
    codes[np.lexsort((shuffle, rows.y if stratified else np.zeros(size), weightless))] = (
        np.arange(size) % count
    )
    return codes


def _is_pair(entry: Any) -> bool:
    """A label may be a tuple too, but of single values."""
    return (
        isinstance(entry, tuple | list | np.ndarray)
        and len(entry) == 2
        and all(np.ndim(part) == 1 for part in entry)
    )


def _folds(cv: Any, rows: Cases, reader: Reader, stratified: bool) -> list[Fold]:
    """Labels and pairs refer to the rows of the table. A splitter sees the rows that are kept."""
    size, dropped = len(rows.y), reader.findings.dropped if reader.findings else 0
    if isinstance(cv, str | bytes):
        raise TypeError(
            f"cv must be a number of folds, a label for each row, pairs or a splitter, not {cv!r}. "
            f"For a column of labels, pass data[{cv!r}]"
        )
    if hasattr(cv, "split"):
        return folds_of(cv.split(np.empty((size, 0)) if is_remote(rows) else rows.X, rows.y), size)
    cv = list(cv) if isinstance(cv, Iterator) else cv
    if isinstance(cv, list | tuple) and cv and _is_pair(cv[0]):
        places = np.full(size + dropped, -1)
        places[rows.numbering if dropped else slice(None)] = np.arange(size)
        pairs = ((places[own.train], places[own.test]) for own in folds_of(cv, size + dropped))
        return folds_of(((train[train >= 0], test[test >= 0]) for train, test in pairs), size)
    if isinstance(cv, Iterable):
        codes = label_codes(cv, "cv")
        if codes.size != size + dropped:
            raise ValueError(f"cv has {codes.size} fold labels, but X has {size + dropped} rows")
        codes = as_codes(codes[rows.numbering], "cv") if dropped else codes
    else:
        codes = _deal(as_integer(cv, "cv"), rows, stratified)
    if not codes.any():
        raise ValueError("cv must have at least two different fold labels")
    ends = np.cumsum(np.bincount(codes))[:-1]
    return [Fold(test, size) for test in np.split(np.argsort(codes, kind="stable"), ends)]


class _Curve:
    """The folds' scores along a path. Each fold counts by its weight, as in glmnet."""

    def __init__(self, path: PathResult, outcomes: list[HeldOut], measure: Measure) -> None:
        self.path, self.outcomes, self._measure = path, outcomes, measure
        self._need = (
            "both outcomes" if measure.name == "auc" else "an event and a row that outlives it"
        )
        scored = [
            own for own in outcomes if not (measure.compares_pairs and np.isnan(own.means).all())
        ]
        if not scored:
            raise ValueError(
                f"measure={measure.name!r} needs {self._need} in a fold; use fewer folds"
            )
        self._unscored = len(outcomes) - len(scored)
        scores, weights = np.array([own.means for own in scored]), [own.weight for own in scored]
        self.mean = np.average(scores, axis=0, weights=weights)
        with np.errstate(all="ignore"):
            variance = np.average((scores - self.mean) ** 2, axis=0, weights=weights)
            self.error = np.sqrt(variance / (len(weights) - 1))
        self.losses = np.where(
            np.isnan(self.mean), np.inf, -self.mean if measure.compares_pairs else self.mean
        )

    def result(self) -> CVResult:
        """Warns of folds that fail, or that have no two rows to compare."""
        if self._unscored:
            warn_caller(
                f"{self._unscored} folds lack {self._need}, and are left out of the measure",
                UserWarning,
            )
        if failed := [failure for own in self.outcomes for failure in own.failures if failure]:
            warn_caller(
                f"{len(failed)} solves in the folds failed. {failed[0]}", ConvergenceWarning
            )
        grid, losses = self.path.alphas, self.losses
        best = np.lexsort((-grid, losses))[0]
        alpha_1se = grid[losses <= losses[best] + np.nan_to_num(self.error[best])].max()
        return CVResult(
            grid,
            self.mean,
            self.error,
            float(grid[best]),
            float(alpha_1se),
            self.path,
            self._measure.name,
        )


@takes_shared
def glm_cv(
    X: Any,
    y: Any,
    family: Family = "gaussian",
    *,
    cv: Any = 10,
    measure: str = "deviance",
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    eps: float | None = None,
    l1_ratio: float = 1.0,
    missing: str = "raise",
    **options: Any,
) -> CVResult:
    """`glm_path` on all rows, and a score of held-out rows at each of its alphas.

    Without `alphas` or `eps`, the grid goes on below its usual end while that may lower the score.

    Parameters
    ----------
    cv : int, array_like of shape (n,), pairs, or splitter
        A number of folds, a fold label for each row, pairs (training rows, test rows) of row
        numbers or masks, or a scikit-learn splitter. Numbered folds are random but the same in
        every call, and share out each class, or the events, evenly.
    measure : {"deviance", "mse", "mae", "class", "auc", "concordance"}
        As in glmnet. "mse" and "mae" compare y with its predicted mean, summed over responses or
        classes, so for a binary y they are twice the usual figure. "class" is the share that is
        misclassified. "auc" for a binary y and "concordance" for Cox are taken within each fold,
        and maximized.
    X, y, family, alphas, n_alphas, eps, l1_ratio, fit_intercept, sample_weight, weights, offset
        As for `glm_path`. On Dask, the targets and weights are brought into memory.
    link, penalty_factor, bounds, huber_delta, groups, standardize, strata, missing, absorb
        As for `glm_path`. Each fold standardizes by its own training rows. A held-out row counts
        only if those determine the sum of its absorbed effects.
    **options
        As for `glm_path`. The folds share `n_threads`, `max_time` limits each path, and `callback`
        follows the path on all rows.

    Returns
    -------
    CVResult
    """
    shared = Shared.taken_from(options)
    model = shared.model(family, 0.0, l1_ratio, isinstance(X, str))
    settings, scoring = path_settings(options), Measure(measure, model.loss)
    cases, reader = read_path(
        model.purpose(settings.n_threads, is_path=True), X, y, missing, **shared.by_row
    )
    check_pairing({"X": y if isinstance(X, str) else X, "cv": cv})
    if isinstance(cases, Cases):
        rows = replace(cases, X=reusable(cases.X))
        table = rows.table()
    else:
        if scoring.compares_pairs:
            raise TypeError(f"measure={measure!r} compares rows, so it needs them in memory")
        # The folds' weights are made here, so they cannot follow rows whose order varies.
        cases.require_fixed_order()
        targets, products, numbers = cases.gather()
        rows, table = Cases(cases, targets, products, None, numbers), cases.table()

    def quiet(threads: int | None, **changes: Any) -> Settings:
        return Settings(**options | {"verbose": False, "n_threads": threads} | changes)

    def fit_without(place: int, grid: Floats, threads: int | None) -> HeldOut:
        try:
            return score_held_out(
                model, scoring, rows, folds[place], grid, quiet(threads, callback=None)
            )
        except ValueError as error:
            raise ValueError(f"in fold {place} of cv: {error}") from None

    def score(grid: Floats) -> list[HeldOut]:
        tasks = [partial(fit_without, place, grid) for place in range(len(folds))]
        return run_in_parallel(
            tasks, None if is_remote(rows) else settings.n_threads, settings.verbose
        )

    folds = _folds(cv, rows, reader, stratified=model.loss.traits.outcome != "number")
    extends = alphas is None and eps is None
    # This path also checks every row, so that a fold's error can only be about the fold.
    path, weakest = follow_grid(model, table, reader, (alphas, n_alphas, eps), settings, extends)
    if model.loss.family == "huber":  # Deviances compare only under one threshold.
        scoring = Measure(measure, Loss(family, path._points[path.alphas.argmax()]["huber_delta"]))
    kept = reached = _Curve(path, score(path.alphas), scoring)
    while (
        extends
        and (grid := further_alphas(reached.path, reached.losses, reached.error, weakest)).size
    ):
        more, _ = follow_grid(model, table, reader, (grid, 0, None), settings)
        pairs = zip(reached.outcomes, score(more.alphas), strict=True)
        reached = _Curve(joined(reached.path, more), [a.followed_by(b) for a, b in pairs], scoring)
        kept = reached if is_better(reached.losses, kept.losses) else kept
    return kept.result()
