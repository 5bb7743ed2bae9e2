"""The groups of rows that each get a model of their own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.columns import as_factor, plain_level
from .._input.frame import Frame
from .._input.labels import Census, Factor, crossed, places_in
from .._input.text import check_labels
from .._runtime.extras import require

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class Partition:
    """Its fields are plain state. A group is a combination of labels that some row has."""

    names: list[str]
    labels: list[list[Any]]  # Of each column, sorted or in the order of its categories.
    cells: list[NDArray[Any]]  # For each column, each group's place among those.
    zones: dict[str, Any]  # Of the columns of dates, whose labels are text.

    @classmethod
    def of(cls, frame: Frame, names: list[str]) -> tuple[Partition, NDArray[np.int32]]:
        """And each row's group, or -1 where a label is missing."""
        given = [check_labels(as_factor(frame[name]), f"column {name!r}") for name in names]
        labels = [Census.of(own).levels() for own in given]
        zones = {
            name: own.zone and str(own.zone)
            for name, own in zip(names, given, strict=True)
            if own.kind == "date"
        }
        factors = [*map(_among, given, labels)]
        if len(factors) == 1:
            return cls(names, labels, [np.arange(len(labels[0]))], zones), factors[0].codes
        codes, cells = _crossed_with_gaps(factors)
        order = np.lexsort(cells[::-1])
        order = order[np.min(cells, axis=0)[order] >= 0]
        places = np.full(len(cells[0]), -1, dtype=np.int32)
        places[order] = np.arange(len(order))
        return cls(names, labels, [own[order] for own in cells], zones), places[codes]

    def __len__(self) -> int:
        return len(self.cells[0])

    def keys(self) -> list[Any]:
        """A label for each group, or with several columns a tuple."""
        pairs = zip(self.labels, self.cells, strict=True)
        columns = [[labels[k] for k in cells.tolist()] for labels, cells in pairs]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def spelled(self, key: Any) -> Any:
        """As `keys` has it. A date may come in any type."""
        parts = [*map(plain_level, key if isinstance(key, tuple) else (key,))]
        for k, (name, labels) in enumerate(zip(self.names, self.labels, strict=True)):
            if name in self.zones and k < len(parts):
                place = places_in(labels, [parts[k]])[0]
                parts[k] = parts[k] if place < 0 else labels[place]
        return parts[0] if len(parts) == 1 else tuple(parts)

    def groups_in(self, frame: Frame) -> NDArray[np.intp]:
        """Each row's, or -1 for one that is new or missing."""
        both = []
        for name, labels, cells in zip(self.names, self.labels, self.cells, strict=True):
            own = _among(as_factor(frame[name]), labels)
            both.append(replace(own, codes=np.concatenate([cells, own.codes])))
        codes, found = _crossed_with_gaps(both)
        places = np.full(len(found[0]), -1)
        places[codes[: len(self)]] = np.arange(len(self))
        return places.take(codes[len(self) :])

    def columns(self, repeats: int) -> dict[str, Any]:
        """For a DataFrame with so many rows for each group."""
        pandas, columns = require("pandas", "pandas"), {}
        for name, labels, cells in zip(self.names, self.labels, self.cells, strict=True):
            own = pandas.Index(labels)
            if name in self.zones:
                zone = self.zones[name]
                own = pandas.to_datetime(own, format="ISO8601", utc=bool(zone))
                own = own.tz_convert(zone) if zone else own
            columns[name] = own.take(cells.repeat(repeats))
        return columns


def _among(factor: Factor, labels: list[Any]) -> Factor:
    return Factor(factor.recoded(places_in(labels, factor.levels)), labels)


def _crossed_with_gaps(factors: list[Factor]) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """As `crossed`, where -1 is a level too."""
    codes, cells = crossed([Factor(own.codes + 1, [None, *own.levels]) for own in factors])
    return codes, [own - 1 for own in cells]
