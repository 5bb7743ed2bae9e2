"""What a name in an expression stands for, and what is kept of the caller's values."""

from __future__ import annotations

import builtins
import copy
import importlib
from collections.abc import Mapping
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .compiler import FreeName
from .functions import BUILT_IN, FALLBACKS, RESERVED

ABSENT: Any = object()


def _attributes(value: Any, names: list[str]) -> Any:
    return reduce(lambda owner, name: getattr(owner, name, ABSENT), names, value)


def from_caller(name: FreeName, scope: Mapping[str, Any]) -> Any:
    """The caller's value, or the module that it is in; ABSENT if the name is not the caller's."""
    root, *attributes = name.text.split(".")
    value = scope.get(root, ABSENT)
    is_code = callable(value) or isinstance(value, ModuleType)
    if value is ABSENT or root in RESERVED or (root in BUILT_IN and (name.is_called or is_code)):
        return ABSENT
    found = _attributes(value, attributes)
    if found is ABSENT or (name.is_called and not callable(found)):
        return ABSENT
    return value if isinstance(value, ModuleType) else found


def keep(name: FreeName, value: Any, expression: dict[str, Any]) -> None:
    """A copy, so that a later change of the caller's value changes no prediction."""
    if isinstance(value, ModuleType):
        expression["modules"][name.text.partition(".")[0]] = value.__name__
    elif isinstance(value, pd.IntervalIndex):
        expression["pandas"][name.text] = "intervals", value.to_tuples().tolist(), value.closed
    elif isinstance(value, pd.Series):
        expression["pandas"][name.text] = "series", value.tolist(), value.index.tolist()
    elif isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        expression["values"][name.text] = np.array(value)
    else:
        try:
            expression["values"][name.text] = copy.deepcopy(value)
        except (TypeError, copy.Error):  # It holds a lock or a file, say.
            expression["values"][name.text] = value


def look_up(text: str, is_called: bool, expression: dict[str, Any]) -> Any:
    """A kept value, or else one of ours or of Python's; ABSENT if there is none."""
    root, *attributes = text.split(".")
    if text in expression["pandas"]:
        kind, values, extra = expression["pandas"][text]
        if kind == "series":
            return pd.Series(values, extra)
        return pd.IntervalIndex.from_tuples(values, extra)
    if root in expression["modules"]:
        return _attributes(importlib.import_module(expression["modules"][root]), attributes)
    kept = expression["values"]
    value = kept.get(text, _attributes(kept.get(root, ABSENT), attributes))
    if value is not ABSENT and (callable(value) or not is_called):
        return value
    for names in RESERVED, BUILT_IN, FALLBACKS, vars(builtins):
        if root in names:
            return _attributes(names[root], attributes)
    return ABSENT
