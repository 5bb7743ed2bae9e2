"""Scores from summaries of blocks of rows, so that Dask data is never gathered."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import accuracy_score

from .._input.arrays import as_floats
from .._input.reals import Floats
from .._input.rows import counting_from
from .._input.weights import read_weights

# A deviance below this, relative to the size of its terms, is rounding.
_ROUNDING = 1e-14


def _deviance(power: float, y: Any, mean: Any) -> Any:
    """Up to a constant factor."""
    if power == 0:
        return (y - mean) ** 2
    if power == 1:
        return special.kl_div(y, mean)
    if power == 2:
        return y / mean - 1 - np.log(y / mean)
    up, down = 2 - power, power - 1
    return mean**up / up + (y * np.where(y > 0, mean, 1) ** -down - y**up / up) / down


def _require_weight(total: float) -> None:
    if not total > 0:
        raise ValueError("there is nothing to score: no row has any weight")


class Accuracy:
    def summarize(self, y: Any, predicted: Any, weights: Floats | None) -> Floats:
        total = len(predicted) if weights is None else weights.sum()
        hits = total and accuracy_score(y, predicted, normalize=False, sample_weight=weights)
        return np.array([hits, total], dtype=np.float64)

    def merge(self, parts: list[Floats]) -> Any:
        return np.sum(parts, axis=0)

    def finish(self, summary: Floats) -> float:
        _require_weight(summary[1])
        return float(summary[0] / summary[1])


class _Deviances(NamedTuple):
    """The arrays have an entry for each target."""

    rows: int
    weight: float
    mean: Any
    null: Any  # The deviance of predicting `mean`.
    model: Any


@dataclass(frozen=True)
class Explained:
    """The fraction of a Tweedie deviance that is explained: R^2 at power 0, and else D^2."""

    power: float

    def _about_mean(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        # Shifted, so that a constant's mean is exact and its deviance is zero.
        shift = values[weights.argmax()]
        mean = shift + weights @ (values - shift) / weights.sum()
        return mean, weights @ _deviance(self.power, values, mean)

    def summarize(self, y: Any, predicted: Floats, weights: Floats | None) -> _Deviances:
        y = as_floats(y, "y")
        rows = len(predicted)
        if y.shape[:1] != (rows,) or y.size != predicted.size:
            raise ValueError(f"y has the shape {y.shape}, but the predictions {predicted.shape}")
        domain = int(self.power)
        valid = np.isfinite(y) & (True, y >= 0, y > 0)[domain]
        if not valid.all():
            rule = ("finite", "finite and non-negative", "finite and positive")[domain]
            place = np.argwhere(~valid)[0]
            where = ", ".join(map(str, place))
            raise ValueError(f"y must be {rule}, but y[{where}] is {y[tuple(place)]}")
        weights = np.ones(rows) if weights is None else weights
        kept = weights > 0
        if not kept.any():
            return _Deviances(rows, 0.0, None, None, None)
        y, predicted = (array.reshape(rows, -1)[kept] for array in (y, predicted))
        weights = weights[kept]
        model = weights @ _deviance(self.power, y, predicted)
        return _Deviances(rows, weights.sum(), *self._about_mean(y, weights), model)

    def merge(self, parts: list[_Deviances]) -> _Deviances:
        rows = sum(part.rows for part in parts)
        weighted = [part for part in parts if part.weight]
        if not weighted:
            return parts[0]._replace(rows=rows)
        _, weights, means, nulls, models = map(np.array, zip(*weighted, strict=True))
        # As with variance, the whole is the sum within the parts plus that between their means.
        mean, between = self._about_mean(means, weights)
        return _Deviances(rows, weights.sum(), mean, nulls.sum(0) + between, models.sum(0))

    def finish(self, summary: _Deviances) -> float:
        """Where y is constant, the conventions are scikit-learn's."""
        rows, weight, mean, null, model = summary
        _require_weight(weight)
        if rows < 2:
            message = "The score is not defined for fewer than two samples."
            warnings.warn(message, UndefinedMetricWarning, stacklevel=3)
            return math.nan
        if self.power == 0:
            constant = np.where(model == 0, 1.0, 0.0)
        else:
            is_wrong = (mean > 0) & (model > _ROUNDING * weight * mean ** (2 - self.power))
            constant = np.where(is_wrong, -math.inf, math.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.where(null > 0, 1 - model / null, constant).mean())


class Gathered:
    """For a score that has no summary: all of y, the predictions and the weights."""

    def summarize(self, y: Any, predicted: Any, weights: Floats | None) -> list[Any]:
        return [np.asarray(y), predicted, weights]

    def merge(self, parts: list[list[Any]]) -> list[Any]:
        return [None if p[0] is None else np.concatenate(p) for p in zip(*parts, strict=True)]


def summarize_blocks(
    measure: Accuracy | Explained | Gathered,
    predict: Callable[[Any, int], Any],
    X: Any,
    y: Any,
    sample_weight: Any,
) -> Any:
    """Each block is predicted and compared in one task, which keeps its rows paired."""
    from .._dask import Rows, plain

    if y is None:
        raise ValueError("score requires y, but y is None")
    rows = Rows({"X": X, "y": y, "sample_weight": sample_weight})
    _require_weight(rows.edges[-1])

    def score(first_row: int, X: Any, y: Any, weights: Any) -> Any:
        predicted = predict(plain(X), first_row)
        weights = read_weights(plain(weights), "sample_weight", first_row)
        with counting_from(first_row):
            return measure.summarize(plain(y), predicted, weights)

    return rows.reduce(score, measure.merge)
