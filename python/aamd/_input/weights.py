"""The one check of weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import as_vector
from .labels import Numbering, row_number
from .reals import Floats
from .rows import counting_from


def check_weights(weights: Floats, name: str, numbering: Numbering = 0) -> None:
    if weights.size and not (weights.min() >= 0 and weights.max() < np.inf):
        place = np.argmin((weights >= 0) & (weights < np.inf))
        value = "NaN" if np.isnan(weights[place]) else f"{weights[place]:g}"
        raise ValueError(
            f"{name} must be finite and non-negative, but "
            f"{name}[{row_number(numbering, place)}] is {value}"
        )


def read_weights(values: Any, name: str, numbering: Numbering = 0) -> Floats | None:
    if values is None:
        return None
    with counting_from(numbering):
        weights = as_vector(values, name)
    check_weights(weights, name, numbering)
    return weights
