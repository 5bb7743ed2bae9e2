"""Warnings that point at the user's code."""

from __future__ import annotations

import sys
import warnings


def warn_caller(message: str, category: type[Warning]) -> None:
    """Points the warning at the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "aamd":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, level)
