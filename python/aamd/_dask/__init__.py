"""Dask collections as data. Importing this imports Dask."""

from .arrays import as_array
from .labels import encode_labels, total_weight, weigh_classes
from .table import remote_table

__all__ = ["as_array", "encode_labels", "remote_table", "total_weight", "weigh_classes"]
