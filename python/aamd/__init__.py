"""Adaptive Accelerated Mirror Descent: fast convex models with a proof of accuracy."""

from __future__ import annotations

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from . import _threads as _threads  # Makes the library known to threadpoolctl.

if TYPE_CHECKING:
    from . import families, mirrors, objectives, penalties
    from . import linear_model as linear_model
    from . import plot as plot
    from ._glm import glm
    from ._glm_cv import glm_cv
    from ._glm_path import glm_path
    from ._minimize import minimize
    from ._paper_models import solve_lasso, solve_logistic
    from ._results import (
        ConvergenceWarning,
        CVResult,
        GLMResult,
        Iterate,
        PathResult,
        Result,
        Status,
    )
    from ._scipy import scipy_method
    from ._solve_glm import solve_glm
    from ._solve_mixture import solve_mixture
    from ._summary import Summary
    from ._survival import Baseline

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

# Each loads on first use, so that a program pays only for what it needs.
_SUBMODULES = ("families", "linear_model", "mirrors", "objectives", "penalties", "plot")
_HOMES = {
    "Baseline": "_survival",
    "Summary": "_summary",
    "scipy_method": "_scipy",
    "solve_lasso": "_paper_models",
    "solve_logistic": "_paper_models",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, "_results" if name[0].isupper() else f"_{name}")
    globals()[name] = getattr(_importlib.import_module(f"{__name__}.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
