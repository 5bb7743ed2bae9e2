"""Dask collections as data. Importing this imports Dask."""

from .arrays import blank, map_blocks, map_rows, width
from .blocks import plain
from .cases import RemoteCases
from .labels import RemoteLabels
from .order import gather, require_fixed_order
from .rows import Rows
from .table import remote_table

__all__ = [
    "RemoteCases",
    "RemoteLabels",
    "Rows",
    "blank",
    "gather",
    "map_blocks",
    "map_rows",
    "plain",
    "remote_table",
    "require_fixed_order",
    "width",
]
