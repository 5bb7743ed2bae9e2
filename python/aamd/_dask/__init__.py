"""Dask collections as data. Importing this imports Dask."""

from .arrays import blank, map_rows, width
from .blocks import counting_from, plain
from .labels import RemoteLabels, block_weights
from .order import gather, require_fixed_order
from .rows import Rows
from .table import remote_table

__all__ = [
    "RemoteLabels",
    "Rows",
    "blank",
    "block_weights",
    "counting_from",
    "gather",
    "map_rows",
    "plain",
    "remote_table",
    "require_fixed_order",
    "width",
]
