"""A table of numbers by name: as text, as HTML and as a DataFrame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._input.reals import Floats
from .._runtime.extras import require

_LEAST_P = 1e-300  # Soon after this a probability rounds to 0.
_DIGITS = {"z": ".2f", "t": ".2f", "df": ".15g", "dof": ".1f", "edf": ".2f", "test_df": ".2f"}


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)[1:-1]


def p_text(p_value: float) -> str:
    return f"<{_LEAST_P:g}" if p_value < _LEAST_P else f"{p_value:.3g}"


def _cell(column: str, value: float, has_blanks: bool) -> str:
    if math.isnan(value):
        return "" if has_blanks else "nan"
    return p_text(value) if column == "p_value" else format(value, _DIGITS.get(column, ".6g"))


@dataclass(repr=False, eq=False)
class Display:
    _title: str
    _names: list[str]
    _columns: dict[str, Floats]
    _facts: list[str]
    _notes: list[str]
    # By row: a column, and what stands there in the place of a number.
    _reasons: dict[int, tuple[str, str]] | None = None
    _has_blanks: bool = False  # NaN is not printed.
    _parts: Sequence[Display] = ()  # Further tables.

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by the names of the rows."""
        return require("pandas", "pandas").DataFrame(self._columns, index=self._names)

    def _rows(self) -> list[list[str]]:
        """The heading comes first."""
        cells = [
            [name, *(_cell(name, value, self._has_blanks) for value in values.tolist())]
            for name, values in self._columns.items()
        ]
        rows = [list(row) for row in zip(["", *map(printable, self._names)], *cells, strict=True)]
        for place, (column, reason) in (self._reasons or {}).items():
            rows[place + 1][rows[0].index(column) :] = [reason] + [""] * (
                len(rows[0]) - rows[0].index(column) - 1
            )
        return rows

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
            for name, *rest in rows
        ]
        parts = (f"{part}\n" for part in self._parts)
        return "\n".join([self._title, "", *lines, "", *parts, *self._facts, *self._notes]).rstrip()

    def _repr_html_(self) -> str:
        from html import escape

        (_, *heading), *rows = ([escape(cell) for cell in row] for row in self._rows())
        # The classes keep a notebook from typesetting what lies between two dollar signs.
        return "".join(
            [
                '<div class="tex2jax_ignore mathjax_ignore"><table>',
                f"<caption>{escape(self._title)}</caption>",
                f"<thead><tr><th></th><th>{'</th><th>'.join(heading)}</th></tr></thead><tbody>",
                *(
                    f"<tr><th>{name}</th><td>{'</td><td>'.join(rest)}</td></tr>"
                    for name, *rest in rows
                ),
                "</tbody></table>",
                *(part._repr_html_() for part in self._parts),
                f"<p>{'<br>'.join(map(escape, self._facts + self._notes))}</p></div>",
            ]
        )
