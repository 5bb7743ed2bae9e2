"""Finite stand-ins for intercepts whose best value is infinite, as resampling often makes them."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._results.result import Status

if TYPE_CHECKING:
    from .._fit.model import Model
    from .._fit.settings import Settings
    from .._results.glm_result import GLMResult
    from .._runtime.native import core

# Stands for an infinite log-odds or log-mean: exp(-MARGIN) is below the rounding of 1.
MARGIN = 37.0


def at_limit(checker: Model, table: core.Table, settings: Settings, terms: int = 1) -> GLMResult:
    """The result of a fit that needs no solve, with `x` all zero for the caller to replace.

    `checker` takes no step, and only has the core check the data and the parameters. The loss has
    the infimum zero, and at the stand-in it is at most `terms` times exp(-MARGIN).
    """
    settings = copy.copy(settings)
    settings.max_iter, settings.verbose = min(settings.max_iter, 0), False
    result = checker.solve(table, None, settings)
    loss, zeros = terms * math.exp(-MARGIN), np.zeros_like(result.coef)
    return replace(result, x=zeros, coef=zeros, fun=loss, gap=loss, status=Status.converged, nit=0)
