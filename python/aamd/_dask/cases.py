"""Reads tables and labels that are spread over blocks, with the same levels in every block."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import Purpose, Vocabulary
from .._design.design import Design, Survey, merge_surveys, survey
from .._design.targets import CLASSIFIERS, as_targets, label_census, settle_classes
from .._input.arrays import Floats
from .._input.columns import Frame, as_factor, read_column, reject_repeats
from .._input.levels import Census, codes_in
from .blocks import check_dimensions, counting_from, plain
from .rows import Rows
from .table import open_rows

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._runtime.native import core

Findings = tuple[Survey, Census | None, Census | None]  # Of X, y and the clusters.


def _frame(block: Any) -> Frame:
    frame = Frame.of(block)
    if frame is None:
        raise TypeError(f"a block of a Dask DataFrame must be a table, not {type(block).__name__}")
    return frame


def _column(block: Any, name: str, first_row: int) -> Any:
    with counting_from(first_row):
        return read_column(block if hasattr(block, "iloc") else plain(block), name)


def _find(family: str, first_row: int, X: Any, y: Any, clusters: Any) -> Findings:
    if clusters is not None:
        clusters = Census.of(
            as_factor(_column(clusters, "clusters", first_row)), "clusters", first_row
        )
    return (
        [] if X is None else survey(_frame(X), first_row),
        None if y is None else label_census(_column(y, "y", first_row), family, first_row),
        clusters,
    )


def _merge(names: list[str], parts: list[Findings]) -> Findings:
    surveys, labels, clusters = zip(*parts, strict=True)
    return (
        merge_surveys(names, list(surveys)),
        None if None in labels else Census.merged(list(labels)),
        None if None in clusters else Census.merged(list(clusters)),
    )


def encode_block(design: Design | None, first_row: int, block: Any) -> Any:
    if design is None or not hasattr(block, "iloc"):
        return plain(block)
    return plain(design.encode(_frame(block), first_row))


def _number_labels(classes: NDArray[Any] | None, first_row: int, y: Any) -> Floats:
    return as_targets(_column(y, "y", first_row), classes, first_row)


def _number_clusters(levels: list[Any], first_row: int, clusters: Any) -> NDArray[np.intp]:
    factor = as_factor(_column(clusters, "clusters", first_row))
    return codes_in(factor, levels, "clusters", first_row).astype(np.intp)


def open_cases(
    purpose: Purpose, X: Any, y: Any, weights: Any, offset: Any, clusters: Any
) -> tuple[core.Table, Vocabulary]:
    """Costs a pass over what holds levels or labels, if anything does."""
    if purpose.family == "cox":
        raise TypeError(
            "the Cox family needs its rows in memory, not in Dask: a risk set spans all blocks, so "
            "its loss is no sum over them"
        )
    check_dimensions(X, "X", (2,))
    if y is None:
        raise TypeError("y must hold real numbers, not None")
    rows = Rows({"X": X, "y": y, "sample_weight": weights, "offset": offset, "clusters": clusters})
    keys, vocabulary = rows.keys, Vocabulary()
    names = [str(name) for name in getattr(X, "columns", ())]
    has_text = bool(names) and any(dtype.kind not in "biuf" for dtype in X.dtypes)
    has_labels = purpose.family in CLASSIFIERS
    columns = keys["X"] if has_text else None, keys["y"] if has_labels else None, keys["clusters"]
    found, labels, groups = [None] * len(names), None, None
    if any(columns):
        merge = partial(_merge, names if has_text else [])
        surveyed, labels, groups = rows.reduce(partial(_find, purpose.family), merge, *columns)
        found = surveyed or found
    if names:
        vocabulary.design = design = purpose.design(names, list(found))
        reject_repeats(names)
        if has_text:
            keys["X"] = rows.map(partial(encode_block, design), keys["X"])
            rows.row_shapes["X"] = (sum(design.widths),)
    if has_labels:
        vocabulary.classes, numbered = settle_classes(labels, purpose.family, purpose.intercept)
        if numbered:
            keys["y"] = rows.map(partial(_number_labels, vocabulary.classes), keys["y"])
    levels = [] if groups is None else groups.levels()
    if levels:
        keys["clusters"] = rows.map(partial(_number_clusters, levels), keys["clusters"])
    return open_rows(rows, ("X", "y"), len(levels)), vocabulary
