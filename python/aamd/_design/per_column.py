"""Arguments with an entry for each column. With factors, that is each column of the table, or else
each coefficient."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Floats, as_entries
from .._input.bounds import read_bounds
from .._input.columns import listing
from .._input.labels import as_codes

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .design import Design


def _spread(values: NDArray[Any], design: Design | None, name: str) -> NDArray[Any]:
    if design is None or not design.has_factors:
        return values
    if values.size == len(design.columns):
        return np.repeat(values, design.widths)
    if values.size not in (1, sum(design.widths)):
        raise ValueError(
            f"{name} must have an entry for each of the table's {len(design.columns)} columns, or "
            f"for each of its {sum(design.widths)} coefficients, but it has {values.size}"
        )
    return values


def read_factors(factors: Any, design: Design | None) -> Floats:
    """A mapping names columns or coefficients, and leaves the others at 1."""
    if not isinstance(factors, Mapping):
        return _spread(as_entries(factors, "penalty_factor"), design, "penalty_factor")
    if design is None:
        raise TypeError("penalty_factor can name columns only if X is a table")
    given = {str(name): factor for name, factor in factors.items()}
    owners = np.repeat(design.columns, design.widths).tolist()
    if unknown := sorted(given.keys() - {*design.columns, *design.names}):
        raise ValueError(f"penalty_factor names {listing(unknown)}, which X does not have")
    pairs = zip(design.names, owners, strict=True)
    return as_entries(
        [given.get(name, given.get(owner, 1)) for name, owner in pairs], "penalty_factor"
    )


def read_column_bounds(bounds: Any, features: int, design: Design | None) -> tuple[Floats, Floats]:
    if design is not None and design.has_factors:
        bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
        with suppress(ValueError):
            lower, upper = read_bounds(bounds, len(design.columns))
            return _spread(lower, design, "bounds"), _spread(upper, design, "bounds")
    return read_bounds(bounds, features)


def read_groups(groups: Any, features: int, design: Design | None) -> list[int]:
    if isinstance(groups, str) and groups == "columns":
        groups = np.arange(features if design is None else len(design.columns))
    codes: list[int] = _spread(as_codes(groups, "groups"), design, "groups").tolist()
    return codes
