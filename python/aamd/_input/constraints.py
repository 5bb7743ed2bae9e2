"""Reads SciPy's linear constraints. The core checks their values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .arrays import as_csc, as_floats
from .reals import Floats


class Rows(NamedTuple):
    """``lower <= A @ x <= upper``."""

    A: Any
    lower: Floats
    upper: Floats


def _rows(constraint: Any, size: int) -> Rows:
    if not all(hasattr(constraint, name) for name in ("A", "lb", "ub")):
        raise ValueError(
            "constraints must be one or more scipy.optimize.LinearConstraint, not "
            f"{type(constraint).__name__}. For another set with a projection, pass it as `penalty`."
        )
    A = as_csc(constraint.A, "constraints: A")
    if A.shape[1] != size:
        raise ValueError(f"constraints: A has {A.shape[1]} columns, but x0 has {size} entries")
    sides = (as_floats(side, "constraints") for side in (constraint.lb, constraint.ub))
    return Rows(A, *(np.broadcast_to(side, A.shape[0]) for side in sides))


def _stacked(parts: list[Rows]) -> Rows:
    from scipy import sparse

    matrices, lower, upper = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, "csc"), np.concatenate(lower), np.concatenate(upper))


def read_constraints(constraints: Any, size: int) -> Rows | None:
    """All their rows, in order."""
    if constraints is None:
        return None
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return _stacked([_rows(own, size) for own in listed]) if listed else None


def with_unit_sum(rows: Rows | None, size: int) -> Rows:
    """With a last row for the simplex."""
    total = Rows(as_csc(np.ones((1, size)), "A"), np.ones(1), np.ones(1))
    return total if rows is None else _stacked([rows, total])
