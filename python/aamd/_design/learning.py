"""What an expression learns from the rows of a fit, such as a mean or a column's levels.

In memory it sees all rows. On Dask it sees a block: it then raises `UnsettledError` with that
block's part, and is evaluated again once the parts of all blocks have been merged.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.labels import Census
from .._input.reals import Floats


class Stage(enum.Enum):
    FIT = enum.auto()
    FIT_ON_BLOCK = enum.auto()
    PREDICTION = enum.auto()


class UnsettledError(Exception):
    def __init__(self, parts: dict[Any, Census | Sample]) -> None:
        self.parts = parts


class NeedsAllRowsError(TypeError):
    pass


@dataclass
class Sample:
    """The numbers that a transform learns from, or on Dask only their moments and range."""

    count: int
    mean: Any
    squares: Any  # About the mean.
    low: float
    high: float
    all_values: Floats | None = None

    @classmethod
    def of(cls, values: Floats) -> Sample:
        if len(values) == 0:
            return cls(0, 0.0, 0.0, np.inf, -np.inf, values)
        mean = values.mean(axis=0)
        squares = np.square(values - mean).sum(axis=0)
        return cls(len(values), mean, squares, float(values.min()), float(values.max()), values)

    @classmethod
    def merged(cls, parts: list[Sample]) -> Sample:
        count = sum(part.count for part in parts)
        mean = sum(part.count * part.mean for part in parts) / max(count, 1)
        squares = sum(part.squares + part.count * (part.mean - mean) ** 2 for part in parts)
        return cls(count, mean, squares, min(p.low for p in parts), max(p.high for p in parts))

    @property
    def values(self) -> Floats:
        if self.all_values is None:
            raise NeedsAllRowsError
        return self.all_values
