"""Warnings that point at the user's code."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_repeat = ContextVar("is_repeat", default=False)


@contextmanager
def repeating() -> Iterator[None]:
    """For work that has given its warnings before. A filter would reach other threads too."""
    token = _is_repeat.set(True)
    try:
        yield
    finally:
        _is_repeat.reset(token)


def warn_caller(message: str, category: type[Warning]) -> None:
    """Points the warning at the first caller outside this package."""
    if _is_repeat.get():
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "aamd":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, level)
