"""Blocks: a model matrix as numbers and codes, with at most one entry of each block in a row."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import EvenRows
from .variables import Encoding

if TYPE_CHECKING:
    from numpy.typing import NDArray

_CACHED_ROWS = 4096  # Written at a time, so that they stay in cache.


@dataclass
class Block:
    """Row i has ``values[i]`` in the column ``start + codes[i]``, or nothing if its code is -1."""

    start: int
    codes: NDArray[Any] | None  # None means 0: a column of numbers.
    values: NDArray[Any] | None  # None means 1: a factor.

    def entries(self, rows: slice) -> tuple[Any, Any]:
        """The columns and the values of some rows, with a zero where a row has nothing."""
        if self.codes is None:
            return self.start, 1.0 if self.values is None else self.values[rows]
        codes = self.codes[rows]
        values = codes >= 0 if self.values is None else self.values[rows] * (codes >= 0)
        return np.maximum(codes, 0) + self.start, values


def product_blocks(
    start: int, parts: list[tuple[Encoding, NDArray[Any]]], scale: float
) -> list[Block]:
    """The product of some variables, given their cells. The first one's columns vary fastest."""
    codes, stride = None, 1
    slots: list[tuple[int, Any]] = [(start, None)]
    for encoding, cells in parts:
        if encoding.is_indicator:
            own = encoding.places(cells)
            if stride > 1 or codes is not None:
                before = 0 if codes is None else codes
                own = np.where((own < 0) | (before < 0), np.int32(-1), before + own * stride)
            codes = own
        else:
            slots = [
                (shift + k * stride, new if old is None else np.multiply(old, new, dtype=float))
                for k, new in enumerate(encoding.values(cells))
                for shift, old in slots
            ]
        stride *= encoding.width
    if scale != 1:
        ones = np.full(len(parts[0][1]), scale)
        slots = [(shift, ones if old is None else ones * old) for shift, old in slots]
    return [Block(shift, codes, values) for shift, values in slots] if stride else []


def as_matrix_data(blocks: list[Block], rows: int, width: int) -> Any:
    """In the smaller of two forms that `as_matrix` reads: a sparse entry takes 12 bytes."""
    if 8 * width <= 12 * len(blocks):
        dense = np.zeros((rows, width), order="F")
        for block in blocks:
            columns, values = block.entries(slice(None))
            dense[slice(None) if block.codes is None else np.arange(rows), columns] = values
        return dense
    data = np.empty((rows, len(blocks)))
    indices = np.empty(data.shape, dtype=np.int32)
    for first in range(0, rows, _CACHED_ROWS):
        part = slice(first, first + _CACHED_ROWS)
        for slot, block in enumerate(blocks):
            indices[part, slot], data[part, slot] = block.entries(part)
    return EvenRows(data, indices, width)


def as_compressed(blocks: Iterable[Block], rows: int, width: int) -> Any:
    """For a table of mostly sparse columns, which are dense only one at a time."""
    from scipy import sparse

    triplets = []
    for block in blocks:
        columns, values = (np.broadcast_to(part, rows) for part in block.entries(slice(None)))
        used = np.flatnonzero(values)
        triplets.append((values[used].astype(np.float64), used, columns[used]))
    values, places, columns = map(np.concatenate, zip(*triplets, strict=True))
    return sparse.csc_matrix((values, (places, columns)), (rows, width))
