"""The terms of a formula whose penalties are estimated. Their fields are plain state."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .coding import Members


@dataclass
class RandomTerm:
    """``(slopes | group)``."""

    name: str  # Of the group.
    group: Members
    slopes: list[tuple[str, Members, float]]  # The fields of each `Term`.
    has_constant: bool
    is_independent: bool = False  # With two bars.
    label: str | None = None  # If it was written as a smooth.
    # Settled by the fit, as a Design's:
    names: list[str] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)


@dataclass
class SmoothTerm:
    """``s(...)``, which has one margin for all its variables, or ``te(...)``, with one for each."""

    name: str
    members: Members
    margins: list[dict[str, Any]]  # The fields of each `Spline`.
    by: int | None = None
    strengths: list[float] = field(default_factory=list)  # Unless they are to be estimated.
    # Settled by the fit:
    rotation: Any = None  # From the margins' product to centred columns with diagonal penalties.
    ranges: list[tuple[float, float]] = field(default_factory=list)
