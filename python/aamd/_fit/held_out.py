"""Fits a path without some rows, and measures its deviance on them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._design.cases import Cases
from .._input.arrays import Blocks, Floats, as_viewable, compressed, is_sparse, row_blocks
from .._input.predictor import linear_predictor
from .._results.results import GLMResult, failure_of
from .._runtime.native import core
from .folds import Fold, weights_on

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._design.loss import Loss
    from .model import Model
    from .settings import Settings


class HeldOut(NamedTuple):
    means: Floats  # The mean deviance of the test rows at each alpha.
    weight: float  # Of those rows.
    failures: list[str | None]


class _SparsePath:
    """Keeps only the nonzero coefficients, since a path may have few among very many."""

    def __init__(self, count: int, loss: Loss) -> None:
        self._loss = loss
        self._points: list[Any] = [None] * count
        self._thetas = np.zeros(count if loss.estimates_theta else 0)
        self.failures: list[str | None] = []
        self.effects: list[Floats] = []  # For each absorbed factor, by levels and points.

    def keep(self, place: int, alpha: float, result: GLMResult) -> None:
        coef = result.coef.reshape(len(result.coef), -1)
        features = np.flatnonzero(coef != 0 if coef.shape[1] == 1 else coef.any(axis=1))
        self._points[place] = features, coef[features], np.atleast_1d(result.intercept)
        self._thetas[place : place + 1] = result.theta
        self.effects = self.effects or [
            np.empty((e.size, len(self._points))) for e in result._effects
        ]
        for kept, effects in zip(self.effects, result._effects, strict=True):
            kept[:, place] = effects
        self.failures.append(failure_of(result))

    def _stacked(self, every: int | None) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The features ever used or else `every` one, their coefficients, and the intercepts."""
        features, coefs, intercepts = zip(*self._points, strict=True)
        used = np.arange(every) if every else np.flatnonzero(np.bincount(np.concatenate(features)))
        stack = np.zeros((used.size, len(coefs), intercepts[0].size))
        for place, coef in enumerate(coefs):
            stack[np.searchsorted(used, features[place]), place] = coef
        return used, stack, np.array(intercepts)

    def deviances(self, rows: Cases, test: NDArray[np.intp]) -> Floats:
        """At each point, the sum over some rows."""
        has_codes = isinstance(rows.X, Blocks)
        used, coefs, intercepts = self._stacked(rows.X.shape[1] if has_codes else None)
        coefs = coefs.reshape(used.size, intercepts.size)
        sparse_rows = rows.X[test][:, used].tocsr() if is_sparse(rows.X) else None
        is_dense = sparse_rows is None and not has_codes
        total = np.zeros(len(intercepts))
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
            by_point = np.ascontiguousarray(predictors.swapaxes(0, 1)).reshape(len(total), -1)
            targets = Cases(np.empty((chosen.size, 1)), rows.y[chosen], rows.weights_of(chosen))
            total += core.deviances(self._loss, targets.table(), by_point, self._thetas)
        return total

    def partial_deviances(self, rows: Cases, train: Floats, test: Floats) -> Floats:
        """What the test rows add to a Cox deviance, as in glmnet: alone, their risk sets would be
        too small. The arguments are the weights."""
        coefs = self._stacked(rows.X.shape[1])[1]
        tables = [rows.weighted(weights).table() for weights in (train + test, train)]
        total = np.zeros(coefs.shape[1])
        for points in row_blocks(total.size, rows.y.size):
            offset = 0.0 if rows.offset is None else rows.offset.reshape(-1, 1)
            predictors = linear_predictor(rows.X, coefs[:, points, 0], offset, threads=1).T.copy()
            both, alone = (core.deviances(self._loss, t, predictors, self._thetas) for t in tables)
            total[points] = both - alone
        return total


def _block_deviances(path: _SparsePath, cases: Cases) -> Floats:
    test = np.flatnonzero(cases.weights_of(np.arange(cases.y.size)))
    return path.deviances(replace(cases, X=compressed(as_viewable(cases.X, "X"))), test)


def held_out_deviances(
    model: Model, rows: Cases, fold: Fold, alphas: Floats, settings: Settings
) -> HeldOut:
    """On Dask, the rows' X is their `RemoteCases`."""
    train, test = (weights_on(part, rows.y.size, rows.weights) for part in (fold.train, fold.test))
    if not test.any():
        raise ValueError("sample_weight is zero for every test row of a split of cv")
    path, remote = _SparsePath(alphas.size, model.loss), rows.X if is_remote(rows) else None

    def on_all_rows(weights: Floats) -> Floats:
        return np.asarray(np.bincount(rows.numbering, weights, rows.X.size), dtype=np.float64)

    table = rows.weighted(train).table() if remote is None else remote.table(on_all_rows(train))
    model.follow_path(table, alphas, alphas.size, 1.0, settings, path.keep)
    for effects, (codes, _) in zip(path.effects, rows.absorbed, strict=True):
        test[np.isnan(effects[:, 0])[codes]] = 0
    if not test.any():
        raise ValueError(
            "no test row has all its absorbed levels among the training rows, so none can be "
            "predicted. The folds must split each level's rows"
        )
    if remote is not None:
        total = remote.reduce(partial(_block_deviances, path), sum, on_all_rows(test))
    elif model.loss.name == "cox":
        total = path.partial_deviances(rows, train, test)
    else:
        total = path.deviances(rows.weighted(test), np.flatnonzero(test))
    return HeldOut(total / float(test.sum()), float(test.sum()), path.failures)


def is_remote(rows: Cases) -> bool:
    return hasattr(rows.X, "gather")
