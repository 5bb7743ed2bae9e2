"""Adaptive Accelerated Mirror Descent: fast convex models with a proof of accuracy."""

from __future__ import annotations

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from . import families, mirrors, objectives, penalties
from ._glm import glm
from ._glm_cv import glm_cv
from ._glm_path import glm_path
from ._minimize import minimize
from ._paper_models import solve_lasso, solve_logistic
from ._results import ConvergenceWarning, CVResult, GLMResult, Iterate, PathResult, Result, Status
from ._scipy import scipy_method
from ._solve_glm import solve_glm
from ._solve_mixture import solve_mixture
from ._summary import Summary
from ._survival import Baseline

if TYPE_CHECKING:
    from . import linear_model as linear_model
    from . import plot as plot

__version__ = "0.2.0"

__all__ = [
    "Baseline",
    "CVResult",
    "ConvergenceWarning",
    "GLMResult",
    "Iterate",
    "PathResult",
    "Result",
    "Status",
    "Summary",
    "families",
    "glm",
    "glm_cv",
    "glm_path",
    "minimize",
    "mirrors",
    "objectives",
    "penalties",
    "scipy_method",
    "solve_glm",
    "solve_lasso",
    "solve_logistic",
    "solve_mixture",
]


def __getattr__(name: str) -> Any:
    # These need optional packages, so they load on first use.
    if name in ("linear_model", "plot"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
