"""Dask collections as data. Importing this imports Dask."""

from .arrays import blank, map_blocks, map_rows, width
from .blocks import counting_from, plain
from .cases import encode_block, open_cases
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
    "encode_block",
    "gather",
    "map_blocks",
    "map_rows",
    "open_cases",
    "plain",
    "remote_table",
    "require_fixed_order",
    "width",
]
