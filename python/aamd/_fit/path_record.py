"""Collects the points of a path as they are solved."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.reader import Reader
from .._input.arrays import as_entries
from .._input.reals import NOTHING, Floats, as_integer, as_number
from .._results.glm_result import GLMResult
from .._results.paths import PathResult
from .._results.remarks import message_of
from .._results.result import Status, warn_unless_converged
from .._results.survival import Baseline
from .._runtime.native import core
from .model import Model
from .settings import Settings
from .single import add_vocabulary, name_baseline

# What a point has beside the path's arrays.
_OWN_FIELDS: tuple[str, ...] = ("fun", "message", "_remarks", "nfev", "n_backtracks", "residual")
_OWN_FIELDS += ("separating", "baseline", "deviance", "null_deviance", "n_observations")
_OWN_FIELDS += ("huber_delta", "power")
_SHARED_FIELDS = ("n_events", "n_singletons", "_aliases", "_marks", "_doubts")


def path_settings(options: dict[str, Any]) -> Settings:
    settings = Settings(**options)
    if settings.history:
        raise TypeError("a path keeps no history; call solve_glm at the alpha of interest")
    return settings


class _PathRecord:
    """Writes each point into its place, so that the coefficients are held only once."""

    def __init__(self, count: int, is_ordinal: bool) -> None:
        self._count, self._is_ordinal = count, is_ordinal
        self._coefs = NOTHING
        self._effects: list[Floats] = []
        self._dropped = 0
        self._shared: dict[str, Any] = {}
        self._points: dict[int, tuple[Any, ...]] = {}
        self._fields: dict[int, dict[str, Any]] = {}
        self._thresholds: dict[int, Floats] = {}
        self._baseline: Baseline | None = None
        self._failed: tuple[float, GLMResult] | None = None

    def keep(self, place: int, alpha: float, result: GLMResult) -> None:
        if not self._points:
            self._coefs = np.zeros((self._count, *result.coef.shape))
            self._effects = [np.zeros((self._count, own.size)) for own in result._effects]
            self._dropped = result.n_dropped
            self._shared = {name: getattr(result, name) for name in _SHARED_FIELDS}
        self._coefs[place] = result.coef
        for kept, effects in zip(self._effects, result._effects, strict=True):
            kept[place] = effects
        if (baseline := result.baseline) is not None:  # The times are the same at every point.
            first = self._baseline = self._baseline or baseline
            baseline.times, baseline.stratum = first.times, first.stratum
        self._fields[place] = {name: getattr(result, name) for name in _OWN_FIELDS}
        if self._is_ordinal:
            self._thresholds[place] = result.x[result.coef.size :]
        gap = math.inf if result.gap is None else result.gap
        self._points[place] = alpha, result.intercept, gap, result.nit, result.theta, result.status
        if self._failed is None and result.status not in (Status.converged, Status.stopped):
            self._failed = alpha, result

    def warn(self, reader: Reader) -> None:
        """Once for all the points that failed."""
        if self._failed is not None:
            alpha, result = self._failed
            ended = Status.converged, Status.stopped
            count = sum(point[-1] not in ended for point in self._points.values())
            add_vocabulary(result, reader)
            context = f"{count} of {self._count} points, the first at alpha={alpha:.3g}: "
            warn_unless_converged(result, context)

    def result(self) -> PathResult:
        """In the order of the grid. A callback may have stopped the path before its end."""
        places = sorted(self._points)
        alphas, intercepts, gaps, nits, thetas, statuses = zip(
            *map(self._points.__getitem__, places), strict=True
        )
        solved = slice(None) if len(places) == self._count else places
        points = tuple(map(self._fields.__getitem__, places))
        deviances, nulls = (
            np.array([point[name] for point in points], dtype=np.float64)
            for name in ("deviance", "null_deviance")
        )
        return PathResult(
            alphas=np.array(alphas),
            coefs=self._coefs[solved],
            intercepts=np.array(intercepts),
            gaps=np.array(gaps),
            nits=np.array(nits),
            statuses=statuses,
            thetas=None if thetas[0] is None else np.array(thetas),
            n_dropped=self._dropped,
            _effects=tuple(own[solved].T for own in self._effects),
            deviance_ratios=1 - np.divide(deviances, nulls, np.ones(len(nulls)), where=nulls != 0),
            _points=points,
            _shared=self._shared,
            thresholds=np.array([self._thresholds[k] for k in places])
            if self._is_ordinal
            else None,
        )


def follow_grid(
    model: Model,
    table: core.Table,
    reader: Reader,
    grid: tuple[Any, Any, Any],
    settings: Settings,
    measures: bool = False,
) -> tuple[PathResult, float]:
    """The path for the user's `alphas`, `n_alphas` and `eps`, and what `Model.follow_path` returns.
    Warns if points fail."""
    alphas = NOTHING if grid[0] is None else as_entries(grid[0], "alphas")
    count = alphas.size or as_integer(grid[1], "n_alphas")
    record = _PathRecord(count, model.loss.traits.is_ordinal)
    model.follow(reader, table)
    with reader.translating_errors():
        eps = None if grid[2] is None else as_number(grid[2], "eps")
        weakest = model.follow_path(
            table, alphas, count, eps, settings, record.keep, True, measures
        )
    record.warn(reader)
    path = record.result()
    path.family, path._has_intercept = model.loss.family, model.fit_intercept
    incomplete = {"_n_incomplete": reader.findings.dropped if reader.findings else 0}
    path._shared = (path._shared or {}) | model.shared_fields(reader, "a penalty") | incomplete
    for point in path._points:
        point["message"] = message_of(point["_remarks"], reader.names) or point["message"]
        if point["baseline"] is not None:
            name_baseline(point["baseline"], reader)
    add_vocabulary(path, reader)
    return path, weakest


def joined(first: PathResult, second: PathResult) -> PathResult:
    """Two paths of one model, as one."""
    names = (
        "alphas",
        "coefs",
        "intercepts",
        "gaps",
        "nits",
        "thetas",
        "deviance_ratios",
        "thresholds",
    )
    arrays: dict[str, Any] = {
        name: np.concatenate([own, getattr(second, name)])
        for name in names
        if (own := getattr(first, name)) is not None
    }
    pairs = zip(first._effects, second._effects, strict=True)
    return replace(
        first,
        **arrays,
        statuses=first.statuses + second.statuses,
        _points=first._points + second._points,
        _effects=tuple(a | {"effects": np.hstack([a["effects"], b["effects"]])} for a, b in pairs),
    )
