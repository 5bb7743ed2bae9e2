"""Opens a model's rows, wherever they live."""

from __future__ import annotations

import sys
from collections import ChainMap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import absorbed_columns
from .._design.cases import Cases, Names
from .._design.clusters import is_way, split_ways
from .._design.reader import Purpose, Reader, as_frame
from .._input.frame import Frame
from .._input.reals import precision_of
from .._input.rows import check_pairing, is_dask
from .._runtime.native import core
from .settings import choice

if TYPE_CHECKING:
    from .._dask import RemoteCases


def gathered(value: Any, name: str) -> Any:
    """A companion of data in memory, brought there if it is a Dask collection."""
    if not is_dask(value):
        return value
    from .._dask import gather

    return gather(value, name)


def open_table(
    X: Any, y: Any, sample_weight: Any = None, offset: Any = None, names: Names = ("X", "y")
) -> core.Table:
    """For data that holds only numbers."""
    if is_dask(X):
        from .._dask import remote_table

        return remote_table(X, y, sample_weight, offset, names)
    # X fits in this process, so its companions do.
    y, offset = gathered(y, names[1]), gathered(offset, "offset")
    return Cases.of(names, 0, X, y, gathered(sample_weight, "sample_weight"), offset).table()


def _columns_of(X: Any) -> Frame | None:
    """A table, or of a Dask DataFrame only the names of its columns."""
    if not is_dask(X):
        return Frame.of(X)
    if not hasattr(X, "columns") or X.ndim != 2:
        return None
    return Frame(None, list(X.columns), [dtype.kind == "f" for dtype in X.dtypes], list(X.dtypes))


def _read(
    reader: Reader, X: Any, frame: Frame | None, given: dict[str, Any]
) -> tuple[Cases | RemoteCases, Reader]:
    reader.arguments = tuple(k for k, own in given.items() if own is not None and not is_way(k))
    cases: Cases | RemoteCases
    if is_dask(X):
        from .._dask import RemoteCases

        cases = RemoteCases(reader, X, given)
        if frame is None and (precision := precision_of(X.dtype)):
            reader.precision = np.array([precision])
    else:
        given = {name: gathered(value, name) for name, value in given.items()}
        if not reader.purpose.pairs_by_position:
            check_pairing({"X": X, **given})
        cases = reader.read(X if frame is None else frame, given)
    if reader.design is not None and frame is not None:
        reader.precision = reader.design.precision(frame)
    return cases, reader


def read_model(
    purpose: Purpose, X: Any, absorb: Any = None, clusters: Any = None, **given: Any
) -> tuple[Cases | RemoteCases, Reader]:
    """For data that may hold text, labels and times. `given` has y and what else goes by row."""
    y, beside = given["y"], sum(own is not None for own in (absorb, clusters, *given.values())) - 1
    is_bare = type(X) is type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biuf"
    if is_bare and not beside and not purpose.family.is_survival:
        reader = Reader(purpose)
        return reader.read_bare(X, y), reader
    frame = _columns_of(X)
    for name, way in split_ways(clusters, X).items():
        if isinstance(way, str) and frame is not None:
            frame.places([way])
            way = X[way] if is_dask(X) else frame[way]
        given[name] = way
    return _read(Reader.of_table(purpose, frame, absorbed_columns(absorb, frame)), X, frame, given)


def read_formula(
    purpose: Purpose, formula: str, data: Any, missing: str, depth: int, **given: Any
) -> tuple[Cases | RemoteCases, Reader]:
    """The formula's names are those of the frame `depth` calls above the caller."""
    drops, caller = bool(choice(missing, "missing", ("raise", "drop"))), sys._getframe(depth + 1)
    scope = ChainMap(caller.f_locals, caller.f_globals)
    absorb = given.pop("absorb", None)
    given |= split_ways(given.pop("clusters", None), data)
    named = {name: given.pop(name) for name in list(given) if isinstance(given[name], str)}
    frame = _columns_of(data) if is_dask(data) else as_frame(data)
    if frame is None:
        raise TypeError("a formula needs a table, not a Dask array")
    table = None if is_dask(data) else data
    absorb = absorbed_columns(absorb, frame)
    reader = Reader.of_formula(purpose, formula, frame, table, scope, named, drops, absorb)
    return _read(reader, data, frame, given)


def read_path(
    purpose: Purpose, X: Any, y: Any, missing: str, **given: Any
) -> tuple[Cases | RemoteCases, Reader]:
    """X and y, or a formula and its table."""
    if not isinstance(X, str):
        if choice(missing, "missing", ("raise", "drop")):
            raise ValueError('missing="drop" needs a formula and a table in place of X and y')
        cases, reader = read_model(purpose, X, y=y, **given)
    else:
        cases, reader = read_formula(purpose, X, y, missing, 2, **given)
    if reader.design is not None and reader.design.has_blocks:
        raise ValueError(
            "random effects and smooths estimate their own penalties, so they have no path"
        )
    if reader.design is not None and reader.design.instruments:
        raise ValueError("a model with instruments takes no penalty, so it has no path")
    if reader.has_no_column:
        raise ValueError("the model has no term to penalize, so it has no path")
    if reader.design is not None and reader.design.clusters_itself:
        raise ValueError("cluster(...) is for a covariance, which a path does not have")
    return cases, reader
