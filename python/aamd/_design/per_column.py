"""Arguments with an entry for each term, which for a plain table is each column, or else for each
coefficient. A mapping or a pandas Series goes by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_entries, as_limits
from .._input.bounds import AmbiguousBoundsError, read_bounds, read_scipy_bounds
from .._input.labels import listing
from .._input.reals import Floats
from .._input.text import label_codes

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .design import Design


def _goes_by_terms(design: Design | None) -> bool:
    return design is not None and any(width != 1 for width in design.widths)


def _spread(values: NDArray[Any], design: Design | None, name: str) -> NDArray[Any]:
    if design is None or not _goes_by_terms(design):
        return values
    is_whole = values.size in (1, len(design.names))
    if values.size == len(design.terms) and not (is_whole and design.formula):
        return np.repeat(values, design.widths)
    if not is_whole:
        whose = "formula's {} terms" if design.formula else "table's {} columns"
        raise ValueError(
            f"{name} must have an entry for each of the {whose.format(len(design.terms))}, or for "
            f"each of its {len(design.names)} coefficients, but it has {values.size}"
        )
    return values


def _has_names(values: Any, design: Design | None) -> bool:
    """A Series whose index only counts goes by position, unless those counts name the columns."""
    if design is None or not hasattr(values, "iloc") or values.ndim != 1:
        return isinstance(values, Mapping)
    return values.index.dtype.kind not in "iu" or set(map(str, values.index)) <= {
        *design.term_ranges
    }


def _by_name(values: Any, design: Design | None, name: str, default: Any) -> Any:
    """An entry for each coefficient. Its own name comes before that of its term."""
    if not _has_names(values, design):
        return values
    if design is None:
        raise TypeError(f"{name} can name columns only if X is a table")
    given = {str(key): value for key, value in values.items()}
    if len(given) < len(values):
        raise ValueError(f"{name} names something twice")
    if unknown := sorted(given.keys() - {*design.term_ranges, *design.names}):
        raise ValueError(
            f"{name} names {listing(unknown)}, which X does not have. It has "
            f"{listing([*design.term_ranges])}"
        )
    owners = (
        t.name for t, width in zip(design.terms, design.widths, strict=True) for _ in range(width)
    )
    pairs = zip(design.names, owners, strict=True)
    return [given.get(own, given.get(owner, default)) for own, owner in pairs]


def read_factors(factors: Any, design: Design | None) -> Floats:
    entries = as_entries(_by_name(factors, design, "penalty_factor", 1), "penalty_factor")
    return entries if _has_names(factors, design) else _spread(entries, design, "penalty_factor")


def read_column_bounds(bounds: Any, features: int, design: Design | None) -> tuple[Floats, Floats]:
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    if isinstance(bounds, Mapping):
        pairs = _by_name(bounds, design, "bounds", (None, None))
        if odd := [pair for pair in pairs if np.shape(pair) != (2,)]:
            raise ValueError(f"bounds must give each name a pair (low, high), not {odd[0]!r}")
        return read_scipy_bounds(pairs, features, "the model")
    is_pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    if is_pair and any(_has_names(side, design) for side in bounds):
        lower, upper = (
            _by_name(side, design, "bounds", absent)
            if _has_names(side, design)
            else _spread(as_limits(side, absent, "bounds"), design, "bounds")
            for side, absent in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        sides = as_limits(lower, -math.inf, "bounds"), as_limits(upper, math.inf, "bounds")
        return read_bounds(sides, features)
    if design is not None and _goes_by_terms(design):
        try:
            lower, upper = read_bounds(bounds, len(design.terms))
            return _spread(lower, design, "bounds"), _spread(upper, design, "bounds")
        except AmbiguousBoundsError:
            raise
        except ValueError:
            pass  # Then they go by coefficient.
    return read_bounds(bounds, features)


def read_groups(groups: Any, features: int, design: Design | None) -> list[int]:
    if isinstance(groups, str) and groups == "columns":
        widths = [1] * features if design is None else design.widths
        codes = np.repeat(np.arange(len(widths)), widths)
    elif design is not None and _has_names(groups, design):
        labels = _by_name(groups, design, "groups", None)
        if None in labels:
            raise ValueError(f"groups has no label for {design.names[labels.index(None)]!r}")
        codes = label_codes(labels, "groups")
    else:
        codes = _spread(label_codes(groups, "groups"), design, "groups")
    return list(codes.tolist())
