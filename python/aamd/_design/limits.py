"""How large a formula may get. Each limit is checked before what it limits is made."""

from __future__ import annotations

from .._runtime.native import core

MOST_TERMS = 100_000  # That crossing may make. All pairs of 440 columns are fewer.
MOST_COEFFICIENTS = 10_000_000
MOST_BASIS_COLUMNS = 10_000  # Of one spline or polynomial, or of contrasts that are not indicators.
MOST_CROSSED_FACTORS = 16  # In one term whose margins are absent: k factors have 2^k margins.


def check_limit(what: str, size: float, unit: str, limit: int) -> None:
    if size > limit:
        shown = f"{int(size):,}" if size < 10**18 else f"over {10**18:,}"
        raise ValueError(f"{what} would have {shown} {unit}, and the limit is {limit:,}")


def check_cells(what: str, rows: int, columns: float) -> None:
    """Raises MemoryError unless there is room for that many numbers, and for a copy of them."""
    core.require_memory(2.5 * rows * columns, f"{what}, with {rows:,} rows of {columns:,} numbers,")
