"""Blocks: a model matrix as numbers and codes, with at most one entry of each block in a row."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import Blocks, Codes, as_floats
from .variables import Encoding

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class Block:
    """Row i has ``values[i]`` in the column ``start + codes[i]``, or nothing if its code is -1."""

    start: int
    levels: int
    codes: NDArray[Any] | None  # None means 0: a column of numbers.
    values: NDArray[Any] | None  # None means 1: a factor.


def product_blocks(
    start: int, parts: list[tuple[Encoding, NDArray[Any]]], scale: float
) -> list[Block]:
    """The product of some variables, given their cells. The first one's columns vary fastest."""
    codes, stride, last = None, 1, 0
    slots: list[tuple[int, Any]] = [(start, None)]
    for encoding, cells in parts:
        if encoding.is_indicator:
            own = encoding.places(cells)
            if stride > 1 or codes is not None:
                before = 0 if codes is None else codes
                own = np.where((own < 0) | (before < 0), np.int32(-1), before + own * stride)
            codes, last = own, last + (encoding.width - 1) * stride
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
    return [Block(shift, last + 1, codes, values) for shift, values in slots] if stride else []


def as_matrix_data(blocks: Iterable[Block], rows: int, width: int, is_sparse: bool) -> Any:
    """In a form that `as_matrix` reads. Numbers are copied once, and codes not at all.

    Where the numbers are mostly zeros, they are dense only one column at a time.
    """
    numbers, factors, triplets = {}, [], []
    for block in blocks:
        if block.codes is not None:
            values = None if block.values is None else as_floats(block.values, "X")
            codes = np.ascontiguousarray(block.codes, dtype=np.int32)
            factors.append(Codes(block.start, block.levels, codes, values))
        elif is_sparse and block.values is not None:
            used = np.flatnonzero(block.values)
            triplets.append((block.values[used], used, np.full(used.size, block.start)))
        else:
            numbers[block.start] = 1.0 if block.values is None else block.values
    columns = sorted(numbers)
    dense = np.empty((rows, len(columns)), order="F")
    for k, column in enumerate(columns):
        dense[:, k] = numbers[column]
    if not triplets:
        return Blocks(dense, columns, factors, width) if factors else dense
    from scipy import sparse

    entries, *places = map(np.concatenate, zip(*triplets, strict=True))
    rest = sparse.csc_matrix((entries, places), (rows, width), dtype=np.float64)
    return Blocks(dense, columns, factors, width, rest.tocsr()) if factors or columns else rest
