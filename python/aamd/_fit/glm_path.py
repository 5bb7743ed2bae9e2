"""A generalized linear model along a grid of penalties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._design.loss import Family
from .._results.results import PathResult
from .data import open_model
from .model import Model
from .path_record import follow_grid, path_settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def glm_path(
    X: Any,
    y: ArrayLike,
    family: Family = "gaussian",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    eps: float = 1e-3,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: Any = None,
    bounds: Any = None,
    huber_delta: float = 1.0,
    groups: ArrayLike | str | None = None,
    standardize: bool = False,
    strata: ArrayLike | None = None,
    **options: Any,
) -> PathResult:
    """`solve_glm` along a grid of alpha, with warm starts and one set-up.

    Parameters
    ----------
    alphas : array_like, optional
        The grid, in any order; the result keeps that order.
    n_alphas, eps
        Without `alphas`: that many values on a log scale, from alpha_max, where the first
        penalized coefficient is about to enter, down to ``eps * alpha_max``.
    X, y, family, l1_ratio, fit_intercept, sample_weight, offset, penalty_factor, bounds
        As for `solve_glm`.
    huber_delta, groups, standardize, strata
        As for `solve_glm`.
    **options
        As for `solve_glm`, without `x0` and `history`. `max_iter` limits each point, and
        `max_time` the whole path.

    Returns
    -------
    PathResult
    """
    model = Model(
        family,
        0.0,
        l1_ratio,
        fit_intercept,
        penalty_factor,
        bounds,
        huber_delta,
        groups,
        standardize,
    )
    settings = path_settings(options)
    opened = open_model(model.purpose(is_path=True), X, y, sample_weight, offset, strata)
    return follow_grid(model, *opened, (alphas, n_alphas, eps), settings)
