"""What foreign code makes of a whole column, such as x.mean(), as plain state."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import as_factor
from .series import column_of

_LONGEST = 100  # Entries of a summary, such as some quantiles.


def summary_state(value: Any, rows: int) -> dict[str, Any] | None:
    """None unless the value is a summary, as opposed to something with an entry for each row."""
    if isinstance(value, pd.Timestamp):
        zone = as_factor(column_of(pd.Series([value]))).zone
        return {"summary": value.to_datetime64(), "zone": zone}
    if isinstance(value, pd.Timedelta):
        return {"summary": value.to_timedelta64()}
    is_list = type(value) is np.ndarray and value.dtype.kind in "biuf" and value.size <= _LONGEST
    if isinstance(value, int | float | str | np.generic) or (
        is_list and value.shape[:1] != (rows,)
    ):
        return {"summary": value}
    return None


def summary_of(state: dict[str, Any]) -> Any:
    value = state["summary"]
    if "zone" not in state:
        return pd.Timedelta(value) if isinstance(value, np.timedelta64) else value
    moment = pd.Timestamp(value)
    return moment if state["zone"] is None else moment.tz_localize("UTC").tz_convert(state["zone"])
