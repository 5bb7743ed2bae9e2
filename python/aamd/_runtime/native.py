"""Picks the extension module for this processor."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

from .._cpu import runs_avx2

__all__ = ["core", "instruction_set"]


def _choose() -> str:
    available = ["avx2", "baseline"] if runs_avx2 else ["baseline"]
    wanted = os.environ.get("AAMD_ISA") or available[0]
    if wanted not in available:
        raise ImportError(f"AAMD_ISA is {wanted!r}, but this machine runs only {available}")
    return wanted


instruction_set = _choose()

if TYPE_CHECKING:
    from .. import _core_baseline as core
else:
    core = importlib.import_module(f"aamd._core_{instruction_set}")
