"""Adaptive Accelerated Mirror Descent: fast convex models with a proof of accuracy."""

from __future__ import annotations

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from ._runtime import threads as _threads  # noqa: F401  threadpoolctl must know of it.

if TYPE_CHECKING:
    from . import families, mirrors, objectives, penalties
    from . import linear_model as linear_model
    from . import plot as plot
    from ._fit.anova import anova
    from ._fit.glm import glm
    from ._fit.glm_by import glm_by
    from ._fit.glm_cv import glm_cv
    from ._fit.glm_path import glm_path
    from ._fit.minimize import minimize
    from ._fit.paper_models import solve_lasso, solve_logistic
    from ._fit.scipy_method import scipy_method
    from ._fit.solve_glm import solve_glm
    from ._fit.solve_mixture import solve_mixture
    from ._results.diagnostics import Influence
    from ._results.glm_result import GLMResult
    from ._results.groups import GroupResults
    from ._results.hypotheses import HypothesisTable
    from ._results.paths import CVResult, PathResult
    from ._results.result import ConvergenceWarning, Iterate, Result, Status
    from ._results.summary import Summary
    from ._results.survival import Baseline

__version__ = "0.4.0"

__all__ = [
    "Baseline",
    "CVResult",
    "ConvergenceWarning",
    "GLMResult",
    "GroupResults",
    "HypothesisTable",
    "Influence",
    "Iterate",
    "PathResult",
    "Result",
    "Status",
    "Summary",
    "anova",
    "families",
    "glm",
    "glm_by",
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
    "Baseline": "_results.survival",
    "GLMResult": "_results.glm_result",
    "GroupResults": "_results.groups",
    "CVResult": "_results.paths",
    "HypothesisTable": "_results.hypotheses",
    "Influence": "_results.diagnostics",
    "PathResult": "_results.paths",
    "Summary": "_results.summary",
    "solve_lasso": "_fit.paper_models",
    "solve_logistic": "_fit.paper_models",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, "_results.result" if name[0].isupper() else f"_fit.{name}")
    globals()[name] = getattr(_importlib.import_module(f"{__name__}.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
