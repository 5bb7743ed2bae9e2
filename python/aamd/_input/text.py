"""Doubts about text that is to become a factor."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from .labels import Census, Factor, as_codes, listing
from .reals import spells_number

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DIGITS = r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?"
_MONEY = r"(?:[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF)"
_NUMBER = rf"['=\"]*[-+(<>~\u2212]?\s*{_MONEY}?\s*{_DIGITS}(?:%|{_MONEY})?[-)\"]?"
_WITH_UNIT = rf"{_DIGITS}([^\d\s][^\d]{{0,7}})"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_CLOCK = r"\d\d?:\d\d.*"
_DATE = (
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}|\d{{4}}[-/]\d\d|\d\d?/\d{{4}}"
    rf"|{_DAY}[- ]?{_MONTH}(?:[-, ]*\d{{2,4}})?|{_MONTH}[- ]{_DAY},? ?\d{{0,4}})(?:[T, ]+{_CLOCK})?"
    rf"|{_CLOCK}"
)
# Text with this many levels, and a level for this share of its rows, looks like an identifier.
_FEWEST_IDENTIFIERS = 10
_IDENTIFIER_SHARE = 0.9
# "36 months" and "60 months" are levels, but more than this many of them are measurements.
_MOST_MEASURED_LEVELS = 20


def _mostly(pattern: str, counts: dict[str, int]) -> list[str]:
    """The levels that match, if they are most of the rows, or most of many levels."""
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    found = [level for level in counts if len(level) < 60 and matches(level.strip())]
    by_rows = 2 * sum(counts[level] for level in found) > sum(counts.values())
    return found if by_rows or (2 * len(found) > len(counts) >= 10) else []


def _misreading(counts: dict[str, int]) -> tuple[str, str, str] | None:
    """What the text seems to be, a cell that shows it, and how to read it that way."""
    if dates := _mostly(_DATE, counts):
        return "dates or times held as text", dates[0], "parse them and give a number, such as days"
    to_numbers = (
        "mend such cells, or read the file with its decimal mark, thousands mark and words for "
        "missing values, and then convert the column"
    )
    if numbers := _mostly(_NUMBER, counts):
        odd = next((level for level in counts if not spells_number(level)), numbers[0])
        return "numbers held as text", odd, to_numbers
    if len(measured := _mostly(_WITH_UNIT, counts)) > _MOST_MEASURED_LEVELS:
        return "numbers with units", measured[0], to_numbers
    if len(counts) >= max(_FEWEST_IDENTIFIERS, _IDENTIFIER_SHARE * sum(counts.values())):
        return "an identifier, different in nearly every row", next(iter(counts)), "leave it out"
    return None


def check_text(census: Census, name: str) -> None:
    """Refuses text that is unlikely to be meant as a factor."""
    counts = {
        level: count for level, count in census.counts.items() if count and type(level) is str
    }
    if census.kind == "text" and counts and (found := _misreading(counts)):
        what, cell, remedy = found
        raise ValueError(
            f"{name} looks like {what}: it has the cell {cell!r}. If so, {remedy}. To use it as a "
            "factor all the same, make it categorical, as with .astype('category') in pandas"
        )


def _spelling(level: str) -> str:
    """Without case, spacing, a final full stop, unprintable characters and Unicode's variants."""
    if not (level.isascii() and level.isprintable()):
        level = unicodedata.normalize("NFKC", level)
        level = "".join(letter for letter in level if letter.isprintable() or letter.isspace())
    # The label of a combination of levels has commas between them.
    return ",".join(" ".join(own.split()).removesuffix(".") for own in level.casefold().split(","))


def reject_near_twins(levels: list[Any], name: str) -> None:
    """For text, not for categories: those the user has declared."""
    texts = [level for level in levels if isinstance(level, str)]
    if (whole := "".join(texts)).isascii() and whole.isprintable():
        # Twins are equal without any spaces and full stops, which one pass over all can rule out.
        bare = "\n".join(texts).lower().replace(" ", "").replace(".", "").split("\n")
        if len(set(bare)) >= len(texts):
            return
    spellings = defaultdict(list)
    for level in texts:
        spellings[_spelling(level)].append(level)
    if twins := [tuple(group) for group in spellings.values() if len(group) > 1]:
        raise ValueError(
            f"{name} has labels that differ only in case, spaces or the like: {listing(twins)}. "
            "If they are one, mend them, as with .str.strip().str.lower() in pandas. If not, make "
            "the column categorical, as with .astype('category')"
        )


def check_labels(factor: Factor, name: str) -> Factor:
    if factor.kind == "text":
        reject_near_twins(factor.levels, name)
    return factor


def label_codes(labels: Any, name: str) -> NDArray[np.intp]:
    """`as_codes`, for labels that the user gives."""
    codes = as_codes(labels, name)
    is_declared = str(getattr(labels, "dtype", "")).lower().startswith(("categor", "enum"))
    if not is_declared and isinstance(next(iter(labels)), str):
        reject_near_twins(list(dict.fromkeys(map(str, labels))), name)
    return codes
