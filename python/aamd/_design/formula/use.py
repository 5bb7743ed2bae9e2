"""One use of a transform, which owns what it learns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..._input.labels import Census, Factor, Numbering
from ..._input.reals import Floats
from ..learning import Sample, Stage, UnsettledError

if TYPE_CHECKING:
    from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def takes_use(function: Function) -> Function:
    """Marks a function that is called with the keyword `use`."""
    function.takes_use = True  # type: ignore[attr-defined]
    return function


@dataclass
class Use:
    place: int
    state: dict[str, Any]  # Empty until it has learnt.
    stage: Stage
    totals: dict[Any, Any]  # On Dask, what has been merged over the blocks.
    name: str  # Of the variable, for messages.
    numbering: Numbering
    complete: NDArray[np.bool_] | None  # The rows in which no column of the formula is missing.
    is_fractional: bool
    has_relearnt: bool = False

    def _total(self, part: Any) -> Any:
        self.has_relearnt = self.stage is Stage.PREDICTION
        if self.stage is not Stage.FIT_ON_BLOCK:
            return part
        if self.place not in self.totals:
            light = replace(part, all_values=None) if isinstance(part, Sample) else part
            raise UnsettledError({self.place: light})
        return self.totals[self.place]

    def sample(self, x: Floats, complete_rows: bool = False) -> Sample:
        """Of the values that are not missing, as in R; or only of those in `complete_rows`."""
        usable = ~np.isnan(x).any(axis=tuple(range(1, x.ndim)))
        if np.isinf(x).any():
            raise ValueError("its argument has an infinite value")
        if complete_rows and self.complete is not None and len(x) == len(self.complete):
            usable &= self.complete
        sample: Sample = self._total(Sample.of(x if usable.all() else x[usable]))
        if sample.count == 0:
            raise ValueError("its argument has no value that is not missing")
        return sample

    def census(self, factor: Factor) -> Census:
        census: Census = self._total(Census.of(factor))
        return census
