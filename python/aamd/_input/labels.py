"""The one encoder of labels: of factors, classes, strata, clusters, groups and folds."""

from __future__ import annotations

import sys
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .._runtime.native import core

if TYPE_CHECKING:
    from numpy.typing import NDArray

# A "category" was declared one by the user. Levels of the kind "number" are exact where floats
# would not be: booleans and huge integers with missing cells. A "date" is held as ISO text.
Kind: TypeAlias = Literal["text", "category", "number", "date"]

# How messages number some rows: from this first one on, or each by its own number.
Numbering: TypeAlias = "int | NDArray[np.intp]"

_LONG, _SAMPLE = 20_000, 2000
_GLANCE = 64  # Rows that show most columns to have more than two labels.


def row_number(numbering: Numbering, place: Any) -> int:
    return int(numbering + place if isinstance(numbering, int) else numbering[place])


def listing(values: list[Any], most: int = 8) -> str:
    rest = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + rest


@dataclass
class Factor:
    """Each row's place in `levels`, or -1 where it is missing. Some levels may have no row."""

    codes: NDArray[Any]
    levels: list[Any]
    kind: Kind = "text"
    ordered: bool = False  # The levels are in the user's order.
    zone: Any = None  # Of dates that have one.

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Factor:
        return replace(self, codes=self.codes[rows])

    def recoded(self, places: Any) -> NDArray[Any]:
        """``places[code]`` for each row, and -1 where it is missing."""
        return core.recode(self.codes, np.asarray(places, dtype=np.int32))

    def relabelled(self, labels: Any) -> Factor:
        """With a new label for each level. Equal ones merge, and None means missing."""
        places: dict[Any, int] = {}
        merged = [-1 if x is None else places.setdefault(x, len(places)) for x in labels]
        codes = self.codes if len(places) == len(merged) else self.recoded(merged)
        return replace(self, codes=codes, levels=list(places))


def is_missing(value: Any) -> bool:
    # NaN differs from itself, and pandas.NA answers with NA.
    return value is None or not isinstance(same := value == value, bool | np.bool_) or not same


def _factorize_objects(values: Any) -> tuple[Any, list[Any]]:
    """By hashing, since sorting Python objects costs more than most solves."""
    if (pandas := sys.modules.get("pandas")) is not None:
        codes, levels = pandas.factorize(values)
        return codes, levels.tolist()
    places: dict[Any, int] = {}
    codes = [-1 if is_missing(v) else places.setdefault(v, len(places)) for v in values]
    return np.array(codes, dtype=np.intp), list(places)


def _factorize_shared(values: Any) -> tuple[Any, list[Any]]:
    """A file's reader lets equal cells share an object, whose address is far quicker to hash."""
    if len(values) < _LONG or values.dtype != object:
        return _factorize_objects(values)
    cells = np.asarray(values)
    if len({*map(id, cells[:_SAMPLE])}) > 0.9 * _SAMPLE:
        return _factorize_objects(values)
    places, addresses = core.number_keys(np.frombuffer(cells.tobytes(), np.intp))
    firsts = np.empty(len(addresses), dtype=np.intp)
    firsts[places[::-1]] = np.arange(len(cells))[::-1]
    order, codes = firsts.argsort(), np.empty(len(firsts), dtype=np.int32)
    codes[order], levels = _factorize_objects(cells[firsts[order]])
    return core.recode(places, codes), levels


def _factorize_array(values: NDArray[Any]) -> tuple[Any, NDArray[Any]]:
    """Two labels, and whole numbers, need no sort."""
    if values.size == 0:
        return np.empty(0, dtype=np.intp), values
    if len(set(values[:_GLANCE].tolist())) <= 2:
        is_other = values != values[0]
        other = values[is_other.argmax()]
        if np.count_nonzero(values == other) == np.count_nonzero(is_other) > 0:
            return is_other.view(np.int8), np.array([values[0], other], dtype=values.dtype)
    if values.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            keys = np.ascontiguousarray(values, np.int32 if values.dtype == np.int32 else np.int64)
        if values.dtype.kind != "f" or (keys == values).all():
            codes, levels = core.number_keys(keys)
            return codes, levels.astype(values.dtype)
    levels, codes = np.unique(values, return_inverse=True)
    return np.where(values == values, codes, -1), levels[levels == levels]


def factorize(values: Any, name: str) -> Factor:
    """Of a flat array or a pandas Series. The levels are the values themselves, in any order."""
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        codes, levels = _factorize_array(values)
        return Factor(codes, levels.tolist(), "number" if values.dtype.kind in "biuf" else "text")
    try:
        return Factor(*_factorize_shared(values))
    except TypeError:
        raise TypeError(f"{name} must hold numbers or text, one value in each cell") from None


def _word(level: Any) -> str:
    """The same for equal numbers, whatever their type."""
    if isinstance(level, float):
        return str(int(level)) if level.is_integer() else repr(level)
    return str(level)


def crossed(factors: list[Factor]) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """Numbers the combinations that some row has, and gives each factor's level in each of them.
    No cell may be missing."""
    codes, parts = factors[0].codes, [np.arange(max(len(factors[0].levels), 1))]
    for factor in factors[1:]:
        size = max(len(factor.levels), 1)
        codes, keys = core.number_keys(codes.astype(np.int64) * size + factor.codes)
        parts = [*(part[keys // size] for part in parts), keys % size]
    return codes, parts


def combined(factors: list[Factor]) -> Factor:
    """A level for each combination that some row has."""
    if len(factors) == 1:
        return factors[0]
    codes, parts = crossed([replace(own, codes=np.maximum(own.codes, 0)) for own in factors])
    words = []
    for factor, part in zip(factors, parts, strict=True):
        # Quotes keep ("a, b", "c") apart from ("a", "b, c").
        own = [repr(w) if ", " in w else w for w in map(_word, factor.levels)] or [""]
        words.append([own[k] for k in part.tolist()])
    missing = np.logical_or.reduce([factor.codes < 0 for factor in factors])
    labels = [", ".join(cell) for cell in zip(*words, strict=True)]
    return Factor(np.where(missing, -1, codes), labels, "category")


@dataclass
class Census:
    """How many rows have each level, in one block of rows or in many."""

    counts: dict[Any, Any]
    kind: Kind
    ordered: bool

    @classmethod
    def of(cls, factor: Factor, weights: Any = None) -> Census:
        """Leaves out the missing cells."""
        if weights is None:
            counts = core.tally(factor.codes, len(factor.levels))
        else:
            places = np.add(factor.codes, 1, dtype=np.intp)
            counts = np.bincount(places, weights, len(factor.levels) + 1)[1:].tolist()
        by_level = dict(zip(factor.levels, counts, strict=True))
        return cls(by_level, factor.kind, factor.ordered)

    @classmethod
    def merged(cls, parts: list[Census]) -> Census:
        """Blocks that list their categories differently give no order."""
        parts = [part for part in parts if part.counts] or parts
        counts: dict[Any, Any] = defaultdict(int)
        for part in parts:
            for level, count in part.counts.items():
                counts[level] += count
        ordered = all(part.ordered and list(part.counts) == list(counts) for part in parts)
        kinds = {part.kind for part in parts}
        return cls(dict(counts), kinds.pop() if len(kinds) == 1 else "text", ordered)

    def levels(self, unused: bool = False) -> list[Any]:
        """In the categories' order, or else sorted. Unless `unused`, those that some row has."""
        levels = [level for level, count in self.counts.items() if count or unused]
        if self.ordered:
            return levels
        return sorted(levels, key=None if self.kind == "number" else sort_key)


def sort_key(level: Any) -> tuple[int, Any]:
    """Numbers, then text, then bytes."""
    return isinstance(level, str) + 2 * isinstance(level, bytes), level


def reject_missing(factor: Factor, name: str, numbering: Numbering = 0) -> None:
    if len(factor) and factor.codes.min() < 0:
        row = row_number(numbering, factor.codes.argmin())
        raise ValueError(f"{name} has a missing value in row {row}")


def places_in(levels: list[Any], labels: list[Any]) -> list[int]:
    """Each label's place among the levels, or -1. A date equals its own midnight, and text its
    bytes in UTF-8."""
    places = {level: place for place, level in enumerate(levels)}
    found = [places.get(label, -1) for label in labels]
    if -1 not in found:
        return found

    def spelling(label: Any) -> Any:
        return label.removesuffix(" 00:00:00").encode() if isinstance(label, str) else label

    spelled = {spelling(level): place for level, place in places.items()}
    return [
        spelled.get(spelling(x), -1) if k < 0 else k for k, x in zip(found, labels, strict=True)
    ]


def codes_in(
    factor: Factor, levels: list[Any], name: str, numbering: Numbering = 0
) -> NDArray[Any]:
    """Each row's place among levels that were settled before; -1 where it is missing.

    They may be the factor's own codes, in any integer type.
    """
    places = places_in(levels, factor.levels)
    codes = factor.codes if places == [*range(len(places))] else factor.recoded(places)
    if -1 in places and (unseen := (codes < 0) & (factor.codes >= 0)).any():
        level = factor.levels[factor.codes[unseen.argmax()]]
        raise ValueError(
            f"{name} has the level {level!r} in row {row_number(numbering, unseen.argmax())}, "
            f"which the fit did not see. Its levels are {listing(levels)}, not {level!r}"
        )
    return codes


def as_codes(labels: Any, name: str) -> NDArray[np.intp]:
    """Each label's place among the sorted ones, which are whole numbers or else strings."""
    try:
        # As objects, since NumPy would turn the numbers of a mixed list into text.
        array = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty sequence of labels, one for each entry")
    if (place := first_odd_label(array)) is not None:
        raise ValueError(
            f"{name} must hold one label for each entry, all whole numbers or all strings, but "
            f"{name}[{place}] is {array.tolist()[place]!r}"
        )
    factor = factorize(array, name)
    return codes_in(factor, sorted(factor.levels), name).astype(np.intp)


def _sort_of(label: Any) -> type | None:
    if isinstance(label, str | bytes):
        return str if isinstance(label, str) else bytes
    is_real = isinstance(label, int | float | np.integer | np.floating | np.bool_)
    return int if is_real and (isinstance(label, int) or float(label).is_integer()) else None


def first_odd_label(labels: NDArray[Any]) -> int | None:
    """The place of the first that keeps them from being all whole numbers or all strings."""
    if labels.dtype.kind == "f":
        is_whole = np.isfinite(labels) & (labels == np.floor(labels))
        return None if is_whole.all() else int(is_whole.argmin())
    if labels.dtype.kind not in "Oc" or labels.size == 0:
        return None
    values = labels.tolist()
    first = _sort_of(values[0])
    try:
        if first is not None and all(_sort_of(label) is first for label in set(values)):
            return None
    except TypeError:  # A cell holds a list, or the like.
        pass
    return next(k for k, x in enumerate(values) if first is None or _sort_of(x) is not first)
