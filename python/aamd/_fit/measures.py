"""How held-out rows are scored. The names and the definitions are glmnet's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._design.cases import Cases
from .._design.loss import Loss
from .._input.reals import NOTHING, Floats
from .._runtime.native import core
from .settings import choice

if TYPE_CHECKING:
    from numpy.typing import NDArray

# In the order of the core's enum, where the AUC is a concordance.
_NAMES = ("deviance", "mse", "mae", "class", "concordance", "auc")


class Measure:
    def __init__(self, name: str, loss: Loss) -> None:
        self._code = min(choice(name, "measure", _NAMES), _NAMES.index("concordance"))
        traits = loss.traits
        self.name, self._loss = name, Loss("multinomial") if traits.is_ordinal else loss
        allowed = ["deviance", "concordance"] if traits.is_survival else ["deviance", "mse", "mae"]
        allowed += ["class"] * traits.is_classifier + ["auc"] * traits.is_binary
        if name not in allowed:
            raise ValueError(
                f"measure={name!r} has no meaning for the {traits.loss} family, which has "
                f"{', '.join(map(repr, allowed))}"
            )

    @property
    def compares_pairs(self) -> bool:
        """Then it is a share that should be high, and else a sum over rows that should be low."""
        return self.name in ("auc", "concordance")

    def of(self, rows: Cases, predictors: Floats, thetas: Floats = NOTHING) -> Floats:
        """For each row of `predictors`. X and the offset are not read."""
        if self.name == "auc":
            rows, places = _as_survival(rows)
            predictors = predictors[:, places]
        table = replace(rows, X=np.empty((len(rows.y), 1)), offset=None, absorbed=()).table()
        return core.scores(self._loss, self._code, table, np.ascontiguousarray(predictors), thetas)


def _as_survival(rows: Cases) -> tuple[Cases, NDArray[np.intp]]:
    """The AUC is the concordance of events at time 0 for the ones, and of rows that outlive them
    for the zeros. A proportion is a row of each kind. Also gives each new row's place."""
    weights, ones = rows.weights_of(np.arange(len(rows.y))), np.maximum(rows.y, 0)
    shares = np.array([weights * (1 - ones), weights * ones])
    events, places = np.nonzero(shares)
    stops = (events == 0).astype(np.float64)
    return Cases(None, events.astype(np.float64), shares[events, places], stops=stops), places
