"""The estimates as a reader gets them: by name, against a first class, and NaN with a reason."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.reals import Floats
from .fit import Fit, coefficient_names, doubts_of, tied_classes, traits_of
from .remarks import NO_ESTIMATE, Doubt
from .uncertainty import unmasked

if TYPE_CHECKING:
    from numpy.typing import NDArray


def against_first_class(fit: Fit, contrasts: Floats) -> Floats:
    """Contrasts of x, from those of the differences from the first class."""
    if (classes := tied_classes(fit)) == 1:
        return contrasts
    by_class = contrasts.reshape(len(contrasts), -1, classes).copy()
    by_class[:, :, 0] = -by_class[:, :, 1:].sum(axis=2)
    return by_class.reshape(contrasts.shape)


@dataclass(frozen=True)
class Estimates:
    """The intercepts come first, and thresholds last."""

    places: NDArray[np.intp]  # In x.
    names: list[str]
    values: Floats
    errors: Floats | None
    doubts: NDArray[Any]

    @classmethod
    def of(cls, fit: Fit) -> Estimates:
        classes = tied_classes(fit)
        places = np.roll(np.arange(fit.x.size), fit.x.size - fit.coef.size)
        if traits_of(fit).is_ordinal:
            places.sort()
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
