"""The estimates as a reader gets them: by name, against a first class, and NaN with a reason."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Floats
from .uncertainty import coefficient_names, family_name, unmasked

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .results import GLMResult


class Doubt(enum.IntEnum):
    """The core's, in its order, and then an aliased reference level."""

    NONE = 0
    LEFT_OUT = 1
    ALIASED = 2
    SEPARATING = 3
    UNDETERMINED = 4
    SATURATED = 5
    CANCELLED = 6
    REFERENCE = 7


NO_ESTIMATE = (Doubt.ALIASED, Doubt.SEPARATING, Doubt.REFERENCE)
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
    Doubt.REFERENCE: ("reference", "it is the level that the others are measured from"),
}


def doubts_of(fit: GLMResult) -> NDArray[Any]:
    """For each entry of x."""
    if fit._doubts is None:
        return np.zeros(fit.x.size, dtype=np.uint8)
    doubts, references = fit._doubts.copy(), (fit._reader or {}).get("references", [])
    if fit.coef.ndim == 1:
        doubts[[j for j in references if doubts[j] == Doubt.ALIASED]] = Doubt.REFERENCE
    return doubts


def tied_classes(fit: GLMResult) -> int:
    """How many neighbours in x have a meaning only by their differences."""
    return fit.coef.shape[1] if fit.coef.ndim == 2 and family_name(fit) != "gaussian" else 1


def against_first_class(fit: GLMResult, contrasts: Floats) -> Floats:
    """Contrasts of x, from those of the differences from the first class."""
    if (classes := tied_classes(fit)) == 1:
        return contrasts
    by_class = contrasts.reshape(len(contrasts), -1, classes).copy()
    by_class[:, :, 0] = -by_class[:, :, 1:].sum(axis=2)
    return by_class.reshape(contrasts.shape)


@dataclass(frozen=True)
class Estimates:
    """The intercepts come first."""

    places: NDArray[np.intp]  # In x.
    names: list[str]
    values: Floats
    errors: Floats | None
    doubts: NDArray[Any]

    @classmethod
    def of(cls, fit: GLMResult) -> Estimates:
        classes = tied_classes(fit)
        places = np.roll(np.arange(fit.x.size), fit.x.size - fit.coef.size)
        values, errors = fit.x[places], None if fit.std_errors is None else fit.std_errors[places]
        if classes > 1:
            places = places[places % classes > 0]
            firsts = places - places % classes
            values = fit.x[places] - fit.x[firsts]
            if fit.covariance is not None:
                V = unmasked(fit)
                errors = np.sqrt(
                    np.abs(V[places, places] - 2 * V[places, firsts] + V[firsts, firsts])
                )
        doubts, names = doubts_of(fit)[places], coefficient_names(fit)
        values[np.isin(doubts, NO_ESTIMATE)] = np.nan
        if errors is not None:
            errors[doubts != Doubt.NONE] = np.nan
        return cls(places, [names[j] for j in places], values, errors, doubts)
