"""The core's errors about a row or a column, which it knows only by their places."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """`code` is one of the core's `InputError::Code`. `text` has blanks for the rest."""

    def __init__(
        self, code: str, text: str, row: int, column: int, weights: str = "sample_weight"
    ) -> None:
        super().__init__(text.format(row=row, column=column, weights=weights))
        self.code, self.text, self.row, self.column, self.weights = code, text, row, column, weights

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.text, self.row, self.column, self.weights)
