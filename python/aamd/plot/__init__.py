"""Plots of fits, of paths and of convergence. Needs Matplotlib."""

from ._blocks import effects, smooths
from ._estimates import coefficients, survival
from ._residuals import residuals
from ._solver import convergence, cv, path

__all__ = [
    "coefficients",
    "convergence",
    "cv",
    "effects",
    "path",
    "residuals",
    "smooths",
    "survival",
]
