"""The core's codes for what it says of a fit and of each coefficient, and their words."""

from __future__ import annotations

import enum
from typing import TypeAlias

# Its code, its text with a blank for the columns, and those.
Remark: TypeAlias = tuple[str, str, tuple[int, ...]]

_MOST_NAMED = 20


def message_of(remarks: tuple[Remark, ...], names: list[str] | None) -> str:
    def listed(columns: tuple[int, ...]) -> str:
        shown = ", ".join(repr(names[j]) if names else str(j) for j in columns[:_MOST_NAMED])
        return shown + f" and {len(columns) - _MOST_NAMED} more" * (len(columns) > _MOST_NAMED)

    return " ".join(text.replace("{columns}", listed(columns)) for _, text, columns in remarks)


class Doubt(enum.IntEnum):
    """The core's, in its order, and then an aliased reference level."""

    NONE = 0
    LEFT_OUT = 1
    ALIASED = 2
    SEPARATING = 3
    UNDETERMINED = 4
    SATURATED = 5
    CANCELLED = 6
    CONFOUNDED = 7
    FRAGILE = 8
    EXACT = 9
    REFERENCE = 10


NO_ESTIMATE = (Doubt.ALIASED, Doubt.SEPARATING, Doubt.CONFOUNDED, Doubt.REFERENCE)
# The data bear on these, but the covariance does not show how far they may be off.
UNTRUSTED = (Doubt.SEPARATING, Doubt.SATURATED, Doubt.CANCELLED, Doubt.FRAGILE)
# What a summary prints in the place of a number, and what it says of that.
REASONS = {
    Doubt.LEFT_OUT: ("left out", "its penalty_factor is infinite"),
    Doubt.ALIASED: ("aliased", "other columns or absorbed effects explain its column"),
    Doubt.SEPARATING: ("separating", "it grows without limit, or only separated rows bear on it"),
    Doubt.UNDETERMINED: ("undetermined", "other values fit as well"),
    Doubt.SATURATED: (
        "leverage 1",
        "it rests on a row of leverage 1, whose noise no residual shows",
    ),
    Doubt.CANCELLED: ("cancels", "its scores cancel by construction, as with too few clusters"),
    Doubt.CONFOUNDED: (
        "confounded",
        "this group lacks the rows, such as those of a reference level, that tell it from others",
    ),
    Doubt.FRAGILE: ("fragile", "the resamples do not determine it, or do not move it"),
    Doubt.EXACT: ("exact", "its response is fitted exactly, so its error is rounding"),
    Doubt.REFERENCE: ("reference", "it is the level that the others are measured from"),
}
