"""Which combinations of a term's levels had rows. A prediction for any other one is arbitrary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.labels import Factor, factorize, places_in

if TYPE_CHECKING:
    from numpy.typing import NDArray


def cell_numbers(codes: list[NDArray[Any]], levels: list[list[Any]]) -> NDArray[np.intp]:
    return np.asarray(np.ravel_multi_index(tuple(codes), [len(x) for x in levels]), dtype=np.intp)


@dataclass
class Cells:
    """Those of one block of rows, by that block's own levels."""

    levels: list[list[Any]]
    numbers: list[int]

    @classmethod
    def of(cls, factors: list[Factor]) -> Cells:
        levels = [factor.levels for factor in factors]
        # So many would break the limit on coefficients, which has the better message.
        if len(factors[0]) == 0 or math.prod(map(len, levels)) > 2**62 or len(factors) > 31:
            return cls(levels, [])
        numbers = cell_numbers([factor.codes for factor in factors], levels)
        return cls(levels, factorize(numbers, "cells").levels)

    def renumbered(self, levels: list[list[Any]]) -> NDArray[np.intp]:
        own = np.unravel_index(self.numbers, [len(x) for x in self.levels])
        pairs = zip(levels, self.levels, own, strict=True)
        return cell_numbers([np.take(places_in(new, old), at) for new, old, at in pairs], levels)


def filled_cells(parts: list[Cells], levels: list[list[Any]]) -> NDArray[np.intp] | None:
    """Their numbers among the settled levels, or None if no cell is empty."""
    found = [part.renumbered(levels) for part in parts if part.numbers]
    filled = np.unique(np.concatenate(found)) if found else None
    return None if filled is None or filled.size == math.prod(map(len, levels)) else filled
