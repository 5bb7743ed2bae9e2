"""A Cox model's baseline hazard, and the survival curves that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Floats, as_entries
from .._input.frame import read_labels
from .._input.labels import codes_in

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
    """

    __module__ = "aamd"

    times: Floats
    log_cumulative_hazard: Floats
    strata: list[Any] | None
    stratum: NDArray[np.intp]

    @property
    def cumulative_hazard(self) -> Floats:
        """It can overflow if 0 lies far from the data, as it does from a year."""
        return np.exp(self.log_cumulative_hazard)


def survival_curves(baseline: Baseline, predictors: Floats, times: Any, strata: Any) -> Floats:
    times = as_entries(times, "times")
    if np.isnan(times).any():
        raise ValueError("times must not contain NaN")
    if (strata is None) != (baseline.strata is None):
        raise ValueError(
            "give each row's stratum if the model was fitted with strata, and only then"
        )
    codes = np.zeros(len(predictors), dtype=np.intp)
    if baseline.strata is not None:
        codes = codes_in(read_labels(strata, "strata"), baseline.strata, "strata")
        if len(codes) != len(predictors):
            raise ValueError(f"strata has {len(codes)} entries, but X has {len(predictors)} rows")
    present, codes = np.unique(codes, return_inverse=True)
    logs = np.empty((present.size, times.size))
    for place, stratum in enumerate(present):
        mine = slice(*np.searchsorted(baseline.stratum, [stratum, stratum + 1]))
        steps = np.append(-np.inf, baseline.log_cumulative_hazard[mine])
        logs[place] = steps[np.searchsorted(baseline.times[mine], times, side="right")]
    with np.errstate(over="ignore"):
        curves: Floats = np.exp(-np.exp(logs[codes] + predictors[:, None]))
    return curves
