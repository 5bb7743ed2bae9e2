"""Absorbed factors: their levels in a fit, and their effects on other rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.frame import Frame, lacking
from .._input.labels import Factor, crossed, listing, places_in, row_number
from .._input.reals import Floats
from .._runtime.warnings import warn_caller
from .batch import Batch
from .design import Term

if TYPE_CHECKING:
    from numpy.typing import NDArray


def absorbed_columns(absorb: Any, frame: Frame | None) -> list[tuple[str, ...]]:
    """The columns of each factor in the argument `absorb`."""
    if absorb is None:
        return []
    entries = [absorb] if isinstance(absorb, str | int) else absorb
    if not isinstance(entries, list | tuple) or not all(isinstance(e, str | int) for e in entries):
        raise TypeError('absorb must name columns of the table, as in ["firm", "region:year"]')
    if frame is None:
        if entries:
            raise TypeError("absorb names columns, so X must be a table that has them")
        return []
    factors = [
        (e,) if e in frame else tuple(map(str.strip, e.split(":"))) for e in map(str, entries)
    ]
    if absent := [name for names in factors for name in names if name not in frame]:
        raise lacking(absent, frame.names)
    return list(dict.fromkeys(factors))


@dataclass
class Absorbed:
    """Its fields are plain state. A level is a combination of its variables' labels."""

    name: str
    labels: list[list[Any]]  # Of each variable.
    cells: list[NDArray[Any]]  # For each variable, each level's place among those.
    effects: Floats | None = None  # By levels, and then any points of a path. NaN without rows.

    @classmethod
    def of(cls, batch: Batch, term: Term) -> tuple[Absorbed, NDArray[np.int32]]:
        """And each row's level."""
        factors = [*map(batch.factor, term.members)]
        codes, cells = crossed(factors)
        own = cls(term.name, [factor.levels for factor in factors], cells)
        return own, np.ascontiguousarray(codes, dtype=np.int32)

    def __len__(self) -> int:
        return len(self.cells[0])

    def among(self, levels: NDArray[Any]) -> Absorbed:
        return Absorbed(self.name, self.labels, [own[levels] for own in self.cells])

    def _label(self, places: Any) -> Any:
        labels = tuple(own[k] for own, k in zip(self.labels, places, strict=True))
        return labels if len(labels) > 1 else labels[0]

    def by_level(self) -> dict[Any, Any]:
        assert self.effects is not None
        kept = ~np.isnan(self.effects).any(axis=tuple(range(1, self.effects.ndim)))
        levels = map(self._label, zip(*(own[kept].tolist() for own in self.cells), strict=True))
        values = self.effects[kept]
        return dict(zip(levels, values.tolist() if values.ndim == 1 else values, strict=True))

    def places_in(self, batch: Batch, term: Term) -> NDArray[np.intp]:
        """Each row's level. One that is new is -1."""
        factors, both = [*map(batch.factor, term.members)], []
        for factor, labels, cells in zip(factors, self.labels, self.cells, strict=True):
            # The levels of the fit come first, and a new label has a place of its own.
            places = factor.recoded(places_in(labels, factor.levels))
            both.append(Factor(np.concatenate([cells, places]) + 1, [None, *labels]))
        codes, parts = crossed(both)
        levels = np.full(len(parts[0]), -1)
        levels[codes[: len(self)]] = np.arange(len(self))
        return levels.take(codes[len(self) :])

    def levels_in(self, batch: Batch, term: Term) -> NDArray[np.intp]:
        """The same, with a warning."""
        found, factors = self.places_in(batch, term), map(batch.factor, term.members)
        if (is_new := found < 0).any():
            row = is_new.argmax()
            warn_caller(
                f"{is_new.sum()} rows have a level of {self.name} that the fit did not see, such "
                f"as {listing([factor.levels[factor.codes[row]] for factor in factors])} in row "
                f"{row_number(batch.numbering, row)}. They are predicted as NaN",
                UserWarning,
            )
        return found
