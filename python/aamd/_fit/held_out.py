"""Fits a path without some rows, and scores it on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._design.cases import Cases
from .._input.arrays import Blocks, as_viewable, compressed, row_blocks
from .._input.predictor import linear_predictor
from .._input.reals import Floats, is_sparse
from .._results.blind_spots import rows_across_sets
from .._results.glm_result import GLMResult
from .._results.prediction import as_multinomial
from .._results.result import failure_of
from .folds import Fold, weights_on

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._design.loss import Loss
    from .measures import Measure
    from .model import Model
    from .settings import Settings


class HeldOut(NamedTuple):
    means: Floats  # The measure of the test rows at each alpha.
    weight: float  # Of those rows.
    failures: list[str | None]

    def followed_by(self, other: HeldOut) -> HeldOut:
        return HeldOut(
            np.append(self.means, other.means), self.weight, self.failures + other.failures
        )


class _SparsePath:
    """Keeps only the nonzero coefficients, since a path may have few among very many."""

    def __init__(self, count: int, loss: Loss, measure: Measure) -> None:
        self._measure, self._loss = measure, loss
        self._thresholds: list[Any] = [None] * count
        self._points: list[Any] = [None] * count
        self._thetas = np.zeros(count if loss.estimates_theta else 0)
        self.failures: list[str | None] = []
        self.marks: tuple[Any, ...] = ()
        self.effects: list[Floats] = []  # For each absorbed factor, by levels and points.

    def keep(self, place: int, alpha: float, result: GLMResult) -> None:
        coef = result.coef.reshape(len(result.coef), -1)
        features = np.flatnonzero(coef != 0 if coef.shape[1] == 1 else coef.any(axis=1))
        self._points[place] = features, coef[features], np.atleast_1d(result.intercept)
        self._thresholds[place] = result.x[result.coef.size :].copy()
        self._thetas[place : place + 1] = result.theta
        self.effects = self.effects or [
            np.empty((e.size, len(self._points))) for e in result._effects
        ]
        for kept, effects in zip(self.effects, result._effects, strict=True):
            kept[:, place] = effects
        self.marks = self.marks or result._marks
        self.failures.append(failure_of(result))

    def _stacked(self, every: int | None) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The features ever used or else `every` one, their coefficients, and the intercepts."""
        features, coefs, intercepts = zip(*self._points, strict=True)
        used = np.arange(every) if every else np.flatnonzero(np.bincount(np.concatenate(features)))
        stack = np.zeros((used.size, len(coefs), intercepts[0].size))
        for place, coef in enumerate(coefs):
            stack[np.searchsorted(used, features[place]), place] = coef
        return used, stack, np.array(intercepts)

    def _predictors(self, rows: Cases, test: NDArray[np.intp]) -> Iterator[tuple[slice, Floats]]:
        """Block by block, places in `test` and their predictors, with a row for each point."""
        has_codes = isinstance(rows.X, Blocks)
        used, coefs, intercepts = self._stacked(rows.X.shape[1] if has_codes else None)
        coefs = coefs.reshape(used.size, intercepts.size)
        sparse_rows = rows.X[test][:, used].tocsr() if is_sparse(rows.X) else None
        is_dense = sparse_rows is None and not has_codes
        for block in row_blocks(test.size, intercepts.size + used.size * is_dense):
            chosen = test[block]
            if has_codes:
                products = linear_predictor(rows.X[chosen], coefs, 0.0, threads=1)
            else:
                products = (
                    rows.X[np.ix_(chosen, used)] if sparse_rows is None else sparse_rows[block]
                ) @ coefs
            predictors = products.reshape(chosen.size, *intercepts.shape) + intercepts
            if rows.offset is not None:
                predictors += rows.offset[chosen].reshape(chosen.size, 1, -1)
            for effects, (codes, _) in zip(self.effects, rows.absorbed, strict=True):
                predictors[:, :, 0] += effects[codes[chosen]]
            if self._loss.traits.is_ordinal:
                predictors = as_multinomial(
                    self._loss, np.array(self._thresholds), predictors[:, :, 0]
                )
            yield block, predictors.swapaxes(0, 1).reshape(len(intercepts), -1)

    def scores(self, rows: Cases) -> Floats:
        """At each point, the measure of the rows that have weight."""
        test = np.flatnonzero(rows.weights_of(np.arange(len(rows.y))))
        blocks = self._predictors(rows, test)
        if self._measure.compares_pairs:
            return self._measure.of(rows.outcomes(test), np.hstack([own for _, own in blocks]))
        total = np.zeros(len(self._points))
        for block, predictors in blocks:
            total += self._measure.of(rows.outcomes(test[block]), predictors, self._thetas)
        return total

    def partial_deviances(self, rows: Cases, train: Floats, test: Floats) -> Floats:
        """What the test rows add to a Cox deviance, as in glmnet: alone, their risk sets would be
        too small. The arguments are the weights."""
        coefs = self._stacked(rows.X.shape[1])[1]
        total = np.zeros(coefs.shape[1])
        for points in row_blocks(total.size, len(rows.y)):
            offset = 0.0 if rows.offset is None else rows.offset.reshape(-1, 1)
            predictors = linear_predictor(rows.X, coefs[:, points, 0], offset, threads=1).T.copy()
            both, alone = (
                self._measure.of(rows.weighted(weights), predictors)
                for weights in (train + test, train)
            )
            total[points] = both - alone
        return total


def _block_scores(path: _SparsePath, cases: Cases) -> Floats:
    return path.scores(replace(cases, X=compressed(as_viewable(cases.X, "X"))))


def score_held_out(
    model: Model, measure: Measure, rows: Cases, fold: Fold, alphas: Floats, settings: Settings
) -> HeldOut:
    """On Dask, the rows' X is their `RemoteCases`."""
    train, test = (weights_on(part, len(rows.y), rows.weights) for part in (fold.train, fold.test))
    if not test.any():
        raise ValueError("sample_weight is zero for every test row of a split of cv")
    path = _SparsePath(alphas.size, model.loss, measure)
    remote = rows.X if is_remote(rows) else None

    def on_all_rows(weights: Floats) -> Floats:
        return np.asarray(np.bincount(rows.numbering, weights, rows.X.size), dtype=np.float64)

    table = rows.weighted(train).table() if remote is None else remote.table(on_all_rows(train))
    model.follow_path(table, alphas, alphas.size, 1.0, settings, path.keep)
    for effects, (codes, _) in zip(path.effects, rows.absorbed, strict=True):
        test[np.isnan(effects[:, 0])[codes]] = 0
    test[rows_across_sets(path.marks, [codes for codes, _ in rows.absorbed])] = 0
    if not test.any():
        raise ValueError(
            "no test row has all its absorbed levels in one connected set of the training rows, "
            "so none can be predicted. The folds must split each level's rows"
        )
    if remote is not None:
        scores = remote.reduce(partial(_block_scores, path), sum, on_all_rows(test))
    elif model.loss.traits.is_survival and measure.name == "deviance":
        scores = path.partial_deviances(rows, train, test)
    else:
        scores = path.scores(rows.weighted(test))
    weight = float(test.sum())
    return HeldOut(scores if measure.compares_pairs else scores / weight, weight, path.failures)


def is_remote(rows: Cases) -> bool:
    return hasattr(rows.X, "gather")
