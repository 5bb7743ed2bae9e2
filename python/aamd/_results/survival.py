"""A Cox model's baseline hazard, and the survival curves that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_entries
from .._input.frame import read_labels
from .._input.labels import codes_in
from .._input.reals import Floats

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(eq=False)
class Baseline:
    """The cumulative hazard where the linear predictor is 0, after each time with an event.

    Attributes
    ----------
    times, log_cumulative_hazard : ndarray
        Stratum by stratum, each in order of time. Under Efron's ties the hazard is his too.
    strata : list or None
        The labels of the strata.
    stratum : ndarray
        Each time's place in `strata`.
    mean_predictor : float
        The mean of ``X @ coef + offset`` in the fit. Predicted risks are relative to it.
    follow_up : ndarray or None
        For each stratum, the last time at which a row was seen. No curve goes beyond it.
    """

    __module__ = "aamd"

    times: Floats
    log_cumulative_hazard: Floats
    strata: list[Any] | None
    stratum: NDArray[np.intp]
    mean_predictor: float = 0.0
    follow_up: Floats | None = None

    @property
    def cumulative_hazard(self) -> Floats:
        """It can overflow if 0 lies far from the data, as it does from a year."""
        return np.exp(self.log_cumulative_hazard)


class Steps:
    """Where some times lie on the baseline, in the strata of some rows."""

    def __init__(self, baseline: Baseline, rows: int, times: Any, strata: Any) -> None:
        times = as_entries(times, "times")
        if np.isnan(times).any():
            raise ValueError("times must not contain NaN")
        if (strata is None) != (baseline.strata is None):
            raise ValueError(
                "give each row's stratum if the model was fitted with strata, and only then"
            )
        codes = np.zeros(rows, dtype=np.intp)
        if baseline.strata is not None:
            codes = codes_in(read_labels(strata, "strata"), baseline.strata, "strata")
            if len(codes) != rows:
                raise ValueError(f"strata has {len(codes)} entries, but X has {rows} rows")
        present, self._codes = np.unique(codes, return_inverse=True)
        # The last event time up to each of the times, or -1 before the first.
        self._places = np.empty((present.size, times.size), dtype=np.intp)
        for places, stratum in zip(self._places, present, strict=True):
            first, end = np.searchsorted(baseline.stratum, [stratum, stratum + 1])
            passed = np.searchsorted(baseline.times[first:end], times, side="right")
            places[:] = np.where(passed > 0, first + passed - 1, -1)
        self._logs = np.where(
            self._places < 0, -np.inf, baseline.log_cumulative_hazard[self._places]
        )
        if baseline.follow_up is not None:
            self._logs[times > baseline.follow_up[present, None]] = np.nan

    def cumulative_hazards(self, predictors: Floats) -> Floats:
        with np.errstate(over="ignore"):
            hazards: Floats = np.exp(self._logs[self._codes] + predictors[:, None])
        return hazards

    def by_stratum(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Its rows, and its places on the baseline."""
        if self._places.size:
            ends = np.cumsum(np.bincount(self._codes))[:-1]
            rows = np.split(np.argsort(self._codes, kind="stable"), ends)
            yield from zip(rows, self._places, strict=True)
